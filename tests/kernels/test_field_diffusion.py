"""Smoothing a field by diffusion, against scipy's filters."""

import numpy as np
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm.kernels.diffusion import diffuse


def test_even_stiffness_gives_the_three_point_filter_of_that_variance():
    field = np.random.default_rng(0).standard_normal((3, 6, 7, 8), np.float32)
    expected = field
    for axis in (1, 2, 3):
        expected = ndimage.convolve1d(expected, [0.245, 0.51, 0.245], axis, mode="nearest")
    np.testing.assert_allclose(diffuse(field, np.ones((6, 7, 8), np.float32), 0.7), expected, atol=1e-5)


def test_nothing_crosses_a_layer_with_no_stiffness():
    field = np.zeros((3, 4, 9, 4), np.float32)
    field[:, :, 5:] = 1
    stiffness = np.ones((4, 9, 4), np.float32)
    stiffness[:, 4] = 0
    np.testing.assert_array_equal(diffuse(field.copy(), stiffness, 2.0), field)


@given(shape=st.tuples(*[st.integers(1, 5)] * 3), sigma=st.floats(0, 2), seed=st.integers(0, 100))
def test_diffusion_keeps_each_components_sum_and_range(shape, sigma, seed):
    random = np.random.default_rng(seed)
    field = random.random((3, *shape), np.float32)
    smoothed = diffuse(field.copy(), random.random(shape, np.float32), sigma)
    np.testing.assert_allclose(smoothed.sum(axis=(1, 2, 3)), field.sum(axis=(1, 2, 3)), rtol=1e-4)
    assert field.min() - 1e-5 <= smoothed.min() and smoothed.max() <= field.max() + 1e-5
