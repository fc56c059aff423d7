"""The simulated sections show the fibres that other tests take as planted."""

import numpy as np
import pytest

from rodentspm.simulation.blocks import ANGLES, FIBRES, BlockSimulator


@pytest.fixture(scope="module")
def simulator():
    return BlockSimulator(0)


def test_a_straight_section_shows_the_fibres_as_they_lie_in_the_animal(simulator):
    cut = simulator.cut(-1, 0.2, distortion=0, askew=False)
    fibres = simulator.fibre_map(cut)
    in_left_side = fibres.any(axis=0) & (cut.atlas[0, 0] < 0)
    x, y, z = FIBRES[0]
    assert in_left_side.any()
    np.testing.assert_allclose(fibres[:, in_left_side].T - (x, z, -y), 0, atol=1e-6)


def test_the_phase_of_a_polarised_series_is_the_fibres_direction(simulator):
    cut = simulator.cut(-1, 0.2)
    right, up, _ = simulator.fibre_map(cut)
    has_fibres = right != 0
    # The first harmonic of sin(2 (angle - direction)) has the phase -2 direction - 90 degrees.
    series = simulator.polarised(cut)
    harmonic = np.fft.fft(series, axis=0)[1]
    errors = np.angle(1j * harmonic * (right + 1j * up) ** 2)[has_fibres]
    assert len(series) == ANGLES
    assert np.abs(errors).max() < 0.1
