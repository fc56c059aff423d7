"""Each scan's global value, and proportional scaling by it."""

from collections.abc import Sequence

import numpy as np

from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError, quoted

GRAND_MEAN = 50.0
_MOST_NEGATIVE = 0.05


def global_voxels(values: np.ndarray) -> np.ndarray:
    """The voxels that SPM takes for tissue: the finite ones above an eighth of the finite mean."""
    finite = np.isfinite(values)
    return finite & (values > values[finite].mean(dtype=float) / 8) if finite.any() else finite


def spm_global(values: np.ndarray, label: str) -> float:
    """SPM's global: the mean of `global_voxels`. `label` names the image if it has none."""
    tissue = values[global_voxels(values)]
    if not tissue.size:
        raise InputError(f"{label} is blank, so it has no global. Check that it is the right file.")
    return float(tissue.mean(dtype=float))


def means_inside(store: ScanStore, mask: np.ndarray) -> np.ndarray:
    """Each scan's mean over `mask`."""
    return sum(values[:, :owned].sum(axis=1) for _, values, owned in store.slabs(mask)) / mask.sum()


def proportional_factors(
    globals_: np.ndarray, labels: Sequence[str], grand_mean: float = GRAND_MEAN
) -> np.ndarray:
    """What to multiply each scan by, so that its global becomes `grand_mean`."""
    unusable = [label for label, value in zip(labels, globals_, strict=True) if not value > 0]
    if unusable:
        raise InputError(
            f"{quoted(unusable)} cannot be scaled: the global is not above 0. Use --scaling none."
        )
    return grand_mean / globals_


def require_positive(values: np.ndarray, label: str, advice: str = "Use --scaling none") -> None:
    """Refuse to scale an image that takes both signs: its mean says nothing about its gain."""
    magnitudes = np.abs(values[np.isfinite(values)])
    # Noise around zero in the background is no reason to refuse.
    strong = np.abs(values) > (magnitudes.mean() if magnitudes.size else 0)
    share = np.count_nonzero(strong & (values < 0)) / (np.count_nonzero(strong) or 1)
    if share > _MOST_NEGATIVE:
        raise InputError(
            f"{label} has many negative values ({share:.0%} of its signal), so proportional scaling would "
            f"be meaningless. {advice}, as for Jacobians and contrast images."
        )
