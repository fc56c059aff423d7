"""The greedy warp, on a phantom with a planted bend."""

import numpy as np
import pytest

from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.models.dartel import jacobian_of
from rodentspm.registration.models.diffeomorphic import WarpSettings, refine_warp
from rodentspm.registration.warp import Warp


def bend(points):
    return points + 0.4 * np.sin(points[[1, 2, 0]] / 2.5)


def mean_error(warp, fixed):
    """Measure how far (mm) the points that a warp reads truly lie from the fixed brain's voxels."""
    errors = bend(warp.positions(fixed.grid)) - fixed.grid.positions()
    return np.linalg.norm(errors, axis=0)[fixed.mask].mean()


@pytest.fixture(scope="module")
def fit(phantom):
    # With no basis to bridge smooth regions, this warp needs detail within every window.
    fixed = prepare_brain(phantom(fineness=2), "fixed")
    moving = prepare_brain(phantom(bend=bend, fineness=2), "moving")
    start = Warp.from_affine(np.eye(4), fixed.grid.with_voxel_size(0.3))
    ones = np.ones(start.grid.shape, np.float32)

    def run(**settings):
        warp = refine_warp(moving, fixed, start, WarpSettings(**settings), weight=ones)
        return warp, mean_error(warp, fixed) / mean_error(start, fixed)

    return run


def test_most_of_a_planted_bend_is_undone_without_folding(fit):
    warp, error_left = fit(field_sigma=0.7)
    assert error_left < 0.5
    assert jacobian_of(warp.displacement).min() > 0


def test_a_fit_stops_when_it_has_converged_and_says_if_it_has_not(fit):
    cut_short, error_of_few = fit(most_iterations=3)
    usual, error = fit()
    with_more_allowed, _ = fit(most_iterations=1000)
    assert not cut_short.converged and usual.converged
    assert error < error_of_few
    np.testing.assert_array_equal(usual.displacement, with_more_allowed.displacement)
