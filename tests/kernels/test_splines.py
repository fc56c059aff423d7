"""B-spline and sinc interpolation, against scipy's and a known wave."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.kernels.splines import sample_separable, sinc_table, spline_coefficients, spline_table


def interpolate_by_spline(values, positions, degree, wraps):
    wrap = (wraps, wraps, wraps)
    return sample_separable(spline_coefficients(values, degree, wrap), positions, spline_table(degree), wrap)


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.parametrize(("wraps", "mode"), [(False, "mirror"), (True, "grid-wrap")])
def test_b_splines_equal_scipys(degree, wraps, mode):
    random = np.random.default_rng(0)
    values = random.random((9, 10, 11), np.float32)
    positions = random.uniform(-2, 12, (3, 4, 20))
    expected = ndimage.map_coordinates(values, positions, order=degree, mode=mode)
    np.testing.assert_allclose(interpolate_by_spline(values, positions, degree, wraps), expected, atol=1e-4)


@pytest.mark.parametrize("degree", [6, 7])
def test_the_highest_degrees_pass_through_the_values_of_a_single_slice(degree):
    values = np.random.default_rng(0).random((8, 9, 1), np.float32)
    at_voxels = interpolate_by_spline(values, np.indices(values.shape), degree, False)
    np.testing.assert_allclose(at_voxels, values, atol=1e-4)


def test_a_windowed_sinc_follows_a_slow_wave_between_the_voxels():
    voxels = np.indices((16, 2, 2))
    wave = np.sin(2 * np.pi * voxels[0] / 8)
    sampled = sample_separable(wave, voxels + 0.3, sinc_table(6), (True, True, True))
    np.testing.assert_allclose(sampled, np.sin(2 * np.pi * (voxels[0] + 0.3) / 8), atol=3e-3)
