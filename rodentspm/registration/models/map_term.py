"""Letting maps drive a warp by their squared difference, beside the images' local correlation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.registration.models.penalty import dot
from rodentspm.registration.warp import Warp


class MapMisfit(NamedTuple):
    """The weighted sum of squares, and the direction (3, X, Y, Z) in which the displacement lowers it."""

    misfit: float
    force: np.ndarray


@dataclass(frozen=True, eq=False)
class MapTerm:
    """Maps that should agree after a warp, at one level.

    Attributes
    ----------
    moving
        The moving image's maps (maps, X, Y, Z), on its own grid.
    fixed
        The fixed image's maps, on the level's grid.
    weight
        The weight of each voxel of that grid, or of all, against local correlation.
    """

    moving: Volume
    fixed: np.ndarray
    weight: np.ndarray | np.float32

    def compare(self, warp: Warp) -> MapMisfit:
        """Measure how far the warped maps are from the fixed maps."""
        misfit = 0.0
        forces = []
        for warped_map, fixed_map in zip(warp.resample(self.moving), self.fixed, strict=True):
            difference = fixed_map - warped_map
            weighted = self.weight * difference
            misfit += dot(weighted, difference)
            forces.append(weighted_gradient(warped_map, weighted))
        force, *others = forces
        for other in others:
            force += other
        return MapMisfit(misfit, force)

    def curvature(self, warp: Warp) -> np.ndarray:
        """Return how fast (X, Y, Z) the force changes with the displacement."""
        slopes = (weighted_gradient(warped_map) for warped_map in warp.resample(self.moving))
        return self.weight * np.sum([np.square(slope).sum(axis=0) for slope in slopes], axis=0)
