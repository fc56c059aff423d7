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

_CURVATURE_SIGMA = 4.0  # voxels: wider than a step's smoothing, so that the gain does not roughen the step
_LONGEST_STEP = 0.6  # voxels: a smooth step well under one voxel does not fold
_DAMPING = 1.0  # added to the curvature, so that the steps in flat regions stay bounded


class WarpSettings(NamedTuple):
    """How smooth a warp is, and how fast it moves.

    Attributes
    ----------
    window_radius
        The radius, in voxels, of the local correlation's window.
    step_sigma
        The smoothing, in voxels, of each step.
    field_sigma
        The smoothing, in voxels, of the whole displacement after each step.
    gain
        The factor on each damped Newton step.
    """

    window_radius: int
    step_sigma: float
    field_sigma: float
    gain: float

    def regularised(self, regularisation: float) -> "WarpSettings":
        """Return these settings with the variance of both smoothings multiplied by `regularisation`."""
        widening = regularisation**0.5
        return self._replace(step_sigma=self.step_sigma * widening, field_sigma=self.field_sigma * widening)


# For a template of any contrast. Less smoothing follows finer anatomy, but follows noise too.
TO_ANY_TEMPLATE = WarpSettings(window_radius=3, step_sigma=2.0, field_sigma=0.7, gain=2.0)
# A study's own average has the scans' contrast, so a wider window holds, and the field can be freer.
TO_OWN_AVERAGE = WarpSettings(window_radius=5, step_sigma=2.5, field_sigma=0.55, gain=1.5)


def refine_warp(
    moving: Brain,
    fixed: Brain,
    warp: Warp,
    *,
    spacing: float,
    iterations: int,
    signed: bool = False,
    settings: WarpSettings = TO_ANY_TEMPLATE,
    labels: LabelTerm | None = None,
) -> Warp:
    """Improve `warp` on a grid of `spacing` mm, and return it on that grid.

    `signed` says that both images have one contrast. Any `labels` drive the warp too.
    """
    target = fixed.level(spacing)
    source = moving.blurred(spacing)
    warp = warp.on(target.grid)
    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, warp.matrix)
    if labels:
        labels = labels.on(target.grid)
        if labels.alone:
            weight *= 0
    similarity = LocalCorrelation(
        target.data, weight, radius=settings.window_radius, floor=VARIANCE_FLOOR, signed=signed
    )
    gain = None
    for _ in range(iterations):
        warped = warp.resample(source)
        _, gradient, curvature = similarity.compare(warped)
        if gain is None:
            gain = _newton_gain(warped, curvature, labels, settings.gain)
        force = weighted_gradient(warped, gradient)
        if labels:
            force += labels.force(warp)
        step = gaussian(force, settings.step_sigma)
        scale_and_cap(step, gain, _LONGEST_STEP)
        displacement = gaussian(compose(warp.displacement, step), settings.field_sigma, extend=True)
        warp = replace(warp, displacement=displacement)
    return warp


def _newton_gain(
    warped: np.ndarray, curvature: np.ndarray, labels: LabelTerm | None, gain: float
) -> np.ndarray:
    """Return the factor (X, Y, Z) that turns a force into a damped Newton step.

    Strong edges then take short steps, and faint edges are not left behind.
    """
    by_displacement = curvature * np.square(weighted_gradient(warped)).sum(axis=0)
    if labels:
        by_displacement += labels.curvature()
    return gain / (gaussian(by_displacement, _CURVATURE_SIGMA) + _DAMPING)
