"""Letting labels drive a warp, by the squared difference of their smoothed maps.

Labels that do not touch share a map, so that a few maps serve any number of labels.
"""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.models.map_term import MapTerm

_MAP_COUNT = 6  # each map costs a resampling per step; with fewer, more neighbours share one and merge
_LABEL_WEIGHT = 12.0  # against local correlation: more follows the drawn borders, and their errors, closer
_BLUR_SIGMA = 0.55  # voxels of a level: gives a border a slope without washing out thin labels


def assign_label_maps(numbers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Assign each of the N label numbers of an image (X, Y, Z) to a map, and return the maps' numbers (N,).

    Maps count from 1, and a label that is not `used` (N,) gets 0. Labels that touch get different maps
    where they can.
    """
    contact = _contact_areas(numbers, len(used))
    maps = np.zeros(len(used), np.uint8)
    # The labels with the longest borders choose first, and take the map that they touch least.
    for number in np.argsort(-contact.sum(axis=1), kind="stable"):
        if used[number]:
            contact_by_map = np.bincount(maps, contact[number], _MAP_COUNT + 1)
            maps[number] = 1 + contact_by_map[1:].argmin()
    return maps


def _contact_areas(numbers: np.ndarray, label_count: int) -> np.ndarray:
    """Count, for every two labels, the pairs of their voxels that lie two apart along an axis."""
    contact = np.zeros((label_count, label_count))
    for axis in range(3):
        along = np.moveaxis(numbers, axis, 0)
        ahead = along[2:]
        behind = along[:-2]
        differing = ahead != behind
        np.add.at(contact, (ahead[differing], behind[differing]), 1)
    return contact + contact.T


def as_label_maps(numbers: Volume, maps: np.ndarray) -> Volume:
    """Turn labels into binary maps (maps, X, Y, Z), given each label's map from `assign_label_maps`."""
    map_numbers = np.arange(1, _MAP_COUNT + 1)[:, None, None, None]
    return Volume((maps[numbers.data] == map_numbers).astype(np.float32), numbers.grid)


@dataclass(frozen=True, eq=False)
class LabelTerm:
    """The label maps of the `moving` and the `fixed` image. Unless `alone`, intensities count too."""

    moving: Volume
    fixed: Volume
    alone: bool = False

    def on(self, grid: Grid) -> MapTerm:
        """Blur both sets of maps for the level that has this `grid`, and put the fixed maps on that grid."""
        moving = _blurred(self.moving, grid.spacing)
        to_voxels = self.fixed.grid.to_voxels @ grid.affine
        fixed = sample_linear(_blurred(self.fixed, grid.spacing), grid.shape, to_voxels)
        return MapTerm(Volume(moving, self.moving.grid), fixed, np.float32(_LABEL_WEIGHT))


def _blurred(maps: Volume, spacing: float) -> np.ndarray:
    """Blur `maps`, on their own grid, for a level whose voxels are `spacing` mm apart."""
    return gaussian(maps.data, _BLUR_SIGMA * spacing / maps.grid.voxel_size, extend=True)
