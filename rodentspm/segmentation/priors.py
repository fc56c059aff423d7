"""Tissue probability maps, made ready to be warped."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear

_FLOOR = 1e-3  # no class is impossible anywhere
_FINEST = 1 / 60  # of the brain's size


class Priors:
    """The logarithms of maps that add up to one. The first `brain_classes` are the brain's.

    Maps that are shares of one annotation take a `blur`: the standard deviation, in brain sizes, of what
    no warp will match.
    """

    def __init__(self, maps: Sequence[Volume], brain_classes: int, blur: float = 0.0) -> None:
        self.count, self.brain_classes = len(maps), brain_classes
        volume = sum(one.data.sum(dtype=float) * one.grid.voxel_volume for one in maps[:brain_classes])
        self.size, widest = float(np.cbrt(volume)), maps[-1].grid
        self.grid: Grid = widest.with_voxel_size(np.maximum(widest.voxel_size, _FINEST * self.size))
        fills = [0] * brain_classes + [None] * (len(maps) - brain_classes)
        shares = np.array(
            [resample(one, self.grid, fill=fill).data for one, fill in zip(maps, fills, strict=True)]
        )
        shares = gaussian(shares.clip(0), blur * self.size / self.grid.voxel_size, extend=True) + _FLOOR
        self._logs = np.log(shares / shares.sum(axis=0))

    def logs_at(self, shape: tuple[int, ...], *mapping: np.ndarray) -> np.ndarray:
        """The logarithms (classes, *shape) under `sample_linear`'s mapping to this grid's voxels."""
        return sample_linear(self._logs, shape, *mapping)

    def slopes_at(self, shape: tuple[int, ...], *mapping: np.ndarray) -> np.ndarray:
        """Their gradients (classes, 3, *shape), per voxel of this grid."""
        return sample_linear(self._slopes, shape, *mapping)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.array([weighted_gradient(logs) for logs in self._logs])
