"""The steps between plates, and the shapes between them."""

import numpy as np
import pytest

from rodentspm.plates.shapes import interpolate_shapes, steps_between
from rodentspm.registration.quality import overlap

RADIUS = np.hypot(*(np.indices((61, 61)) - 30))


def disc(radius):
    return (radius > RADIUS).astype(int)


def test_between_two_discs_lies_the_disc_of_the_mean_radius():
    between = interpolate_shapes([disc(10), disc(20)], np.array([0, 1]), np.array([0.5]))
    assert overlap(between[:, 0] > 0, RADIUS < 15)[0] > 0.97


def test_each_plate_comes_back_at_its_own_position_and_beyond_the_ends():
    planes = [disc(10), disc(20) + disc(5), 3 * disc(8)]
    volume = interpolate_shapes(planes, np.array([0, 1, 4]), np.array([-1, 0, 1, 4, 5]))
    np.testing.assert_array_equal(volume.swapaxes(0, 1), [planes[0], *planes, planes[2]])


def test_a_region_that_the_next_plate_lacks_shrinks_and_ends_before_it():
    volume = interpolate_shapes([disc(25) + disc(8), disc(25)], np.array([0, 1]), np.linspace(0, 0.9, 10))
    areas = (volume == 2).sum(axis=(0, 2))
    assert (np.diff(areas) <= 0).all()
    assert areas[2] > 0
    assert areas[-1] == 0


def test_planted_steps_between_plates_are_found():
    plane = disc(15) + disc(6)
    planes = [np.roll(plane, shift, axis=1) for shift in (0, 4, -3)]
    assert steps_between(planes) == pytest.approx([0, 4, -7], abs=0.01)


def test_plates_with_no_region_in_common_have_no_step():
    assert steps_between([disc(10), 2 * np.roll(disc(10), 5, axis=1)]) == pytest.approx([0, 0])
