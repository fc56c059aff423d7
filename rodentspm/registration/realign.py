"""Rigid registration within one series, by least squares (Friston et al. 1995, Human Brain Mapping 3:165)."""

import numpy as np

from rodentspm.images.grid import Grid, transform_vectors
from rodentspm.images.resampling import Spline, resample
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Volume
from rodentspm.registration.rigid import moved_about, rigid_slopes
from rodentspm.support.errors import InputError

_MOST_STEPS, _TOLERANCE = 40, 1e-3  # voxels
_NUDGE = 0.25  # voxels


class Realigner:
    """Matches volumes to a `reference`, after smoothing by `fwhm`, at points `separation` apart.

    Lengths are in the grids' units. `weight` says how much each place counts.
    """

    def __init__(
        self, reference: Volume, fwhm: float, separation: float, spline: Spline, weight: Volume | None = None
    ) -> None:
        self._fwhm, self._spline, grid = fwhm, spline, reference.grid
        # At the faces, smoothing has mixed in zeros.
        rim = np.minimum(np.ceil(fwhm / 2 / grid.voxel_size), (np.array(grid.shape) - 1) // 4)
        inner = grid.box(rim, np.array(grid.shape) - 1 - rim)
        self._grid = inner.with_voxel_size(np.maximum(separation, grid.voxel_size))
        self._rim, smoothed = rim[:, None], self._smoothed(reference)

        def nudged(offset: np.ndarray) -> np.ndarray:
            moved = Grid(self._grid.shape, moved_about(offset, np.r_[offset, 0, 0, 0]) @ self._grid.affine)
            return resample(smoothed, moved, spline, fill=None).data.ravel()

        nudge = _NUDGE * grid.voxel_size.min()
        self._values, self._centre = nudged(np.zeros(3)), grid.corners().mean(axis=0)
        gradients = np.array(
            [(nudged(nudge * axis) - nudged(-nudge * axis)) / (2 * nudge) for axis in np.eye(3)]
        )
        self._points = self._grid.positions().reshape(3, -1)
        self._design = np.vstack(
            [rigid_slopes(self._points - self._centre[:, None], gradients), self._values]
        )
        self._weight = (
            np.ones(self._values.size)
            if weight is None
            else np.nan_to_num(resample(weight, self._grid).data.ravel())
        )

    def align(self, volume: Volume, label: str, start: np.ndarray | None = None) -> np.ndarray:
        """The rigid matrix from the reference's world to the volume's. `label` names it in errors."""
        smoothed, matrix = self._smoothed(volume), np.eye(4) if start is None else start
        last = np.array(volume.grid.shape)[:, None] - 1
        for _ in range(_MOST_STEPS):
            to_voxels = volume.grid.to_voxels @ matrix
            voxels = transform_vectors(to_voxels, self._points) + to_voxels[:3, 3:]
            weight = self._weight * (np.minimum(voxels, last - voxels) - self._rim + 1).clip(0, 1).prod(
                axis=0
            )
            values = resample(
                smoothed, Grid(self._grid.shape, matrix @ self._grid.affine), self._spline, fill=None
            ).data.ravel()
            weighted = self._design * weight
            fit = np.linalg.lstsq(
                np.einsum("an,bn->ab", weighted, self._design),
                np.einsum("an,n->a", weighted, values),
                rcond=None,
            )[0]
            if np.count_nonzero(weight) < 32 or not fit[6] > 0:
                raise InputError(
                    f"{label} does not overlap the first scan, or is blank. Coregister it first, or leave it "
                    "out."
                )
            step = moved_about(self._centre, fit[:6] / fit[6])
            matrix = matrix @ np.linalg.inv(step)
            if (
                np.abs((step - np.eye(4)) @ np.c_[self._grid.corners(), np.ones(8)].T).max()
                < _TOLERANCE * volume.grid.spacing
            ):
                break
        return matrix

    def _smoothed(self, volume: Volume) -> Volume:
        return smooth(Volume(np.nan_to_num(volume.data), volume.grid), self._fwhm)
