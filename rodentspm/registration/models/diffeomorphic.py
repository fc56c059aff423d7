"""Greedy diffeomorphic registration, driven by squared local correlation.

Each iteration composes the warp with a small, smooth step, as in Vercauteren et al. (2009), under
the similarity of Avants et al. (2008). Lengths here are in voxels of the level.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rodentspm.images.resampling import resample
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.diffusion import diffuse
from rodentspm.kernels.fields import accelerate, compose, weighted_gradient
from rodentspm.kernels.filters import box_mean, gaussian
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.models.dartel import jacobian_of
from rodentspm.registration.models.map_term import MapTerm
from rodentspm.registration.warp import Warp

_CURVATURE_SIGMA = 4.0  # voxels: wider than a step's smoothing, so that the gain does not roughen the step
_LONGEST_STEP = 0.6  # voxels: a smooth step well under one voxel does not fold
_DAMPING = 1.0  # added to the curvature, so that the steps in flat regions stay bounded
_MOMENTUM = 0.6  # of the last step is added to the next, which crosses long distances in fewer of them
_PROGRESS_SPAN = 4  # iterations over which progress is judged, since momentum makes a single one waver
_LEAST_JACOBIAN = 0.05  # a warp is relaxed where it squeezes more, so that no interpolation of it folds
_RELAXATION_SIGMA = 1.4  # voxels, each time: less takes more rounds, and more undoes the fit around a fold
_MOST_RELAXATIONS = 30  # bounds the time; the quality's scores count any fold that is left


class WarpSettings(NamedTuple):
    """How smooth a warp is, how fast it moves, and when it has arrived.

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
    tolerance
        The fit has converged when an iteration adds less than this to the mean score of the brain's voxels.
    most_iterations
        The limit for a fit that does not converge.
    variance_floor
        Local variance, in squared tissue levels, under which an image counts as flat.
    """

    window_radius: int = 3
    step_sigma: float = 2.0
    field_sigma: float = 1.0
    gain: float = 2.0
    tolerance: float = 3e-4
    most_iterations: int = 200
    variance_floor: float = VARIANCE_FLOOR

    def regularised(self, regularisation: float) -> "WarpSettings":
        """Return these settings with the variance of both smoothings multiplied by `regularisation`."""
        widening = regularisation**0.5
        return self._replace(step_sigma=self.step_sigma * widening, field_sigma=self.field_sigma * widening)


def refine_warp(
    moving: Brain,
    fixed: Brain,
    warp: Warp,
    settings: WarpSettings,
    *,
    weight: np.ndarray,
    stiffness: np.ndarray | None = None,
    signed: bool = False,
    terms: Sequence[MapTerm] = (),
) -> Warp:
    """Improve `warp` on its own grid until it converges, or the iterations run out.

    `weight` (X, Y, Z) is how much each voxel's local correlation counts, and any `stiffness` (X, Y, Z) is as
    for `diffuse`. `signed` says that both images have one contrast. Any `terms` drive the warp too.
    """
    grid = warp.grid
    source = moving.blurred(grid.spacing)
    target = resample(fixed.blurred(grid.spacing), grid, fill=None).data
    similarity = LocalCorrelation(
        target, weight, radius=settings.window_radius, floor=settings.variance_floor, signed=signed
    )
    least_progress = settings.tolerance * _PROGRESS_SPAN * (fixed.size / grid.spacing) ** 3

    scores: list[float] = []
    gain = None
    step = np.zeros_like(warp.displacement)
    converged = False
    for _ in range(settings.most_iterations):
        warped = warp.resample(source)
        match, gradient, curvature = similarity.compare(warped)
        misfits = [term.compare(warp) for term in terms]
        scores.append(float(match.sum()) - sum(misfit for misfit, _ in misfits))
        if len(scores) > _PROGRESS_SPAN and scores[-1] - scores[-1 - _PROGRESS_SPAN] < least_progress:
            converged = True
            break
        if gain is None:
            gain = settings.gain * _newton_gain(warped, curvature, terms, warp)
        force = weighted_gradient(warped, gradient)
        for _, term_force in misfits:
            force += term_force
        accelerate(step, gaussian(force, settings.step_sigma), gain, _MOMENTUM, _LONGEST_STEP)
        displacement = compose(warp.displacement, step)
        if stiffness is None:
            displacement = gaussian(displacement, settings.field_sigma, extend=True)
        else:
            displacement = diffuse(displacement, stiffness, settings.field_sigma)
        warp = replace(warp, displacement=displacement)
    return replace(warp, displacement=_without_folds(warp.displacement), converged=converged)


def _newton_gain(
    warped: np.ndarray, curvature: np.ndarray, terms: Sequence[MapTerm], warp: Warp
) -> np.ndarray:
    """Return the factor (X, Y, Z) that turns a force into a damped Newton step.

    Strong edges then take short steps, and faint edges are not left behind.
    """
    by_displacement = curvature * np.square(weighted_gradient(warped)).sum(axis=0)
    for term in terms:
        by_displacement += term.curvature(warp)
    return 1 / (gaussian(by_displacement, _CURVATURE_SIGMA) + _DAMPING)


def _without_folds(displacement: np.ndarray) -> np.ndarray:
    """Smooth a displacement wherever it nearly folds, until it no longer does."""
    for _ in range(_MOST_RELAXATIONS):
        squeezed = jacobian_of(displacement) < _LEAST_JACOBIAN
        if not squeezed.any():
            break
        near_fold = box_mean(squeezed, 2) > 1e-4
        displacement = diffuse(displacement, near_fold.astype(np.float32), _RELAXATION_SIGMA)
    return displacement
