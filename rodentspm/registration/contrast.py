"""Repainting a template in a scan's own contrast."""

from functools import lru_cache

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.warp import Warp

_DIVISIONS = 40  # of the brain's size, for the voxel of the fit
_FEWEST_VOXELS = 200


def imitate_contrast(moving: Brain, fixed: Brain, warp: Warp) -> Brain:
    """The mix of the fixed image and its tissue maps that best predicts the warped scan.

    In the two-photon template, fibre tracts and ventricles are both dark; in a T2 scan one is dark
    and the other bright. No local gain relates the two, but a mix of tissue maps does. Without
    tissue maps, or with too little overlap to fit them, this returns `fixed` itself.
    """
    if not fixed.tissues:
        return fixed
    spacing = fixed.size / _DIVISIONS
    grid, interior, predictors = _predictors(fixed, spacing)
    inside = interior & (moving.coverage(grid, warp.matrix) > 0.99)
    if inside.sum() < _FEWEST_VOXELS:
        return fixed
    design = np.array([layer[inside] for layer in predictors], float)
    observed = warp.on(grid).resample(moving.blurred(spacing))[inside]
    gram, moment = np.einsum("an,bn->ab", design, design), np.einsum("an,n->a", design, observed)
    weights = np.linalg.lstsq(gram, moment, rcond=1e-8)[0].astype(np.float32)
    return fixed.with_values(np.einsum("a,a...->...", weights, _layers(fixed)))


def _layers(fixed: Brain) -> np.ndarray:
    return np.stack([fixed.volume.data, *fixed.tissues])


@lru_cache(maxsize=1)
def _predictors(fixed: Brain, spacing: float) -> tuple[Grid, np.ndarray, list[np.ndarray]]:
    """The fit's grid, and the interior and the layers on it: the same at every level and for every scan."""
    grid = fixed.grid.with_voxel_size(spacing)
    # Blurred beyond the scan's resolution, since the two are not yet exactly in register.
    blurred = (blur_to(Volume(layer, fixed.grid), 1.5 * spacing) for layer in _layers(fixed))
    return grid, fixed.interior(grid), [resample(layer, grid).data for layer in blurred]
