"""The smoothing by which a stack's slow drift is told from each section's own error."""

import numpy as np
import pytest

from rodentspm.sections.alignment.drift import robust_smooth

PLACES = np.arange(40.0)


def test_a_steady_drift_is_followed_between_the_measured_sections_away_from_the_ends():
    drift = np.c_[0.02 * PLACES, 3 - 0.5 * PLACES]
    smooth = robust_smooth(PLACES[::2], drift[::2], np.ones(20), PLACES, sigma=2)
    np.testing.assert_allclose(smooth[14:-14], drift[14:-14], atol=0.01)


def test_one_false_measurement_hardly_bends_the_stack():
    measured = 0.05 * np.random.default_rng(0).standard_normal((40, 1))
    measured[20] = 10
    assert np.abs(robust_smooth(PLACES, measured, np.ones(40), PLACES, sigma=2)).max() < 0.1


def test_a_long_gap_takes_the_values_at_its_ends():
    smooth = robust_smooth(
        np.array([0.0, 1000]), np.array([[1.0], [5]]), np.ones(2), np.array([100.0, 900]), 1
    )
    assert smooth.ravel() == pytest.approx([1, 5], rel=1e-3)
