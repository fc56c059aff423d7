"""How well a registration went, and whether to doubt it."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import determinant
from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.pose import rotation_degrees
from rodentspm.registration.warp import Warp
from rodentspm.support.notices import log

_DIVISIONS = 36  # of the brain's size, for the voxel at which scores are taken
# Each limit lies between the scores of sound scans and of spoilt ones: see docs/registration.md.
_LEAST_DICE, _LEAST_MATCH, _LEAST_COVERAGE = 0.9, 0.12, 0.9
_MOST_STRETCH, _MOST_DISTORTED = 1.35, 0.08
_LEAST_BORDER = 0.2
_USUAL_ROTATION = 20  # degrees


@dataclass(frozen=True)
class Quality:
    """Scores of one registration.

    Attributes
    ----------
    dice
        Overlap of the two brains' outlines, 0 to 1. None, as are the false shares, if one has no outline.
    match
        Mean squared local correlation inside the brain, 0 to 1.
    coverage
        The share of the template's brain that the scan reaches.
    rotation
        Degrees between the pose that the header claims and the one found.
    stretch
        The longest over the shortest axis of the affine part.
    distorted
        The share of the brain whose volume the warp more than halves or doubles, beyond the affine part.
    folded
        Brain voxels that the warp turns inside out.
    false_positive, false_negative
        The brain's volume outside the template's, and the template's that it leaves out, each over
        the template's.
    border
        For a brain found in a head, how much darker the outside of its outline is than the inside: up to 1.
    """

    dice: float | None
    match: float
    coverage: float
    rotation: float
    stretch: float
    distorted: float
    folded: int
    false_positive: float | None
    false_negative: float | None
    border: float | None = None

    def __str__(self) -> str:
        inside = f"match inside {self.match:.2f}" + (
            "" if self.border is None else f", border {self.border:.2f}"
        )
        if self.dice is None:
            return inside
        return (
            f"outline Dice {self.dice:.2f} (false positives {self.false_positive:.0%}, false negatives "
            f"{self.false_negative:.0%}), {inside}"
        )

    @property
    def problems(self) -> list[str]:
        """Reasons to doubt the registration; none if it looks sound."""
        found = []
        if self.border is not None and self.border < _LEAST_BORDER:
            found.append(
                f"the brain barely stands out from the head ({self.border:.2f}), so its mask is doubtful"
            )
        if self.dice is not None and self.dice < _LEAST_DICE:
            found.append(f"its outline overlaps the template's by only {self.dice:.2f} (Dice)")
        if self.match < _LEAST_MATCH:
            found.append(f"its inside barely matches the template's ({self.match:.2f})")
        if self.coverage < _LEAST_COVERAGE:
            found.append(f"it covers only {self.coverage:.0%} of the brain")
        if self.stretch > _MOST_STRETCH:
            found.append(f"it had to be stretched {self.stretch:.2f} times more along one axis than another")
        if self.distorted > _MOST_DISTORTED:
            found.append(f"{self.distorted:.0%} of the brain had to be halved or doubled in volume")
        if self.folded:
            found.append(f"the warp folds at {self.folded} voxels")
        return found


def assess(moving: Brain, fixed: Brain, warp: Warp) -> Quality:
    """Score a finished registration."""
    spacing = fixed.size / _DIVISIONS
    target = imitate_contrast(moving, fixed, warp).level(spacing)
    grid = target.grid
    coarse = warp.on(grid)
    brain = fixed.mask_on(grid) > 0.5
    scanned = coarse.resample(Volume(moving.scanned, moving.grid)) > 0.5
    known = scanned & (fixed.coverage(grid, np.eye(4)) > 0.5)

    ours = (coarse.resample(Volume(moving.mask, moving.grid)) > 0.5) & known
    dice, false_positive, false_negative = (
        overlap(ours, brain & known) if moving.stripped and fixed.stripped else (None,) * 3
    )
    inside = fixed.interior(grid) & known
    similarity = LocalCorrelation(target.data, inside, radius=2, floor=1e-4)
    match = similarity.compare(coarse.resample(moving.blurred(spacing))).match.sum() / max(inside.sum(), 1)

    jacobian = determinant(warp.displacement + np.indices(warp.grid.shape, np.float32))
    jacobian = jacobian[fixed.mask_on(warp.grid) > 0.5]
    axes = np.linalg.svd(warp.matrix[:3, :3], compute_uv=False)
    return Quality(
        dice=dice,
        match=float(match),
        coverage=float(scanned[brain].mean()),
        rotation=rotation_degrees(warp.matrix),
        stretch=float(axes[0] / axes[-1]),
        distorted=float(np.mean((jacobian < 0.5) | (jacobian > 2))),
        folded=int((jacobian <= 0).sum()),
        false_positive=false_positive,
        false_negative=false_negative,
    )


def overlap(found: np.ndarray, reference: np.ndarray) -> tuple[float, float, float]:
    """The Dice coefficient of two masks, and the false positives and negatives as shares of `reference`."""
    both, size, wanted = (int(np.count_nonzero(mask)) for mask in (found & reference, found, reference))
    return (
        float(2 * both / max(size + wanted, 1)),
        float((size - both) / max(wanted, 1)),
        float(1 - both / max(wanted, 1)),
    )


def report_quality(quality: Quality, name: str) -> None:
    """Tell the user of a doubtful registration, and of a header that had the animal lying otherwise."""
    if quality.rotation > _USUAL_ROTATION:
        log.warning(
            "%s lies %.0f degrees from the pose that its header claims, and was turned. Left and right "
            "rest on the header not being mirrored.",
            *(name, quality.rotation),
        )
    if quality.problems:
        log.warning("Check the registration of %s: %s.", name, "; ".join(quality.problems))
