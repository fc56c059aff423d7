import numpy as np
import pytest

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.volume import Frame, Volume

VALUES = np.arange(4 * 5 * 6, dtype="f4").reshape(4, 5, 6)
GRID = Grid(VALUES.shape, scaling(0.5))


@pytest.mark.parametrize(
    ("first", "second", "conflict"),
    [
        ("mouse", "mouse", False),
        ("mouse", "rat", True),
        ("mouse", None, False),
        ("scan#12ab", "copy#12ab", False),
        ("scan#12ab", "scan#34cd", True),
    ],
)
def test_frames_conflict_only_if_they_are_known_to_differ(first, second, conflict):
    assert Frame(first, "a").conflicts_with(Frame(second, "b")) == conflict
    assert Frame(second, "b").conflicts_with(Frame(first, "a")) == conflict


def test_moving_acts_on_world_coordinates_and_copies_nothing():
    moved = Volume(VALUES, GRID).moved(translation([1, 2, 3]))
    assert moved.data is VALUES
    np.testing.assert_array_equal(moved.grid.affine[:3, 3], (1, 2, 3))


def test_cropping_keeps_each_voxel_in_place_and_stops_at_the_edge():
    cropped = Volume(VALUES, GRID).cropped(np.array([1, -3, 2]), np.array([2, 1, 99]))
    np.testing.assert_array_equal(cropped.data, VALUES[1:3, :2, 2:])
    np.testing.assert_array_equal(cropped.grid.positions(), GRID.positions()[:, 1:3, :2, 2:])


def test_blank_slices_go_from_the_ends_but_not_from_within():
    values = VALUES.copy()
    values[0] = np.nan
    values[:, 2] = values[:, :, -1] = 0
    np.testing.assert_array_equal(Volume(values, GRID).without_blank_faces().data, values[1:, :, :-1])


def test_the_size_of_a_mask_is_the_side_of_an_equal_cube():
    mask = np.zeros(GRID.shape, bool)
    mask[:1, :2, :4] = True
    assert Volume(mask, GRID).cube_side() == pytest.approx(1)
