"""Whether the groups' globals differ, and a scale factor that their differences do not bias.

The unbiased factor follows the idea of Nie et al. 2018 (Neuroscience Bulletin 34:833): the voxels that differ
are left out of the global.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import Contrast, Design, indicators, pseudo_inverse, rank, residual_former
from rodentspm.stats.model.effects import EffectSize
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_DIFFERS = 0.05  # the uncorrected p-value at which a voxel is left out
_SAMPLE, _MOST_ROUNDS, _SETTLED = 40_000, 100, 1e-5
_NOTABLE_BIAS = 1.0  # percent


@dataclass(frozen=True)
class GlobalsTest:
    """One contrast of the scans' globals: its two-sided `p`, and its size in percent where it has one."""

    contrast: str
    p: float
    percent: float | None

    def __str__(self) -> str:
        size = "" if self.percent is None else f"{self.percent:+z.1f}%, "
        return f"{self.contrast}: {size}p = {self.p:.2g}"


def without_opposites(contrasts: Sequence[Contrast]) -> list[Contrast]:
    """The contrasts, less each that only reverses an earlier one."""
    kept: list[Contrast] = []
    for contrast in contrasts:
        if not any(contrast.same_as(Contrast(contrast.name, -one.weights, one.stat)) for one in kept):
            kept.append(contrast)
    return kept


def compare_globals(
    globals_: np.ndarray, design: Design, contrasts: Sequence[Contrast], blocks: np.ndarray | None = None
) -> list[GlobalsTest]:
    """Test each contrast on the globals, by least squares. One between `blocks` is tested on their means."""
    tests = []
    for contrast in without_opposites(contrasts):
        try:
            values, own = _by_block(globals_, design, contrast, blocks)
            effect, sizing = (
                _effect_projector(own, own.contrast_rows(contrast)),
                EffectSize.of(design, contrast),
            )
        except InputError:  # there are too few blocks for a test
            continue
        percent = None
        if sizing and sizing.is_difference and globals_.min() > 0:
            percent = float(
                100
                * (sizing.weights @ pseudo_inverse(own.matrix) @ values)
                / globals_[sizing.baseline].mean()
            )
        tests.append(GlobalsTest(contrast.name, float(_p_values(values[:, None], effect, own)[0]), percent))
    return tests


def _by_block(
    values: np.ndarray, design: Design, contrast: Contrast, blocks: np.ndarray | None
) -> tuple[np.ndarray, Design]:
    if blocks is not None:
        members, code = indicators(blocks.tolist())[0], design.matrix @ design.contrast_rows(contrast).T
        means = (members / members.sum(axis=0)).T
        if np.allclose(members @ means @ code, code):
            return means @ values, Design((means @ design.matrix).round(12), design.columns)
    return values, design


def warn_of_globals(tests: Sequence[GlobalsTest], adjusted: bool) -> None:
    """Warn where the globals differ. `adjusted` says that the scans were scaled or adjusted by them."""
    consequence = (
        "Adjusting for them can paint a false, opposite effect in the rest of the brain. Use --scaling "
        "unbiased, or a --reference region."
        if adjusted
        else "A finding may be a part of that difference of the whole brain."
    )
    for test in tests:
        if test.p < 0.05:
            log.warning("The globals differ (%s). %s", test, consequence)


def warn_of_biased_globals(
    globals_: np.ndarray,
    unbiased: np.ndarray,
    design: Design,
    contrasts: Sequence[Contrast],
    blocks: np.ndarray | None,
) -> None:
    """Unlike a test of the globals themselves, this sees through the scans' own gains."""
    for test in compare_globals(globals_ / unbiased, design, contrasts, blocks):
        if (
            test.p < 0.01
            and abs(test.percent or _NOTABLE_BIAS) >= _NOTABLE_BIAS
            and np.ptp(globals_ / unbiased) > 0.01
        ):
            log.warning(
                "The globals differ because part of the brain does (%s, beyond the rest of the brain). "
                "Adjusting for them paints a false, opposite effect of that size elsewhere. Use --scaling "
                "unbiased, or a --reference region.",
                test,
            )


def unbiased_globals(
    store: ScanStore, mask: np.ndarray, design: Design, contrasts: Sequence[Contrast]
) -> tuple[np.ndarray, float]:
    """Each scan's mean over the voxels of `mask` that no contrast finds to differ, and their share.

    It takes most of the brain to be unchanged. Of a large mask, an even sample of the voxels is used.
    """
    step = 1 + int(mask.sum()) // _SAMPLE
    values = np.hstack([part[:, :owned:step] for _, part, owned in store.slabs(mask)])
    effect = _effect_projector(design, np.vstack([design.contrast_rows(one) for one in contrasts]))
    globals_ = values.mean(axis=1)
    relative = values / globals_[:, None]
    level = relative.mean(axis=0)
    # From the plain mean every voxel may differ. The typical voxel's difference is a start that they do not
    # mislead.
    globals_ *= 1 + np.median(effect @ relative[:, level > 0] / level[level > 0], axis=1)
    for _ in range(_MOST_ROUNDS):
        p = _p_values(values / globals_[:, None], effect, design)
        kept = p >= min(_DIFFERS, np.quantile(p, 0.9))
        earlier, globals_ = globals_, values[:, kept].mean(axis=1)
        if np.ptp(globals_ / earlier) < _SETTLED:
            break
    return globals_, float(np.mean(p >= _DIFFERS))


def _effect_projector(design: Design, rows: np.ndarray) -> np.ndarray:
    return np.eye(len(design.matrix)) - residual_former((rows @ pseudo_inverse(design.matrix)).T)


def _p_values(values: np.ndarray, effect: np.ndarray, design: Design) -> np.ndarray:
    explained, left = (
        np.square(part @ values).sum(axis=0) for part in (effect, residual_former(design.matrix))
    )
    df, rounding = rank(effect * (np.abs(effect) > 1e-12)), 1e-12 * np.square(values).sum(axis=0) + 1e-300
    return special.fdtrc(df, design.error_df, explained / df / (left / design.error_df + rounding))
