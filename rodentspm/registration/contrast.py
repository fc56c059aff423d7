"""Repainting a template in a scan's own contrast, and measuring how well the two then match."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.registration.brain import Brain
from rodentspm.registration.warp import Warp

_DIVISIONS = 40  # voxels of the fit to a brain size: coarser ones would mix the tissues, finer ones cost time
_PREDICTOR_BLUR = 1.5  # voxels of the fit: beyond the scan's blur, since the two are not yet in register
_FULLY_COVERED = 0.99  # a coverage that is 1 but for interpolation
_FEWEST_VOXELS = 200  # with less overlap, the fitted mix would follow noise

MATCH_DIVISIONS = 36  # voxels to a brain size: fixed, so that scans of any resolution are scored alike
_MATCH_RADIUS = 2  # voxels of the local correlation's window; the limit on the match holds for this width
_MATCH_VARIANCE_FLOOR = 1e-4  # in squared tissue levels: local contrast under 1% counts as flat


class InnerMatch(NamedTuple):
    """The `total` of the squared local correlation over so many `voxels`."""

    total: float
    voxels: int


class _Predictors(NamedTuple):
    """The `grid` of the fit, and on it the template's `interior` and its blurred `layers`."""

    grid: Grid
    interior: np.ndarray
    layers: list[np.ndarray]


def imitate_contrast(moving: Brain, fixed: Brain, warp: Warp) -> Brain:
    """Repaint `fixed` as the mix of its image and its tissue maps that best predicts the warped scan.

    In the two-photon template, fibre tracts and ventricles are both dark; in a T2 scan the tracts are dark
    and the ventricles bright. No local gain relates the two images, but a mix of tissue maps does. Without
    tissue maps, or with too little overlap to fit them, this returns `fixed` itself.
    """
    if not fixed.tissues:
        return fixed
    spacing = fixed.size / _DIVISIONS
    predictors = _predictors(fixed, spacing)
    inside = predictors.interior & (moving.coverage(predictors.grid, warp.matrix) > _FULLY_COVERED)
    if inside.sum() < _FEWEST_VOXELS:
        return fixed
    design = np.array([layer[inside] for layer in predictors.layers], float)
    observed = warp.on(predictors.grid).resample(moving.blurred(spacing))[inside]
    normal_matrix = np.einsum("an,bn->ab", design, design)
    projection = np.einsum("an,n->a", design, observed)
    weights = np.linalg.lstsq(normal_matrix, projection, rcond=1e-8)[0].astype(np.float32)
    return fixed.with_values(np.einsum("a,a...->...", weights, _layers(fixed)))


def inner_match(moving: Brain, fixed: Brain, warp: Warp) -> InnerMatch:
    """Sum the squared local correlation inside the brain, where both images are trusted."""
    spacing = fixed.size / MATCH_DIVISIONS
    target = imitate_contrast(moving, fixed, warp).level(spacing)
    warp = warp.on(target.grid)
    inside = fixed.interior_shared_with(moving, warp)
    similarity = LocalCorrelation(target.data, inside, radius=_MATCH_RADIUS, floor=_MATCH_VARIANCE_FLOOR)
    match = similarity.compare(warp.resample(moving.blurred(spacing))).match
    return InnerMatch(float(match.sum()), int(inside.sum()))


def _layers(fixed: Brain) -> np.ndarray:
    """Stack the template's image and its tissue maps: (layers, X, Y, Z)."""
    return np.stack([fixed.volume.data, *fixed.tissues])


@lru_cache(maxsize=1)
def _predictors(fixed: Brain, spacing: float) -> _Predictors:
    """Prepare the template's side of the fit, which is the same at every level and for every scan."""
    grid = fixed.grid.with_voxel_size(spacing)
    blurred = (blur_to(Volume(layer, fixed.grid), _PREDICTOR_BLUR * spacing) for layer in _layers(fixed))
    return _Predictors(grid, fixed.interior(grid), [resample(layer, grid).data for layer in blurred])
