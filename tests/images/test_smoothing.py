import numpy as np
import pytest
from scipy import integrate, ndimage, stats

from rodentspm.images.grid import Grid, translation
from rodentspm.images.resampling import resample
from rodentspm.images.smoothing import smooth, smoothing_kernel
from rodentspm.images.volume import Volume

SIGMA_PER_FWHM = 1 / 2.354820045


@pytest.mark.parametrize("fwhm", [0.8, 3, 7.5])
def test_the_kernel_is_a_gaussian_convolved_with_a_triangle(fwhm):
    sigma = fwhm * SIGMA_PER_FWHM
    taps = range(-round(6 * sigma), round(6 * sigma) + 1)
    direct = [
        integrate.quad(lambda t, x=x: (1 - abs(t)) * stats.norm.pdf(x - t, 0, sigma), -1, 1)[0] for x in taps
    ]
    np.testing.assert_allclose(smoothing_kernel(fwhm), direct / np.sum(direct), atol=1e-7)


def test_widths_are_in_millimetres_along_each_axis():
    point = np.zeros((41, 41, 41), "f4")
    point[20, 20, 20] = 1
    voxel = np.array([0.1, 0.3, 0.2])
    fwhm = np.array([0.5, 0.9, 0])
    blurred = smooth(Volume(point, Grid(point.shape, np.diag([*voxel, 1]))), fwhm).data
    variances = [(blurred * (index - 20) ** 2).sum() for index in np.indices(point.shape)]
    triangle = np.array([1 / 6, 1 / 6, 0])
    np.testing.assert_allclose(variances, (fwhm / voxel * SIGMA_PER_FWHM) ** 2 + triangle, atol=1e-3)


def test_missing_voxels_neither_spread_nor_dim_their_neighbours():
    values = np.full((9, 9, 9), 7, "f4")
    values[:4] = np.nan
    volume = Volume(values, Grid(values.shape, np.eye(4)))
    np.testing.assert_allclose(smooth(volume, 3).data, values, rtol=1e-5)
    shifted = resample(volume, Grid(values.shape, translation(np.full(3, -0.3))))
    np.testing.assert_allclose(shifted.data, values, rtol=1e-5)


def test_a_width_of_zero_changes_nothing():
    values = np.random.default_rng(0).random((4, 5, 6), "f4")
    np.testing.assert_array_equal(smooth(Volume(values, Grid(values.shape, np.eye(4))), 0).data, values)


@pytest.mark.parametrize("slice_count", [1, 3, 20])
def test_a_slabs_end_slices_keep_their_level(slice_count):
    slab = np.full((21, 21, slice_count), 5, "f4")
    smoothed = smooth(Volume(slab, Grid(slab.shape, np.eye(4))), 3).data
    np.testing.assert_allclose(smoothed[10, 10], 5, rtol=1e-5)
    assert smoothed[0, 10].max() < 3.5


def test_the_outside_of_the_image_counts_as_zero_but_beyond_the_end_slices():
    values = np.random.default_rng(0).random((7, 8, 9), "f4")
    expected = values
    for axis in range(3):
        expected = ndimage.convolve1d(expected, smoothing_kernel(2.5), axis, mode="constant")
    volume = Volume(values, Grid(values.shape, np.eye(4)))
    np.testing.assert_allclose(smooth(volume, 2.5, keep_end_slices=False).data, expected, atol=1e-6)
    within = ndimage.convolve1d(np.ones(9), smoothing_kernel(2.5), mode="constant")
    np.testing.assert_allclose(smooth(volume, 2.5).data, expected / within, atol=1e-6)
