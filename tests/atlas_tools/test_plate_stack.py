"""Placing traced plates in stereotaxic coordinates."""

import numpy as np
import pytest

from rodentspm.atlas_tools.plate_stack import complete_zero_depths, stack_planes
from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume

VOXEL = 0.1  # mm
AP = np.array([-1.0, 0, 1])


def planes_with_a_square_from(*first_rows):
    planes = np.zeros((len(first_rows), 21, 40), np.int16)
    for plane, row in zip(planes, first_rows, strict=True):
        plane[12:17, row : row + 5] = 1
    return list(planes)


@pytest.fixture
def ball():
    """A brain whose every section is centred on z = -3."""
    grid = Grid.covering(np.array([[-3, -3, -6], [3, 3, 0]]), 0.25)
    x, y, z = grid.positions()
    return Volume(x**2 + y**2 + (z + 3) ** 2 < 2.6**2, grid)


def test_a_plate_with_no_landmark_follows_its_neighbours(ball):
    planes = planes_with_a_square_from(10, 14, 12)
    depths = complete_zero_depths(planes, AP, np.array([0.5, np.nan, 0.7]), VOXEL, ball)
    assert depths == pytest.approx([0.5, 0.9, 0.7], abs=1e-3)


def test_with_no_landmark_at_all_the_sections_lie_at_the_species_height(ball, caplog):
    planes = planes_with_a_square_from(10, 14, 12)
    depths = complete_zero_depths(planes, AP, np.full(3, np.nan), VOXEL, ball)
    centre_depths = VOXEL * np.array([12, 16, 14])
    assert depths - centre_depths == pytest.approx(-3, abs=0.01)
    assert "No plate has a landmark" in caplog.text


def test_stacked_planes_have_their_stereotaxic_coordinates():
    planes = planes_with_a_square_from(10, 14, 12)
    volume = stack_planes(planes, AP, np.array([0.5, 0.9, 0.7]), VOXEL, spacing=0.5)
    assert volume.data.shape == (5, 5, 5)
    assert volume.data.all()
    assert volume.grid.positions().mean(axis=(1, 2, 3)) == pytest.approx([0.4, 0, -0.7], abs=1e-5)
