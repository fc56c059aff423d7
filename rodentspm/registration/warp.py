"""A registration in progress: an affine matrix after a displacement."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid, transform_vectors
from rodentspm.images.volume import Volume
from rodentspm.kernels.sampling import sample_linear


@dataclass(frozen=True, eq=False)
class Warp:
    """An affine `matrix` after a `displacement` (3, X, Y, Z), in voxels of a `grid` in the fixed image.

    Voxel v of the grid lies at `matrix @ grid.affine @ (v + displacement[:, v])` in the moving image's world.
    `converged` is false if the fit ran out of iterations while it was still improving.
    """

    matrix: np.ndarray
    grid: Grid
    displacement: np.ndarray
    converged: bool = True

    @classmethod
    def from_affine(cls, matrix: np.ndarray, grid: Grid) -> "Warp":
        """Make the warp that is `matrix` alone, with no displacement."""
        return cls(matrix, grid, np.zeros((3, *grid.shape), np.float32))

    def on(self, grid: Grid) -> "Warp":
        """Return the same warp on another `grid`. Beyond the present grid, the edge's displacement holds."""
        return Warp(self.matrix, grid, self._displacement_on(grid, grid.to_voxels), self.converged)

    def positions(self, grid: Grid) -> np.ndarray:
        """Return where each voxel of `grid` lies in the moving image: (3, X, Y, Z) in mm."""
        return grid.positions(self.matrix) + self._displacement_on(grid, self.matrix)

    def resample(self, moving: Volume) -> np.ndarray:
        """Resample the moving image onto this warp's grid, with its edges extended."""
        matrix = moving.grid.to_voxels @ self.matrix @ self.grid.affine
        return sample_linear(moving.data, self.grid.shape, matrix, self.displacement, matrix)

    def _displacement_on(self, grid: Grid, world_to_units: np.ndarray) -> np.ndarray:
        """Interpolate the displacement on `grid`, in the units that `world_to_units` gives its vectors."""
        vectors = transform_vectors(world_to_units @ self.grid.affine, self.displacement)
        return sample_linear(vectors, grid.shape, self.grid.to_voxels @ grid.affine)
