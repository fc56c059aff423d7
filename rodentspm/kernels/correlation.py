"""Squared local correlation between two images on one grid, and its derivatives."""

from typing import NamedTuple

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel
from rodentspm.kernels.filters import box_mean


class Comparison(NamedTuple):
    """Per voxel: the weighted squared correlation, and what its sum asks of the moving value.

    `resample` is half the sum's derivative, and `stiffness` half its Gauss-Newton second derivative.
    """

    match: np.ndarray
    resample: np.ndarray
    stiffness: np.ndarray


class LocalCorrelation:
    """The squared correlation with `fixed` (X, Y, Z) in a box of `radius` voxels around each voxel.

    It is blind to a smooth gain or offset and, unless `signed`, to inverted contrast. `floor` is
    added to both local variances, so that flat regions say nothing. `weight` weights each box.
    """

    def __init__(
        self, fixed: np.ndarray, weight: np.ndarray, *, radius: int, floor: float, signed: bool = False
    ) -> None:
        self._fixed, self._radius, self._floor, self._signed = fixed, radius, np.float32(floor), signed
        self._mean, square = box_mean(np.stack([fixed, fixed * fixed]), radius)
        variance = np.maximum(square - self._mean**2, 0)
        self._precision = (weight / (variance + self._floor)).astype(np.float32)

    def compare(self, moving: np.ndarray) -> Comparison:
        """Compare with `moving`, a float32 image on the same grid."""
        products = np.empty((3, *moving.shape), np.float32)
        products[0] = moving
        np.multiply(moving, moving, out=products[1])
        np.multiply(moving, self._fixed, out=products[2])
        terms, match = box_mean(products, self._radius), products[0]
        _regress(terms, self._mean, self._precision, self._floor, self._signed, match)
        # A voxel lies in many boxes; its derivative gathers them all.
        pull, stiffness, offset = box_mean(terms, self._radius)
        pull *= self._fixed
        pull -= np.multiply(stiffness, moving, out=products[1])
        pull -= offset
        return Comparison(match, pull, stiffness)


@parallel
def _regress(
    moments: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
    floor: np.float32,
    signed: bool,
    match: np.ndarray,
) -> None:
    """Regress fixed on moving in each box, replacing the moments by the derivative's coefficients."""
    zero = np.float32(0)
    for i in prange(match.shape[0]):
        for j in range(match.shape[1]):
            first, second, mixed = moments[0, i, j], moments[1, i, j], moments[2, i, j]
            fixed_mean, weight, out = mean[i, j], precision[i, j], match[i, j]
            for k in range(out.size):
                moving_mean = first[k]
                covariance = mixed[k] - moving_mean * fixed_mean[k]
                covariance = zero if signed & (covariance < zero) else covariance
                slope = covariance / (max(second[k] - moving_mean * moving_mean, zero) + floor)
                weighted = slope * weight[k]
                out[k] = weighted * covariance
                first[k] = weighted
                second[k] = weighted * slope
                mixed[k] = weighted * (fixed_mean[k] - slope * moving_mean)
