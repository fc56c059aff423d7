"""Finding and undoing two faults of a scan's values: wrapped integers, and slices of alternating gain."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import OTHER_AXES

_INT16_SPAN = 2**16
_INT16_LIMIT = 2**15
_NEAR_LIMIT = 2**13  # a quarter of the way from either limit of int16 to 0
_FEWEST_WRAPPED = 5  # voxels: fewer may be a marker for missing data
# Values just above the lower limit, over those just under 0. Signed data, such as a phase, has about as many.
_LEAST_WRAPPED_RATIO = 4

_FEWEST_SLICES = 8  # with tissue: fewer could alternate by chance
_FAINTEST_SLICE = 0.25  # of the fullest slice's sum: the ends of a head change too fast to judge
_LEAST_GAIN_RATIO = 1.05  # lower would risk changing a sound scan, and higher leaves stripes
_LEAST_ALTERNATING = 0.85  # of the slices must lie on the side of their neighbours that the pattern predicts


@dataclass(frozen=True)
class Unwrapping:
    """A `share` of unsigned 16-bit values turned negative, before `slope` and `intercept` were applied."""

    slope: float
    intercept: float
    share: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        wrapped = values < self.intercept - self.slope / 2
        return values + wrapped * np.float32(_INT16_SPAN * self.slope)

    def __str__(self) -> str:
        return (
            f"its brightest voxels ({self.share:.1%} of those that are not 0) are negative, as when unsigned "
            "values above 32,767 are stored as int16. They were unwrapped. Export the scan as uint16 or float"
        )


@dataclass(frozen=True)
class SliceLevelling:
    """The even slices along `axis`, counted from 0, have `ratio` times the gain of the odd ones."""

    axis: int
    ratio: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        is_even = np.arange(values.shape[self.axis]) % 2 == 0
        factors = np.where(is_even, self.ratio**-0.5, self.ratio**0.5).astype(np.float32)
        return values * np.expand_dims(factors, OTHER_AXES[self.axis])

    def __str__(self) -> str:
        return (
            f"every other slice along its axis {self.axis + 1} is {max(self.ratio, 1 / self.ratio):.2f} "
            "times as bright as its neighbours, as can happen with interleaved slices. They were evened out"
        )


Repair = Unwrapping | SliceLevelling


def find_wrapping(values: np.ndarray, slope: float, intercept: float) -> Unwrapping | None:
    """Tell whether a scan's values wrapped round, given the scale factors that were applied to them."""
    if not slope > 0 or not (values < intercept - slope * (_INT16_LIMIT - _NEAR_LIMIT)).any():
        return None
    stored = (values[np.isfinite(values)] - np.float32(intercept)) / np.float32(slope)
    if np.abs(stored).max() > _INT16_LIMIT + 0.5 or stored.max() < _INT16_LIMIT - _NEAR_LIMIT:
        return None
    # The limit itself is left out, since it often marks padding.
    far_below = np.count_nonzero((stored > 0.5 - _INT16_LIMIT) & (stored < _NEAR_LIMIT - _INT16_LIMIT))
    just_below = np.count_nonzero((stored < -0.5) & (stored > -_NEAR_LIMIT))
    # Hot voxels that were capped at the top of the unsigned range all read -1.
    just_below -= np.count_nonzero(np.abs(stored + 1) < 0.5)
    if far_below < _FEWEST_WRAPPED or far_below < _LEAST_WRAPPED_RATIO * just_below:
        return None
    return Unwrapping(slope, intercept, float(np.mean(stored[stored != 0] < 0)))


def find_alternating_gain(values: np.ndarray) -> SliceLevelling | None:
    """Tell whether every other slice of a scan, along any axis, is brighter than its neighbours."""
    magnitudes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    for axis, other_axes in enumerate(OTHER_AXES):
        sums = magnitudes.sum(axis=other_axes, dtype=float)
        is_full = sums > _FAINTEST_SLICE * sums.max()
        judged = 1 + np.flatnonzero(is_full[:-2] & is_full[1:-1] & is_full[2:])
        if len(judged) < _FEWEST_SLICES:
            continue
        excess = np.log(sums[judged] / np.sqrt(sums[judged - 1] * sums[judged + 1]))
        in_favour_of_even = np.where(judged % 2 == 0, excess, -excess)
        log_ratio = float(np.median(in_favour_of_even))
        alternating = np.mean(in_favour_of_even * log_ratio > 0)
        if abs(log_ratio) > np.log(_LEAST_GAIN_RATIO) and alternating > _LEAST_ALTERNATING:
            return SliceLevelling(axis, float(np.exp(log_ratio)))
    return None
