"""The bias field: a smooth gain, whose logarithm is a sum of low-frequency cosines."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products

_MOST_FUNCTIONS = 12  # along one axis
_FREE_WAVES, _LEAST = 1.5, 0.005
_PENALTY_SCALE = 5e4


class BiasBasis:
    """The cosines on `grid` no finer than `fwhm`, and their penalty. `size` is the brain's; all are in mm.

    The penalty is `regularisation` times the bending energy, for each voxel. The slowest cosines, which
    are what a surface coil leaves, go almost free.
    """

    def __init__(self, grid: Grid, fwhm: float, regularisation: float, size: float) -> None:
        self._grid, lengths = grid, grid.voxel_size * grid.shape
        self.shape = tuple(
            np.minimum(np.ceil(2 * lengths / fwhm), np.minimum(grid.shape, _MOST_FUNCTIONS))
            .clip(1)
            .astype(int)
        )
        self._bases = [
            cosine_basis(length, count) for length, count in zip(grid.shape, self.shape, strict=True)
        ]
        waves = sum(
            (np.arange(self.shape[axis]).reshape(-1, *[1] * (2 - axis)) * size / lengths[axis]) ** 2
            for axis in range(3)
        )
        self._stiffness = (
            _PENALTY_SCALE * regularisation * (np.square(np.maximum(waves - _FREE_WAVES, 0)) + _LEAST * waves)
        )

    def field(self, coefficients: np.ndarray) -> np.ndarray:
        """The logarithm of the correction, on the basis's grid."""
        return expand(coefficients.astype(np.float32), self._bases)

    def field_on(self, coefficients: np.ndarray, grid: Grid) -> np.ndarray:
        """The same on a grid with the same axes. Beyond the basis's own, the edge's value goes on."""
        matrix, bases = self._grid.to_voxels @ grid.affine, []
        for axis, (length, count) in enumerate(zip(self._grid.shape, self.shape, strict=True)):
            positions = matrix[axis, axis] * np.arange(grid.shape[axis]) + matrix[axis, 3]
            bases.append(cosine_basis(length, count, positions.clip(-0.5, length - 0.5)))
        return expand(coefficients.astype(np.float32), bases)

    def penalty(self, coefficients: np.ndarray) -> float:
        """What the field takes from the objective."""
        return float((self._stiffness * coefficients**2).sum() / 2)

    def step(self, coefficients: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The Gauss-Newton change, from the objective's derivatives by the field's value at each voxel.

        The constant stays, since the classes' means already take care of an overall gain.
        """
        system = weighted_products(curvature.astype(float), self._bases) + np.diag(self._stiffness.ravel())
        pull = (project(slope.astype(float), self._bases) - self._stiffness * coefficients).ravel()
        return np.r_[0, np.linalg.solve(system[1:, 1:], pull[1:])].reshape(self.shape)
