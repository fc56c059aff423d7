import numpy as np
import pytest
from hypothesis import given, strategies as st
from skimage.measure import euler_number

from rodentspm import InputError
from rodentspm.stats.model.scan_store import Slab
from rodentspm.stats.model.smoothness import SmoothnessEstimator, resel_counts


def smoothness_of(residuals):
    """Estimate the smoothness of residuals (scans, X, Y, Z) that have lost no degree of freedom."""
    mask = np.ones(residuals.shape[1:], bool)
    values = residuals.reshape(len(residuals), -1)
    estimator = SmoothnessEstimator(mask, len(values), len(values))
    estimator.add(Slab(np.arange(mask.size), values, mask.size), values, np.square(values).mean(axis=0))
    return estimator.result()


def test_plane_waves_have_the_smoothness_of_their_closed_form():
    # A sine and a cosine along each axis: the gradients' covariance is diagonal, with 4 sin(k / 2)^2 / 3.
    frequencies = np.array([0.2, 0.3, 0.5])
    phases = np.indices((5, 6, 7)) * frequencies.reshape(3, 1, 1, 1)
    smoothness = smoothness_of(np.r_[np.sin(phases), np.cos(phases)])
    expected = np.sqrt(4 * np.log(2) / (4 * np.sin(frequencies / 2) ** 2 / 3))
    np.testing.assert_allclose(smoothness.fwhm, expected)
    np.testing.assert_allclose(smoothness.resels_per_voxel[:-1, :-1, :-1], 1 / expected.prod())
    assert np.isnan(smoothness.resels_per_voxel[-1]).all()


def test_each_voxels_variance_does_not_matter(make_noise):
    residuals = make_noise(8, sigma=1).astype(float)
    deviations = np.random.default_rng(1).uniform(1, 100, residuals.shape[1:])
    np.testing.assert_allclose(smoothness_of(residuals * deviations).fwhm, smoothness_of(residuals).fwhm)


def test_a_single_plane_is_refused():
    with pytest.raises(InputError, match="too thin"):
        SmoothnessEstimator(np.ones((9, 9, 1), bool), 8, 7)


def test_residuals_that_are_the_same_everywhere_are_refused():
    with pytest.raises(InputError, match="do not vary from voxel to voxel"):
        smoothness_of(np.array([1.0, -1, 2, -2]).reshape(4, 1, 1, 1) * np.ones((3, 3, 3)))


@given(st.integers(0, 1000))
def test_the_first_resel_count_is_the_euler_number(seed):
    mask = np.random.default_rng(seed).random((5, 6, 4)) < 0.6
    assert resel_counts(mask, np.full(3, 2.0))[0] == euler_number(mask, connectivity=1)


@pytest.mark.slow
@given(st.tuples(*[st.integers(1, 8)] * 3), st.tuples(*[st.floats(1, 6)] * 3))
def test_a_boxs_resels_are_its_lengths_areas_and_volume(shape, fwhm):
    a, b, c = (np.array(shape) - 1) / fwhm
    counts = resel_counts(np.pad(np.ones(shape, bool), 1), np.array(fwhm))
    np.testing.assert_allclose(counts, [1, a + b + c, a * b + b * c + a * c, a * b * c], atol=1e-9)
