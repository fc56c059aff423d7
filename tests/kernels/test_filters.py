"""Separable filters, against scipy's."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage

from rodentspm.kernels.filters import box_mean, convolve, gaussian

shapes = st.tuples(*[st.integers(1, 9)] * 3)
seeds = st.integers(0, 2**32 - 1)


@given(shapes, st.tuples(*[st.integers(0, 6)] * 3), st.booleans(), seeds)
def test_convolution_equals_scipys(shape, radii, extend, seed):
    random = np.random.default_rng(seed)
    expected = values = random.random((2, *shape))
    kernels = [half + half[::-1] for half in (random.random(2 * radius + 1) for radius in radii)]
    for axis, kernel in enumerate(kernels, 1):
        expected = ndimage.convolve1d(expected, kernel, axis, mode="nearest" if extend else "constant")
    np.testing.assert_allclose(convolve(values, kernels, extend=extend), expected, rtol=1e-5)


@pytest.mark.parametrize(("extend", "mode"), [(False, "constant"), (True, "nearest")])
def test_the_gaussian_equals_scipys_cut_at_two_and_a_half_sigmas(extend, mode):
    values = np.random.default_rng(0).random((9, 10, 11))
    expected = ndimage.gaussian_filter(values, (0.7, 0, 2), mode=mode, radius=(2, 0, 5))
    np.testing.assert_allclose(gaussian(values, np.array([0.7, 0, 2]), extend=extend), expected, rtol=1e-5)


def test_the_box_mean_equals_scipys():
    values = np.random.default_rng(0).random((6, 7, 8))
    expected = ndimage.uniform_filter(values, 5, mode="nearest")
    np.testing.assert_allclose(box_mean(values, 2), expected, rtol=1e-5)
