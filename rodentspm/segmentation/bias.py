"""The bias field: a smooth gain, whose logarithm is a sum of low-frequency cosines."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products

_MOST_FUNCTIONS = 12  # along one axis, which bounds the size of the system that each step solves
_FREE_SQUARED_FREQUENCY = 1.5  # (half-waves to a brain size) squared: a coil's slope and bow lie below it
_MEMBRANE_WEIGHT = 0.005  # beside the bending energy, so that even the slowest cosines are not quite free
_PENALTY_SCALE = 5e4  # on the caller's regularisation: more leaves bias behind, and less flattens anatomy


class BiasBasis:
    """The cosines on `grid` that are no finer than `fwhm`, and the penalty on their coefficients.

    `fwhm` and `brain_size` are in mm. The penalty is `regularisation` times the bending energy, for each
    voxel. The slowest cosines, which are what a surface coil leaves, go almost free.

    Attributes
    ----------
    shape
        The number of cosines along each axis, which is the shape of the coefficients.
    """

    def __init__(self, grid: Grid, fwhm: float, regularisation: float, brain_size: float) -> None:
        self._grid = grid
        lengths = grid.voxel_size * grid.shape
        counts = np.minimum(np.ceil(2 * lengths / fwhm), np.minimum(grid.shape, _MOST_FUNCTIONS))
        self.shape = tuple(counts.clip(1).astype(int))
        self._bases = [
            cosine_basis(length, count) for length, count in zip(grid.shape, self.shape, strict=True)
        ]
        # Cosine number n has n half-waves along its axis.
        numbers = np.indices(self.shape, sparse=True)
        squared_frequency = sum((numbers[axis] * brain_size / lengths[axis]) ** 2 for axis in range(3))
        bending = np.square(np.maximum(squared_frequency - _FREE_SQUARED_FREQUENCY, 0))
        self._precision = _PENALTY_SCALE * regularisation * (bending + _MEMBRANE_WEIGHT * squared_frequency)

    def field(self, coefficients: np.ndarray) -> np.ndarray:
        """Expand `coefficients` into the logarithm of the correction, on the basis's own grid."""
        return expand(coefficients.astype(np.float32), self._bases)

    def field_on(self, coefficients: np.ndarray, grid: Grid) -> np.ndarray:
        """Expand `coefficients` into the logarithm of the correction, on another `grid` with the same axes.

        Beyond the basis's own grid, the value at the edge holds.
        """
        matrix = self._grid.to_voxels @ grid.affine
        bases = []
        for axis, (length, count) in enumerate(zip(self._grid.shape, self.shape, strict=True)):
            positions = matrix[axis, axis] * np.arange(grid.shape[axis]) + matrix[axis, 3]
            bases.append(cosine_basis(length, count, positions.clip(-0.5, length - 0.5)))
        return expand(coefficients.astype(np.float32), bases)

    def penalty(self, coefficients: np.ndarray) -> float:
        """Return what a field with these `coefficients` takes from the objective."""
        return float((self._precision * coefficients**2).sum() / 2)

    def step(self, coefficients: np.ndarray, gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """Return the Gauss-Newton change of the `coefficients`.

        `gradient` and `curvature` (X, Y, Z) are the likelihood's derivatives by the field's value at each
        voxel. The constant cosine stays as it is, since the classes' means take care of an overall gain.
        """
        system = weighted_products(curvature.astype(float), self._bases) + np.diag(self._precision.ravel())
        by_coefficient = (
            project(gradient.astype(float), self._bases) - self._precision * coefficients
        ).ravel()
        return np.r_[0, np.linalg.solve(system[1:, 1:], by_coefficient[1:])].reshape(self.shape)
