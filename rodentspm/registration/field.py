"""A field of positions: the geometry of a deformation, with no names and no files.

A field joins two spaces. Its grid lies in the target space, and its positions lie in the source space, from
which images are read.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import Grid, transform_field, transform_vectors
from rodentspm.images.resampling import blur_to, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import determinant, invert
from rodentspm.registration.rigid import nearest_rigid
from rodentspm.registration.warp import Warp
from rodentspm.support.errors import InputError

_FIT_POINTS = 20_000  # are plenty to fit an affine matrix, and keep that quick on any grid


class AffineSplit(NamedTuple):
    """A field's best affine `matrix`, and the `residual` (3, X, Y, Z) that is left, in the source's units."""

    matrix: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True, eq=False)
class PositionField:
    """For each voxel of `grid`, a position (3, X, Y, Z) in the source space, or NaN where there is none."""

    positions: np.ndarray
    grid: Grid

    def scaled(self, source_factor: float, target_factor: float) -> "PositionField":
        """Return the same field with the lengths of each space multiplied by its factor."""
        return PositionField(self.positions * np.float32(source_factor), self.grid.scaled(target_factor))

    def resample_averaged(self, volume: Volume) -> np.ndarray:
        """Resample a volume of the source onto this grid, averaging finer voxels. NaN marks the unscanned."""
        return sample_at(blur_to(volume, self.grid.spacing), self.positions, fill=np.nan)

    def jacobian(self) -> np.ndarray:
        """Return each voxel's volume in the source over its volume in the target: (X, Y, Z)."""
        return determinant(self.positions) / np.float32(np.linalg.det(self.grid.affine[:3, :3]))

    def at(self, points: np.ndarray, *, extend: bool = False) -> np.ndarray:
        """Map `points` (3, ...) from target to source. Those off the grid give NaN, unless `extend`."""
        matrix, residual = self.split
        fill = None if extend else np.nan
        residual_at_points = [
            sample_at(Volume(component, self.grid), points, fill=fill) for component in residual
        ]
        return transform_field(matrix, points) + np.stack(residual_at_points)

    def on(self, grid: Grid, *, extend: bool = False) -> "PositionField":
        """Return the same mapping on another `grid` of the target space. See `at` for `extend`."""
        if grid.matches(self.grid):
            return self
        return PositionField(self.at(grid.positions(), extend=extend), grid)

    def inverse(self, grid: Grid, *, extend: bool = False) -> "PositionField":
        """Return the inverse mapping, on a `grid` of the source space.

        A voxel that maps beyond this field's own grid is NaN, unless `extend`.
        """
        matrix, residual = self.split
        to_voxels = self.grid.to_voxels @ np.linalg.inv(matrix)
        voxels = invert(transform_vectors(to_voxels, residual), grid.positions(to_voxels), extend=extend)
        return PositionField(transform_field(self.grid.affine, voxels), grid)

    def as_warp(self) -> Warp:
        """Return the same mapping as an affine matrix after a displacement, which is 0 where unknown."""
        matrix, residual = self.split
        to_voxels = self.grid.to_voxels @ np.linalg.inv(matrix)
        return Warp(matrix, self.grid, np.nan_to_num(transform_vectors(to_voxels, residual)))

    def rigid(self, inside: np.ndarray) -> np.ndarray:
        """Fit the rigid matrix that is nearest to the mapping within the mask `inside` (Procrustes)."""
        usable = inside & np.isfinite(self.positions).all(axis=0)
        in_target = self.grid.positions()[:, usable].astype(float)
        in_source = self.positions[:, usable].astype(float)
        return nearest_rigid(in_target.T, in_source.T)

    @cached_property
    def split(self) -> AffineSplit:
        """The best affine matrix, and the residual, which is small and so is safe to extrapolate."""
        known = np.flatnonzero(np.isfinite(self.positions).all(axis=0))
        if known.size < 4:
            raise InputError("The deformation is empty: it holds no positions.")
        sample = np.random.default_rng(0).choice(known, min(known.size, _FIT_POINTS), replace=False)
        voxels = np.c_[*np.unravel_index(sample, self.grid.shape), np.ones(sample.size)]
        from_voxels = np.linalg.lstsq(voxels, self.positions.reshape(3, -1)[:, sample].T, rcond=None)[0].T
        matrix = np.vstack([from_voxels, (0, 0, 0, 1)]) @ self.grid.to_voxels
        return AffineSplit(matrix, self.positions - self.grid.positions(matrix))
