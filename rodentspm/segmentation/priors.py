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

_LEAST_PROBABILITY = 1e-3  # is added to every map, so that no class is impossible anywhere
_LEAST_SPACING = 1 / 60  # brain sizes: finer maps would cost memory for detail that no warp here matches


class Priors:
    """The logarithms of tissue `maps`, scaled to add up to one. The first `brain_classes` are the brain's.

    Maps that are shares of one annotation take a `blur`: the standard deviation, in brain sizes, of what
    no warp will match.

    Attributes
    ----------
    count
        The number of classes.
    size
        The side (mm) of a cube with the volume of the brain's classes.
    grid
        The grid of the logarithms. It has the field of view of the last map, which is the widest.
    """

    def __init__(self, maps: Sequence[Volume], brain_classes: int, blur: float = 0.0) -> None:
        self.count = len(maps)
        self.brain_classes = brain_classes
        brain_volume = sum(
            tissue.data.sum(dtype=float) * tissue.grid.voxel_volume for tissue in maps[:brain_classes]
        )
        self.size = float(np.cbrt(brain_volume))
        widest = maps[-1].grid
        self.grid: Grid = widest.with_voxel_size(np.maximum(widest.voxel_size, _LEAST_SPACING * self.size))

        # Beyond its own map a brain class is absent, whereas an outer class continues.
        fills = [0 if index < brain_classes else None for index in range(self.count)]
        shares = np.array(
            [resample(tissue, self.grid, fill=fill).data for tissue, fill in zip(maps, fills, strict=True)]
        )
        sigma = blur * self.size / self.grid.voxel_size
        shares = gaussian(shares.clip(0), sigma, extend=True) + _LEAST_PROBABILITY
        self._logs = np.log(shares / shares.sum(axis=0))

    def logs_at(self, shape: tuple[int, ...], *mapping: np.ndarray) -> np.ndarray:
        """Sample the logarithms (classes, *shape) under a `mapping` to this grid's voxels.

        The mapping is the `matrix`, `field` and `field_matrix` of `sample_linear`.
        """
        return sample_linear(self._logs, shape, *mapping)

    def slopes_at(self, shape: tuple[int, ...], *mapping: np.ndarray) -> np.ndarray:
        """Sample the logarithms' gradients (classes, 3, *shape), per voxel of this grid. See `logs_at`."""
        return sample_linear(self._slopes, shape, *mapping)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.array([weighted_gradient(logs) for logs in self._logs])
