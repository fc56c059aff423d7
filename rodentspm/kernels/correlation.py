"""Squared local correlation between two images on one grid, and its derivatives."""

from typing import NamedTuple

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel
from rodentspm.kernels.filters import box_mean


class Comparison(NamedTuple):
    """The similarity of two images, and its derivatives with respect to the moving image's values.

    Attributes
    ----------
    match
        The weighted squared correlation in the box around each voxel. The similarity is its sum.
    gradient
        Half the similarity's derivative with respect to each voxel's value.
    curvature
        Half the Gauss-Newton approximation of the second derivative, with the sign that makes it positive.
    """

    match: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


class LocalCorrelation:
    """The squared correlation with `fixed` (X, Y, Z) in a box of `radius` voxels around each voxel.

    The measure is blind to a smooth gain or offset and, unless `signed`, to inverted contrast. `floor` is
    added to both local variances, so that flat regions do not count. `weight` (X, Y, Z) weights each box.
    """

    def __init__(
        self, fixed: np.ndarray, weight: np.ndarray, *, radius: int, floor: float, signed: bool = False
    ) -> None:
        self._fixed = fixed
        self._radius = radius
        self._floor = np.float32(floor)
        self._signed = signed
        self._fixed_mean, mean_square = box_mean(np.stack([fixed, fixed * fixed]), radius)
        variance = np.maximum(mean_square - self._fixed_mean**2, 0)
        self._precision = (weight / (variance + self._floor)).astype(np.float32)

    def compare(self, moving: np.ndarray) -> Comparison:
        """Compare the fixed image with `moving`, a float32 image on the same grid."""
        products = np.empty((3, *moving.shape), np.float32)
        products[0] = moving
        np.multiply(moving, moving, out=products[1])
        np.multiply(moving, self._fixed, out=products[2])
        terms = box_mean(products, self._radius)
        match = products[0]  # the products are spent, so their memory is used again
        _regress(terms, self._fixed_mean, self._precision, self._floor, self._signed, match)
        # A voxel lies in many boxes; its derivative gathers them all.
        gradient, curvature, offset = box_mean(terms, self._radius)
        gradient *= self._fixed
        gradient -= np.multiply(curvature, moving, out=products[1])
        gradient -= offset
        return Comparison(match, gradient, curvature)


@parallel
def _regress(
    moments: np.ndarray,
    fixed_means: np.ndarray,
    precision: np.ndarray,
    floor: np.float32,
    signed: bool,
    match: np.ndarray,
) -> None:
    """Regress the fixed image on the moving image in each box, and fill `match` (X, Y, Z).

    `moments` (3, X, Y, Z) arrive as the local means of moving, moving squared, and moving times fixed. They
    are replaced by each box's a, b and c, where the derivative at a voxel is a * fixed - b * moving - c.
    """
    zero = np.float32(0)
    for i in prange(match.shape[0]):
        for j in range(match.shape[1]):
            first = moments[0, i, j]
            second = moments[1, i, j]
            mixed = moments[2, i, j]
            fixed_mean = fixed_means[i, j]
            weight = precision[i, j]
            out = match[i, j]
            for k in range(out.size):
                moving_mean = first[k]
                covariance = mixed[k] - moving_mean * fixed_mean[k]
                covariance = zero if signed & (covariance < zero) else covariance
                slope = covariance / (max(second[k] - moving_mean * moving_mean, zero) + floor)
                weighted_slope = slope * weight[k]
                out[k] = weighted_slope * covariance
                first[k] = weighted_slope
                second[k] = weighted_slope * slope
                mixed[k] = weighted_slope * (fixed_mean[k] - slope * moving_mean)
