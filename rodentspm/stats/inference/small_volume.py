"""Small-volume correction: inference over a part of the brain (Worsley et al. 1996, Table I)."""

from dataclasses import dataclass, replace

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.stats.model.smoothness import resel_counts
from rodentspm.support.errors import InputError

_ROUNDING = 1e-4  # mm: a voxel on the border is inside, whatever its header's precision


@dataclass(frozen=True, eq=False)
class SearchVolume:
    """A small volume: the voxels of the model's grid that are `inside`, and its resel counts R0 to R3."""

    inside: np.ndarray
    resels: np.ndarray

    def restrict(self, statistic: StatisticMap) -> StatisticMap:
        """Return a statistic map that is searched, and corrected for, only in this volume."""
        mask = statistic.mask & self.inside
        if not mask.any():
            raise InputError(
                "The small volume holds no analysed voxel. Check its position, its units and its space."
            )
        field = replace(statistic.field, resels=self.resels, voxels=int(mask.sum()))
        return replace(statistic, mask=mask, field=field)


def sphere(model: FittedModel, centre: np.ndarray, radius: float) -> SearchVolume:
    """Make a spherical search volume from its `centre` and `radius`, in true mm."""
    inside = np.linalg.norm(_offsets_from(centre, model.grid), axis=-1) <= radius + _ROUNDING
    radius_in_fwhm = radius / np.cbrt(_fwhm_mm(model).prod())
    resels = [1, 4 * radius_in_fwhm, 2 * np.pi * radius_in_fwhm**2, 4 / 3 * np.pi * radius_in_fwhm**3]
    return SearchVolume(inside, np.array(resels))


def box(model: FittedModel, centre: np.ndarray, size: np.ndarray) -> SearchVolume:
    """Make a box-shaped search volume from its `centre` and its `size` along x, y and z, in true mm."""
    inside = (np.abs(_offsets_from(centre, model.grid)) <= size / 2 + _ROUNDING).all(axis=-1)
    # The smoothness is known along the voxel axes, which need not be stored in the order x, y, z.
    nearest_voxel_axes = np.abs(model.grid.affine[:3, :3] / model.grid.voxel_size).argmax(axis=1)
    width, length, height = size / _fwhm_mm(model)[nearest_voxel_axes]
    resels = [
        1,
        width + length + height,
        width * length + length * height + width * height,
        width * length * height,
    ]
    return SearchVolume(inside, np.array(resels))


def from_mask(model: FittedModel, mask: Volume) -> SearchVolume:
    """Make a search volume from a boolean `mask` on any grid.

    As in SPM, all of the mask counts towards the resels, also where nothing was analysed.
    """
    steps_in_model_voxels = np.linalg.solve(model.grid.affine[:3, :3], mask.grid.affine[:3, :3])
    fwhm_in_mask_voxels = 1 / np.linalg.norm(steps_in_model_voxels / model.smoothness.fwhm[:, None], axis=0)
    inside = resample(mask, model.grid, "nearest").data
    return SearchVolume(inside, resel_counts(mask.data, fwhm_in_mask_voxels))


def _fwhm_mm(model: FittedModel) -> np.ndarray:
    return model.smoothness.fwhm * model.grid.voxel_size


def _offsets_from(centre: np.ndarray, grid: Grid) -> np.ndarray:
    """Return each voxel's position relative to `centre` (X, Y, Z, 3), in mm."""
    return np.moveaxis(grid.positions(), 0, -1) - centre
