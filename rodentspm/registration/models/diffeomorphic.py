"""Greedy diffeomorphic registration, driven by squared local correlation.

Each iteration composes the warp with a small, smooth step, as in Vercauteren et al. (2009), under
the similarity of Avants et al. (2008). Lengths here are in voxels of the level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import compose, scale_and_cap, weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.models.label_term import LabelTerm
from rodentspm.registration.warp import Warp

_CURVATURE_SIGMA = 4.0
_LONGEST_STEP = 0.6
_DAMPING = 1.0


class Smoothness(NamedTuple):
    """The radius of the correlation's window, the sigmas of each step and of the field, and the
    steps' gain.
    """

    window: int
    step: float
    field: float
    gain: float


TO_ANY = Smoothness(3, 2.0, 0.7, 2.0)
TO_OWN_AVERAGE = Smoothness(5, 2.5, 0.55, 1.5)  # one contrast, so a wider window holds


def refine_warp(
    moving: Brain,
    fixed: Brain,
    warp: Warp,
    *,
    spacing: float,
    iterations: int,
    signed: bool = False,
    smoothness: Smoothness = TO_ANY,
    labels: LabelTerm | None = None,
) -> Warp:
    """Improve `warp` on a grid of `spacing` mm. `signed` says that both images have one contrast."""
    target, source = fixed.level(spacing), moving.blurred(spacing)
    warp = warp.on(target.grid)
    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, warp.matrix)
    gain, labels = None, labels and labels.on(target.grid)
    if labels and labels.alone:
        weight *= 0
    similarity = LocalCorrelation(
        target.data, weight, radius=smoothness.window, floor=VARIANCE_FLOOR, signed=signed
    )
    for _ in range(iterations):
        warped = warp.resample(source)
        _, pull, stiffness = similarity.compare(warped)
        if gain is None:
            # A damped Newton step: strong edges take short steps and faint ones are not left behind.
            curvature = stiffness * np.square(weighted_gradient(warped)).sum(axis=0)
            curvature += labels.curvature() if labels else 0
            gain = smoothness.gain / (gaussian(curvature, _CURVATURE_SIGMA) + _DAMPING)
        force = weighted_gradient(warped, pull)
        step = gaussian(force + labels.force(warp) if labels else force, smoothness.step)
        scale_and_cap(step, gain, _LONGEST_STEP)
        displacement = gaussian(compose(warp.displacement, step), smoothness.field, extend=True)
        warp = replace(warp, displacement=displacement)
    return warp
