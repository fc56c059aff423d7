"""Letting labels drive a warp: the squared difference of their smoothed maps.

Labels that do not touch share a map, so that a few maps serve any number of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.warp import Warp

_MAPS, _WEIGHT, _BLUR = 6, 12.0, 0.55  # the last in voxels of a level


def share_maps(numbers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each label number of an image, its map from 1, or 0 if it is not `used` (N,).

    Neighbours differ where they can.
    """
    count = len(used)
    touching = np.zeros((count, count))
    for axis in range(3):
        along = np.moveaxis(numbers, axis, 0)
        differing = along[2:] != along[:-2]
        np.add.at(touching, (along[2:][differing], along[:-2][differing]), 1)
    touching, maps = touching + touching.T, np.zeros(count, np.uint8)
    for number in np.argsort(-touching.sum(axis=1), kind="stable"):
        if used[number]:
            maps[number] = 1 + np.bincount(maps, touching[number], _MAPS + 1)[1:].argmin()
    return maps


def as_maps(numbers: Volume, maps: np.ndarray) -> Volume:
    """A label image as maps (_MAPS, X, Y, Z) of 0 and 1."""
    return Volume(
        (maps[numbers.data] == np.arange(1, _MAPS + 1)[:, None, None, None]).astype(np.float32), numbers.grid
    )


@dataclass(frozen=True, eq=False)
class LabelTerm:
    """The `moving` and the `fixed` image's maps. Unless `alone`, the intensities count too."""

    moving: Volume
    fixed: Volume
    alone: bool = False

    def on(self, grid: Grid) -> "LabelTerm":
        """The same, blurred for a level, with the fixed maps on its grid."""
        moving, fixed = (
            gaussian(one.data, _BLUR * grid.spacing / one.grid.voxel_size, extend=True)
            for one in (self.moving, self.fixed)
        )
        return LabelTerm(
            Volume(moving, self.moving.grid),
            Volume(sample_linear(fixed, grid.shape, self.fixed.grid.to_voxels @ grid.affine), grid),
            self.alone,
        )

    def force(self, warp: Warp) -> np.ndarray:
        """Which way (3, X, Y, Z) each voxel's displacement should change."""
        return _sum(
            [
                weighted_gradient(own, np.float32(_WEIGHT) * (wanted - own))
                for own, wanted in zip(warp.resample(self.moving), self.fixed.data, strict=True)
            ]
        )

    def curvature(self) -> np.ndarray:
        """How fast that force changes with the displacement."""
        return _WEIGHT * _sum(
            [np.square(weighted_gradient(wanted)).sum(axis=0) for wanted in self.fixed.data]
        )


def _sum(parts: Sequence[np.ndarray]) -> np.ndarray:
    for part in parts[1:]:
        np.add(parts[0], part, out=parts[0])
    return parts[0]
