"""The measures of coregistration, against closed forms and finite differences."""

import numpy as np
import pytest

from rodentspm.registration.information import BINS, bin_positions, correlation, information


def test_independent_images_share_no_information():
    counts = np.outer(*np.random.default_rng(0).random((2, BINS)))
    values = [information(counts, cost)[0] for cost in ("mi", "nmi", "ecc")]
    np.testing.assert_allclose(values, (0, 1, 0), atol=1e-4)


def test_two_equal_and_distinct_tissues_share_one_bit():
    counts = np.zeros((BINS, BINS))
    counts[8, 24] = counts[24, 8] = 100
    assert information(counts, "mi")[0] == pytest.approx(np.log(2), abs=1e-4)


@pytest.mark.parametrize("cost", ["mi", "nmi", "ecc"])
def test_the_derivative_predicts_the_effect_of_moving_a_count(cost):
    counts = np.random.default_rng(0).random((BINS, BINS)) + 20 * np.eye(BINS)
    move = np.zeros_like(counts)
    move[5, 9] = -1e-3
    move[5, 5] = 1e-3
    rise = (information(counts + move, cost)[0] - information(counts - move, cost)[0]) / 2
    assert np.sum(information(counts, cost)[1] * move) == pytest.approx(rise, rel=1e-4)


def test_correlation_and_its_derivative_equal_numpys():
    fixed, moving = np.random.default_rng(0).random((2, 20))
    value, derivative = correlation(fixed, moving)
    assert value == pytest.approx(np.corrcoef(fixed, moving)[0, 1])
    expected = [(np.corrcoef(fixed, moving + nudge)[0, 1] - value) / 1e-6 for nudge in 1e-6 * np.eye(20)]
    np.testing.assert_allclose(derivative, expected, atol=1e-5)


def test_every_value_has_a_bin_above_it_to_share_with():
    positions, width = bin_positions(np.array([-5.0, 10, 15, 20, 99]), np.array([10.0, 20]))
    np.testing.assert_allclose(positions, np.array([0, 0, 0.5, 1, 1]) * (BINS - 1), atol=0.01)
    assert positions.max() < BINS - 1
    assert width == pytest.approx(10 / (BINS - 1), rel=1e-3)
