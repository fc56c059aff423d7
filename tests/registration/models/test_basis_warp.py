"""Smooth bases against scipy's, and their fit to a planted bend."""

import numpy as np
import pytest
from scipy import interpolate

from rodentspm.kernels.cosine import cosine_basis
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.models.basis_warp import fit_basis_warp, polynomial_basis, spline_basis
from rodentspm.registration.warp import Warp


def bend(points):
    return points + 0.4 * np.sin(points[[1, 2, 0]] / 2.5)


def mean_error(warp, fixed):
    """Measure how far (mm) the points that a warp reads truly lie from the fixed brain's voxels."""
    errors = bend(warp.positions(fixed.grid)) - fixed.grid.positions()
    return np.linalg.norm(errors, axis=0)[fixed.mask].mean()


def test_the_spline_basis_equals_scipys():
    knots = 4.0 * np.arange(-3, 7)
    expected = interpolate.BSpline.design_matrix(np.arange(13.0), knots, 3).toarray()
    np.testing.assert_allclose(spline_basis(13, 6), expected, atol=1e-12)


def test_the_polynomials_are_legendres():
    x = np.linspace(-1, 1, 9)
    np.testing.assert_allclose(polynomial_basis(9, 3).T, [x**0, x, (3 * x**2 - 1) / 2])


@pytest.mark.slow
@pytest.mark.parametrize("basis", [cosine_basis, spline_basis, polynomial_basis])
def test_each_basis_undoes_most_of_a_planted_bend(phantom, basis):
    fixed = prepare_brain(phantom(), "fixed")
    moving = prepare_brain(phantom(bend=bend), "moving")
    warp = fit_basis_warp(moving, fixed, np.eye(4), fixed.grid, (4, 4, 4), basis=basis)
    assert mean_error(warp, fixed) < mean_error(Warp.from_affine(np.eye(4), fixed.grid), fixed) / 2


def test_polynomials_of_the_first_degree_make_a_linear_displacement(phantom):
    fixed = prepare_brain(phantom(), "fixed")
    moving = prepare_brain(phantom(bend=bend), "moving")
    warp = fit_basis_warp(moving, fixed, np.eye(4), fixed.grid, (3, 3, 3), basis=polynomial_basis, degree=1)
    slopes = np.array(np.gradient(warp.displacement, axis=(1, 2, 3))).reshape(9, -1)
    assert np.abs(slopes).max() > 0.01
    assert np.ptp(slopes, axis=1).max() < 1e-5
