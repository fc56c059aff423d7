import numpy as np
import pytest

from rodentspm.images.gaps import fill_from_nearest, fill_lost_planes, interpolate_missing

RAMP = np.tensordot([1.0, 10, 100], np.indices((7, 7, 7)), 1) + 1


@pytest.mark.parametrize("axis", range(3))
def test_lost_planes_of_a_ramp_are_restored_along_their_axis(axis):
    values = RAMP.copy()
    np.moveaxis(values, axis, 0)[[1, 3, 4]] = np.nan
    np.testing.assert_allclose(fill_lost_planes(values), RAMP)
    assert np.isnan(values).sum() == 3 * 7 * 7


def test_each_column_is_interpolated_by_itself_and_an_open_end_becomes_zero():
    random = np.random.default_rng(0)
    values = random.random((9, 4, 4))
    values[random.random(values.shape) < 0.4] = np.nan

    def interpolate(column):
        known = np.flatnonzero(~np.isnan(column))
        return np.interp(np.arange(9), known, column[known], left=0, right=0)

    np.testing.assert_allclose(interpolate_missing(values, 0), np.apply_along_axis(interpolate, 0, values))


def test_an_outer_plane_or_a_hole_is_no_lost_plane():
    values = RAMP.copy()
    values[0] = values[3, 3, 3] = np.nan
    assert fill_lost_planes(values) is values


def test_a_missing_value_comes_from_the_nearest():
    values = np.array([0, 1, 0, 0, 2, 0])
    np.testing.assert_array_equal(fill_from_nearest(values, values == 0), [1, 1, 1, 2, 2, 2])
