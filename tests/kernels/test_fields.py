"""Gradients and displacement fields, against closed forms."""

import numpy as np
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm.kernels.fields import accelerate, compose, determinant, invert, weighted_gradient

seeds = st.integers(0, 2**32 - 1)


@given(seeds)
def test_the_determinant_of_a_linear_map_is_its_matrixs(seed):
    matrix = np.random.default_rng(seed).normal(size=(3, 3))
    positions = np.tensordot(matrix, np.indices((3, 4, 5)), 1)
    np.testing.assert_allclose(determinant(positions), np.linalg.det(matrix), atol=1e-9)


def test_the_gradient_of_a_ramp_is_its_slope_times_the_weight_and_zero_on_the_faces():
    ramp = np.tensordot([1, -2, 3], np.indices((5, 6, 7)), 1).astype("f4")
    weight = np.random.default_rng(0).random(ramp.shape, np.float32)
    expected = np.multiply.outer([1, -2, 3], np.pad(weight[1:-1, 1:-1, 1:-1], 1))
    np.testing.assert_allclose(weighted_gradient(ramp, weight), expected, rtol=1e-6)


def test_composition_moves_by_the_inner_field_first():
    voxels = np.indices((6, 6, 6), np.float32)
    stretch = 0.1 * voxels
    shift = np.ones_like(voxels)
    inside = np.s_[:, :-1, :-1, :-1]
    np.testing.assert_allclose(compose(stretch, shift)[inside], (1 + 0.1 * (voxels + 1))[inside], atol=1e-6)
    np.testing.assert_allclose(compose(shift, stretch), 1 + 0.1 * voxels, atol=1e-6)


def test_a_step_keeps_some_of_the_last_and_is_shortened_where_it_is_long():
    random = np.random.default_rng(0)
    step, force = random.standard_normal((2, 3, 4, 5, 6), np.float32) / 2
    gain = random.random((4, 5, 6), np.float32)
    uncapped = 0.3 * step + gain * force
    expected = uncapped * np.minimum(1, 0.6 / np.linalg.norm(uncapped, axis=0))
    accelerate(step, force, gain, 0.3, 0.6)
    np.testing.assert_allclose(step, expected, rtol=1e-4, atol=1e-6)


def test_the_inverse_finds_the_points_that_a_field_moved():
    displacement = 1.5 * np.sin(np.indices((12, 12, 12))[[1, 2, 0]] / 3)
    points = np.random.default_rng(0).uniform(1, 10, (3, 50))
    moved = points + [ndimage.map_coordinates(component, points, order=1) for component in displacement]
    np.testing.assert_allclose(invert(displacement, moved), points, atol=3e-3)


def test_the_inverse_is_nan_beyond_the_field_unless_that_is_extended():
    shift = np.full((3, 4, 4, 4), 2.0)
    target = np.array([[20.0], [3], [3]])
    assert np.isnan(invert(shift, target)).all()
    np.testing.assert_allclose(invert(shift, target, extend=True), target - 2, atol=1e-3)
