"""The simulated films have the geometry and the response that other tests take as planted."""

import numpy as np
import pytest

from rodentspm.simulation.films import STANDARDS, FilmSimulator

PIXEL_SIZE = 0.1  # mm


@pytest.fixture(scope="module")
def simulator():
    return FilmSimulator(0, PIXEL_SIZE)


def test_a_sections_matrix_is_rigid_and_puts_the_brain_on_the_midline(simulator):
    (section,) = simulator.sections(np.array([-1.0]))
    linear = section.matrix[:, :2]
    np.testing.assert_allclose(linear @ linear.T, PIXEL_SIZE**2 * np.eye(2), atol=1e-12)
    row, column = np.argwhere(section.activity > 50).mean(axis=0)
    x, _ = section.matrix @ (column, row, 1)
    assert x == pytest.approx(0, abs=0.3)


def test_the_film_darkens_with_each_standard_and_saturates(simulator):
    strip = simulator.standards()
    grey = simulator.expose(strip, specks=0)
    levels = np.array([grey[strip == activity].mean() for activity in STANDARDS])
    density_per_activity = np.diff(-np.log10(levels)) / np.diff(STANDARDS)
    assert (density_per_activity > 0).all()
    assert (np.diff(density_per_activity) < 0).all()
