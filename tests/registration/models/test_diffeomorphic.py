"""The greedy warp, on a phantom with a planted bend."""

import numpy as np

from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.models.dartel import jacobian_of
from rodentspm.registration.models.diffeomorphic import refine_warp
from rodentspm.registration.warp import Warp


def bend(points):
    return points + 0.4 * np.sin(points[[1, 2, 0]] / 2.5)


def mean_error(warp, fixed):
    """Measure how far (mm) the points that a warp reads truly lie from the fixed brain's voxels."""
    errors = bend(warp.positions(fixed.grid)) - fixed.grid.positions()
    return np.linalg.norm(errors, axis=0)[fixed.mask].mean()


def test_most_of_a_planted_bend_is_undone_without_folding(phantom):
    # With no basis to bridge smooth regions, this warp needs detail within every window.
    fixed = prepare_brain(phantom(fineness=2), "fixed")
    moving = prepare_brain(phantom(bend=bend, fineness=2), "moving")
    start = Warp.from_affine(np.eye(4), fixed.grid)
    warp = refine_warp(moving, fixed, start, spacing=0.3, iterations=40)
    assert mean_error(warp, fixed) < mean_error(start, fixed) / 2
    assert jacobian_of(warp.displacement).min() > 0
