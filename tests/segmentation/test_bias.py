"""The bias field's basis, on a planted field."""

import numpy as np
import pytest

from rodentspm.images.grid import Grid, scaling
from rodentspm.segmentation.bias import BiasBasis

GRID = Grid((12, 16, 10), scaling(0.5))


def random_coefficients(basis):
    return np.random.default_rng(0).standard_normal(basis.shape)


def test_the_cosines_are_no_finer_than_the_width():
    assert BiasBasis(GRID, fwhm=4, regularisation=1e-3, brain_size=5).shape == (3, 4, 3)


def test_one_step_on_a_quadratic_finds_the_planted_field_but_not_its_constant():
    basis = BiasBasis(GRID, fwhm=4, regularisation=0, brain_size=5)
    planted = random_coefficients(basis)
    step = basis.step(np.zeros(basis.shape), basis.field(planted), np.ones(GRID.shape))
    planted[0, 0, 0] = 0
    np.testing.assert_allclose(step, planted, atol=1e-5)


def test_with_no_data_a_step_removes_all_that_is_penalised():
    basis = BiasBasis(GRID, fwhm=4, regularisation=1e-3, brain_size=5)
    start = random_coefficients(basis)
    step = basis.step(start, np.zeros(GRID.shape), np.zeros(GRID.shape))
    assert basis.penalty(start) > 1
    assert basis.penalty(start + step) == pytest.approx(0, abs=1e-12)


def test_the_field_is_the_same_on_a_finer_grid():
    basis = BiasBasis(GRID, fwhm=4, regularisation=1e-3, brain_size=5)
    coefficients = random_coefficients(basis)
    finer = basis.field_on(coefficients, Grid((24, 32, 20), scaling(0.25)))
    np.testing.assert_allclose(finer[::2, ::2, ::2], basis.field(coefficients), atol=1e-6)
