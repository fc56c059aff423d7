import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.stats.model import scaling


def test_the_global_is_the_mean_above_an_eighth_of_the_mean():
    values = np.array([0, 0.9, 1.1, 30, np.nan, np.inf])  # the finite mean is 8
    assert scaling.global_voxels(values).tolist() == [False, False, True, True, False, False]
    assert scaling.spm_global(values, "scan") == pytest.approx(15.55)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_image_has_no_global(value):
    with pytest.raises(InputError, match="m1 is blank"):
        scaling.spm_global(np.full(8, value), "m1")


def test_means_count_each_voxel_once_across_slabs(store_of, make_noise, monkeypatch):
    monkeypatch.setattr("rodentspm.stats.model.scan_store.SLAB_VALUES", 1)
    scans = make_noise(3)
    mask = scans[0] > 0
    expected = scans[:, mask].mean(axis=1, dtype=float)
    np.testing.assert_allclose(scaling.means_inside(store_of(scans), mask), expected)


def test_factors_bring_each_global_to_fifty():
    assert scaling.proportional_factors(np.array([25.0, 200.0]), ["a", "b"]).tolist() == [2, 0.25]


def test_globals_that_are_not_positive_are_named():
    with pytest.raises(InputError, match=r"'b', 'c' cannot be scaled.*`scaling='none'`"):
        scaling.proportional_factors(np.array([1, 0, np.nan]), ["a", "b", "c"])


def test_negative_noise_in_the_background_may_be_scaled():
    background = np.random.default_rng(0).standard_normal(900)
    scaling.require_positive(np.r_[background, np.full(100, 100.0)], "scan")


def test_a_signed_image_may_not_be_scaled():
    values = np.array([0, 0, 5, 5, 5, -5])
    with pytest.raises(InputError, match=r"25% of its signal.*Use `scaling='none'`, as for"):
        scaling.require_positive(values, "scan")
    with pytest.raises(InputError, match="Leave it out, as for"):
        scaling.require_positive(values, "scan", "Leave it out")
