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
    """Which voxels of the model's grid are `inside`, and the volume's resel counts R0 to R3."""

    inside: np.ndarray
    resels: np.ndarray

    def restrict(self, statistic: StatisticMap) -> StatisticMap:
        """The same map, searched only here."""
        mask = statistic.mask & self.inside
        if not mask.any():
            raise InputError(
                "The small volume holds no analysed voxel. Check its position, its units and its space."
            )
        field = replace(statistic.field, resels=self.resels, voxels=int(mask.sum()))
        return replace(statistic, mask=mask, field=field)


def sphere(model: FittedModel, centre: np.ndarray, radius: float) -> SearchVolume:
    """A ball, in true mm."""
    r = radius / np.cbrt(_fwhm_mm(model).prod())
    inside = np.linalg.norm(_offsets(model.grid, centre), axis=-1) <= radius + _ROUNDING
    return SearchVolume(inside, np.array([1, 4 * r, 2 * np.pi * r**2, 4 / 3 * np.pi * r**3]))


def box(model: FittedModel, centre: np.ndarray, size: np.ndarray) -> SearchVolume:
    """A box with sides of `size` along x, y and z, in true mm."""
    nearest_axes = np.abs(model.grid.affine[:3, :3] / model.grid.voxel_size).argmax(axis=1)
    a, b, c = size / _fwhm_mm(model)[nearest_axes]
    inside = (np.abs(_offsets(model.grid, centre)) <= size / 2 + _ROUNDING).all(axis=-1)
    return SearchVolume(inside, np.array([1, a + b + c, a * b + b * c + a * c, a * b * c]))


def from_mask(model: FittedModel, mask: Volume) -> SearchVolume:
    """A boolean volume on any grid. As in SPM, all of it counts, also where nothing was analysed."""
    directions = np.linalg.solve(model.grid.affine[:3, :3], mask.grid.affine[:3, :3])
    fwhm_voxels = 1 / np.linalg.norm(directions / model.smoothness.fwhm[:, None], axis=0)
    return SearchVolume(resample(mask, model.grid, "nearest").data, resel_counts(mask.data, fwhm_voxels))


def _fwhm_mm(model: FittedModel) -> np.ndarray:
    return model.smoothness.fwhm * model.grid.voxel_size


def _offsets(grid: Grid, centre: np.ndarray) -> np.ndarray:
    return np.moveaxis(grid.positions(), 0, -1) - centre
