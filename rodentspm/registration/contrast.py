"""Repainting a template in a scan's own contrast."""

import numpy as np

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
    grid = fixed.grid.with_voxel_size(spacing)
    inside = fixed.interior(grid) & (moving.coverage(grid, warp.matrix) > 0.99)
    if inside.sum() < _FEWEST_VOXELS:
        return fixed
    layers = np.stack([fixed.volume.data, *fixed.tissues])
    # Blurred beyond the scan's resolution, since the two are not yet exactly in register.
    blurred = (blur_to(Volume(layer, fixed.grid), 1.5 * spacing) for layer in layers)
    design = np.array([resample(layer, grid).data[inside] for layer in blurred], float)
    observed = warp.on(grid).pull(moving.blurred(spacing))[inside]
    gram, moment = np.einsum("an,bn->ab", design, design), np.einsum("an,n->a", design, observed)
    weights = np.linalg.lstsq(gram, moment, rcond=1e-8)[0].astype(np.float32)
    return fixed.with_values(np.einsum("a,a...->...", weights, layers))
