import numpy as np
import pytest
from hypothesis import given, strategies as st

from rodentspm.stats.checks.outliers import can_find_outliers, find_outliers
from rodentspm.stats.design.matrix import Design

VOXELS = 4000
GROUPS = ["ko"] * 6 + ["wt"] * 6
DESIGN = Design(np.repeat(np.eye(2), 6, axis=0), ("ko", "wt"))
ANATOMY = np.random.default_rng(99).uniform(80, 120, VOXELS)


def scans(seed=0):
    return ANATOMY + np.random.default_rng(seed).standard_normal((12, VOXELS))


def named(values, design=DESIGN, groups=GROUPS):
    return sorted(outlier.scan for outlier in find_outliers(values, design, groups))


@given(st.integers(0, 11), st.integers(0, 1000), st.floats(0.01, 100))
def test_a_patch_of_lost_signal_names_its_scan_alone_in_any_units(scan, seed, unit):
    values = scans(seed)
    values[scan, :100] *= 0.8
    assert named(unit * values) == [scan]


def test_two_scans_with_the_same_fault_do_not_hide_each_other():
    values = scans()
    values[[1, 4], :200] -= 20
    assert named(values) == [1, 4]


def test_a_noisy_scan_is_said_to_have_so_many_times_the_residuals():
    values = scans()
    values[7] = ANATOMY + 4 * (values[7] - ANATOMY)
    (outlier,) = find_outliers(values, DESIGN, GROUPS)
    assert outlier.scan == 7
    assert outlier.times == pytest.approx(4, rel=0.25)


def test_an_effect_a_more_variable_group_and_each_scans_gain_are_no_outliers():
    alarms = 0
    for seed in range(100):
        values = scans(seed)
        values[:6] = ANATOMY + 3 * (values[:6] - ANATOMY)
        values[:6, :500] += 30
        alarms += bool(named(values * np.random.default_rng(seed).normal(1, 0.1, (12, 1))))
    assert alarms <= 1


def test_a_scan_in_the_wrong_group_is_said_to_resemble_the_other():
    values = scans()
    values[1:6, :500] += 10
    (outlier,) = find_outliers(values, DESIGN, GROUPS)
    assert (outlier.scan, outlier.resembles) == (0, "wt")


def test_a_wrong_dose_is_an_outlier_in_level():
    gains = np.random.default_rng(0).normal(1, 0.05, (12, 1))
    gains[3] = 1.7
    (outlier,) = find_outliers(scans() * gains, DESIGN, GROUPS)
    assert (outlier.scan, outlier.in_level) == (3, True)


@pytest.mark.parametrize("scan", [2, 8])
def test_of_a_pair_with_equal_residuals_the_spoilt_scan_is_named(scan):
    matrix = np.c_[DESIGN.matrix, np.tile(np.eye(6), (2, 1))]
    paired = Design(matrix, tuple("abcdefgh"), ("condition",) * 2 + ("block",) * 6)
    values = scans()
    values[scan, :200] -= 20
    assert named(values, paired) == [scan]


def test_two_against_two_are_too_few_to_judge():
    assert not can_find_outliers(Design(np.repeat(np.eye(2), 2, axis=0), ("a", "b")))
    assert can_find_outliers(Design(np.repeat(np.eye(2), 3, axis=0), ("a", "b")))
