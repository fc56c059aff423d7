"""An estimate in progress: an affine matrix after a displacement."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid, transform_vectors
from rodentspm.images.volume import Volume
from rodentspm.kernels.sampling import sample_linear


@dataclass(frozen=True, eq=False)
class Warp:
    """Voxel v of `grid` lies at `matrix @ grid.affine @ (v + displacement[:, v])` in the moving image."""

    matrix: np.ndarray
    grid: Grid
    displacement: np.ndarray

    @classmethod
    def from_affine(cls, matrix: np.ndarray, grid: Grid) -> "Warp":
        """The warp with no displacement."""
        return cls(matrix, grid, np.zeros((3, *grid.shape), np.float32))

    def on(self, grid: Grid) -> "Warp":
        """The same warp on another grid. Beyond its own, the edge's displacement goes on."""
        return Warp(self.matrix, grid, self._displacement_on(grid, grid.to_voxels))

    def positions(self, grid: Grid) -> np.ndarray:
        """Where each voxel of `grid` lies in the moving image: (3, X, Y, Z) in mm."""
        return grid.positions(self.matrix) + self._displacement_on(grid, self.matrix)

    def resample(self, moving: Volume) -> np.ndarray:
        """The moving image on this warp's grid, with its edges extended."""
        matrix = moving.grid.to_voxels @ self.matrix @ self.grid.affine
        return sample_linear(moving.data, self.grid.shape, matrix, self.displacement, matrix)

    def _displacement_on(self, grid: Grid, world_to_units: np.ndarray) -> np.ndarray:
        vectors = transform_vectors(world_to_units @ self.grid.affine, self.displacement)
        return sample_linear(vectors, grid.shape, self.grid.to_voxels @ grid.affine)
