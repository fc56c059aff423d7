"""Greedy diffeomorphic registration, driven by squared local correlation.

Each iteration composes the warp with a small, smooth step, as in Vercauteren et al. (2009), under
the similarity of Avants et al. (2008). Lengths here are in voxels of the level.
"""

from dataclasses import replace

import numpy as np

from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import compose, scale_and_cap, weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.affine import VARIANCE_FLOOR
from rodentspm.registration.brain import Brain
from rodentspm.registration.warp import Warp

_WINDOW_RADIUS = 3
_STEP_SIGMA = 2.0
_FIELD_SIGMA = 0.7
_CURVATURE_SIGMA = 4.0
_LONGEST_STEP = 0.6
_GAIN, _DAMPING = 2.0, 1.0


def refine_warp(
    moving: Brain, fixed: Brain, warp: Warp, *, spacing: float, iterations: int, signed: bool = False
) -> Warp:
    """Improve `warp` on a grid of `spacing` mm. `signed` says that both images have one contrast."""
    target, source = fixed.level(spacing), moving.blurred(spacing)
    warp = warp.on(target.grid)
    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, warp.matrix)
    similarity = LocalCorrelation(
        target.data, weight, radius=_WINDOW_RADIUS, floor=VARIANCE_FLOOR, signed=signed
    )
    gain = None
    for _ in range(iterations):
        warped = warp.pull(source)
        _, pull, stiffness = similarity.compare(warped)
        if gain is None:
            # A damped Newton step: strong edges take short steps and faint ones are not left behind.
            curvature = stiffness * np.square(weighted_gradient(warped)).sum(axis=0)
            gain = _GAIN / (gaussian(curvature, _CURVATURE_SIGMA) + _DAMPING)
        step = gaussian(weighted_gradient(warped, pull), _STEP_SIGMA)
        scale_and_cap(step, gain, _LONGEST_STEP)
        displacement = gaussian(compose(warp.displacement, step), _FIELD_SIGMA, extend=True)
        warp = replace(warp, displacement=displacement)
    return warp
