"""Rigid registration within one series, by least squares (Friston et al. 1995, Human Brain Mapping 3:165)."""

import numpy as np

from rodentspm.images.grid import Grid, transform_vectors
from rodentspm.images.resampling import Spline, resample
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Volume
from rodentspm.registration.rigid import moved_about, rigid_slopes
from rodentspm.support.errors import InputError

_MOST_STEPS = 40  # bounds the time spent on a volume that does not settle
_TOLERANCE = 1e-3  # voxels: the fit ends when a step moves no corner by this much
_DIFFERENCE_STEP = 0.25  # voxels, for the gradient: shorter feels rounding, and longer blurs the slope
_FEWEST_POINTS = 32  # in both volumes: a few for each of the seven numbers that are fitted


class Realigner:
    """A `reference` volume, ready for the other volumes of its series to be matched to it.

    The volumes are smoothed by `fwhm`, and compared at points `separation` apart, both in the grids' units.
    `spline` is the interpolation, and `weight` says how much each place of the reference counts.
    """

    def __init__(
        self, reference: Volume, fwhm: float, separation: float, spline: Spline, weight: Volume | None = None
    ) -> None:
        self._fwhm = fwhm
        self._spline = spline
        grid = reference.grid
        # At the faces, smoothing has mixed in zeros. A thin slab still keeps its middle half.
        last_voxel = np.array(grid.shape) - 1
        rim = np.minimum(np.ceil(fwhm / 2 / grid.voxel_size), last_voxel // 4)
        self._rim = rim[:, None]
        self._grid = grid.box(rim, last_voxel - rim).with_voxel_size(np.maximum(separation, grid.voxel_size))
        self._points = self._grid.positions().reshape(3, -1)
        self._centre = grid.corners().mean(axis=0)
        self._design = self._design_matrix(self._smoothed(reference))
        if weight is None:
            self._weight = np.ones(self._points.shape[1])
        else:
            self._weight = np.nan_to_num(resample(weight, self._grid).data.ravel())

    def align(self, volume: Volume, label: str, start: np.ndarray | None = None) -> np.ndarray:
        """Fit the rigid matrix from the reference's world to that of a `volume`, from the matrix `start`.

        `label` names the volume in errors.
        """
        smoothed = self._smoothed(volume)
        matrix = np.eye(4) if start is None else start
        corners = np.c_[self._grid.corners(), np.ones(8)].T
        for _ in range(_MOST_STEPS):
            weight = self._weight * self._overlap(volume.grid, matrix)
            weighted_design = self._design * weight
            coefficients = np.linalg.lstsq(
                np.einsum("an,bn->ab", weighted_design, self._design),
                np.einsum("an,n->a", weighted_design, self._sample(smoothed, matrix)),
                rcond=None,
            )[0]
            gain = coefficients[6]
            if np.count_nonzero(weight) < _FEWEST_POINTS or not gain > 0:
                raise InputError(
                    f"{label} does not overlap the first scan, or is blank. Coregister it first, or leave it "
                    "out."
                )
            step = moved_about(self._centre, coefficients[:6] / gain)
            matrix = matrix @ np.linalg.inv(step)
            largest_move = np.abs((step - np.eye(4)) @ corners).max()
            if largest_move < _TOLERANCE * volume.grid.spacing:
                break
        return matrix

    def _design_matrix(self, reference: Volume) -> np.ndarray:
        """Return the rows (7, N) that explain a volume: the reference's six rigid slopes, and its values."""

        def shifted(offset: np.ndarray) -> np.ndarray:
            return self._sample(reference, moved_about(offset, np.r_[offset, 0, 0, 0]))

        step = _DIFFERENCE_STEP * reference.grid.voxel_size.min()
        gradients = np.array(
            [(shifted(step * axis) - shifted(-step * axis)) / (2 * step) for axis in np.eye(3)]
        )
        slopes = rigid_slopes(self._points - self._centre[:, None], gradients)
        return np.vstack([slopes, shifted(np.zeros(3))])

    def _overlap(self, grid: Grid, matrix: np.ndarray) -> np.ndarray:
        """Weight each point (N,) by 1 if `matrix` puts it inside the rim of `grid`, fading to 0 beyond."""
        to_voxels = grid.to_voxels @ matrix
        voxels = transform_vectors(to_voxels, self._points) + to_voxels[:3, 3:]
        last_voxel = np.array(grid.shape)[:, None] - 1
        from_faces = np.minimum(voxels, last_voxel - voxels)
        return (from_faces - self._rim + 1).clip(0, 1).prod(axis=0)

    def _sample(self, volume: Volume, matrix: np.ndarray) -> np.ndarray:
        """Interpolate a volume where `matrix` puts the points, giving (N,)."""
        moved = Grid(self._grid.shape, matrix @ self._grid.affine)
        return resample(volume, moved, self._spline, fill=None).data.ravel()

    def _smoothed(self, volume: Volume) -> Volume:
        return smooth(Volume(np.nan_to_num(volume.data), volume.grid), self._fwhm)
