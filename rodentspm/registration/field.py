"""A field of positions: the geometry of a deformation, with no names and no files."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rodentspm.images.grid import Grid, transform_field, transform_vectors
from rodentspm.images.resampling import blur_to, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import determinant, invert
from rodentspm.registration.rigid import nearest_rigid
from rodentspm.registration.warp import Warp
from rodentspm.support.errors import InputError

_FIT_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class PositionField:
    """For each voxel of `grid`, a position (3, X, Y, Z) in another space, or NaN where there is none."""

    positions: np.ndarray
    grid: Grid

    def scaled(self, positions: float, grid: float) -> "PositionField":
        """The same field with the two spaces' lengths multiplied."""
        return PositionField(self.positions * np.float32(positions), self.grid.scaled(grid))

    def resample_averaged(self, volume: Volume) -> np.ndarray:
        """A volume of the other space on this grid, with finer voxels averaged. NaN: not scanned."""
        return sample_at(blur_to(volume, self.grid.spacing), self.positions, fill=np.nan)

    def jacobian(self) -> np.ndarray:
        """Volume in the other space over volume in the grid's."""
        return determinant(self.positions) / np.float32(np.linalg.det(self.grid.affine[:3, :3]))

    def at(self, points: np.ndarray, *, extend: bool = False) -> np.ndarray:
        """The positions for `points` (3, ...) of the grid's space. Beyond the grid: NaN, unless `extend`."""
        matrix, residual = self.split
        bend = [
            sample_at(Volume(part, self.grid), points, fill=None if extend else np.nan) for part in residual
        ]
        return transform_field(matrix, points) + np.stack(bend)

    def on(self, grid: Grid, *, extend: bool = False) -> "PositionField":
        """The same mapping on another grid of the same space."""
        return (
            self if grid.matches(self.grid) else PositionField(self.at(grid.positions(), extend=extend), grid)
        )

    def inverse(self, grid: Grid, *, extend: bool = False) -> "PositionField":
        """The way back, on a grid of the other space. What maps beyond this grid is NaN, unless `extend`."""
        matrix, residual = self.split
        to_voxels = self.grid.to_voxels @ np.linalg.inv(matrix)
        voxels = invert(transform_vectors(to_voxels, residual), grid.positions(to_voxels), extend=extend)
        return PositionField(transform_field(self.grid.affine, voxels), grid)

    def as_warp(self) -> Warp:
        """The same mapping as an affine matrix after a displacement."""
        matrix, residual = self.split
        to_voxels = self.grid.to_voxels @ np.linalg.inv(matrix)
        return Warp(matrix, self.grid, np.nan_to_num(transform_vectors(to_voxels, residual)))

    def rigid(self, inside: np.ndarray) -> np.ndarray:
        """The rigid matrix that is nearest to the mapping within a mask (Procrustes)."""
        chosen = inside & np.isfinite(self.positions).all(axis=0)
        here, there = (field[:, chosen].astype(float) for field in (self.grid.positions(), self.positions))
        return nearest_rigid(here.T, there.T)

    @cached_property
    def split(self) -> tuple[np.ndarray, np.ndarray]:
        """The best affine matrix, and the rest, which is small and safe to extend."""
        known = np.flatnonzero(np.isfinite(self.positions).all(axis=0))
        if known.size < 4:
            raise InputError("The deformation is empty: it holds no positions.")
        chosen = np.random.default_rng(0).choice(known, min(known.size, _FIT_POINTS), replace=False)
        voxels = np.c_[*np.unravel_index(chosen, self.grid.shape), np.ones(chosen.size)]
        fit = np.linalg.lstsq(voxels, self.positions.reshape(3, -1)[:, chosen].T, rcond=None)[0]
        matrix = np.vstack([fit.T, (0, 0, 0, 1)]) @ self.grid.to_voxels
        return matrix, self.positions - self.grid.positions(matrix)
