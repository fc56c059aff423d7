"""The simulated mice have the properties that other tests take as planted."""

import numpy as np
import pytest

from rodentspm.simulation.mice import MouseSimulator


def simulator(seed=0):
    return MouseSimulator(seed, voxel_size=0.5)


def test_a_seed_repeats_its_animals_and_a_gain_changes_only_the_signal():
    plain = simulator().scan()
    brighter = simulator().scan(gain=2)
    np.testing.assert_array_equal(plain.truth, brighter.truth)
    assert brighter.image.get_fdata().sum() / plain.image.get_fdata().sum() == pytest.approx(2, rel=0.01)


def test_a_shrunken_ball_loses_the_share_of_its_volume_that_was_asked():
    centre = np.array([0, -2, -3.5])
    radius = 3.0

    def voxels_in_ball(scan):
        return np.count_nonzero(np.linalg.norm(scan.truth.T - centre, axis=-1) < radius)

    shrunken = simulator().scan(shrink=(centre, radius, 0.3))
    assert voxels_in_ball(shrunken) / voxels_in_ball(simulator().scan()) == pytest.approx(0.7, abs=0.03)


def test_lost_grey_matter_becomes_fluid():
    sound = simulator().head().tissues
    atrophied = simulator().head(loss=0.25).tissues
    np.testing.assert_allclose(atrophied["grey"], 0.75 * sound["grey"], atol=1e-5)
    np.testing.assert_allclose(atrophied["csf"], sound["csf"] + 0.25 * sound["grey"], atol=1e-5)
