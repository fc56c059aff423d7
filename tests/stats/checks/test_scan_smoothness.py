import numpy as np
import pytest
from scipy import ndimage

from rodentspm.stats.checks.sample import sample_scans
from rodentspm.stats.checks.scan_smoothness import Neighbours

MASK = np.ones((48, 48, 48), bool)
FWHM = np.array([2.5, 6, 4])


@pytest.fixture(scope="module")
def noise():
    white = np.random.default_rng(0).standard_normal(MASK.shape)
    return ndimage.gaussian_filter(white, FWHM / np.sqrt(8 * np.log(2)), mode="wrap")


def test_smoothed_noise_has_its_kernels_width_along_each_axis(noise):
    assert Neighbours.within(MASK).smoothness(noise[MASK]) == pytest.approx(FWHM, rel=0.05)


def test_missing_values_are_passed_over_and_a_flat_scan_has_no_smoothness(noise):
    neighbours = Neighbours.within(MASK)
    with_gap = np.where(np.indices(MASK.shape)[0] < 15, np.nan, noise)
    assert neighbours.smoothness(with_gap[MASK]) == pytest.approx(FWHM, rel=0.06)
    assert np.isnan(neighbours.smoothness(np.ones(MASK.size))).all()


def test_a_sample_holds_each_scans_laplacian():
    bowl = np.square(np.indices(MASK.shape)).sum(axis=0) * 1.0
    sample = sample_scans([bowl[MASK], 2 * bowl[MASK]], MASK, 2)
    assert np.unique(sample.detail, axis=1).ravel().tolist() == [6, 12]
    assert sample.values.shape[1] < MASK.size
