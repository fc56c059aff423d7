import numpy as np
import pytest
from scipy import ndimage

from rodentspm.images.grid import Grid, scaling, transform_field, translation
from rodentspm.images.resampling import Sinc, Spline, average_over_blocks, blur_to, push, resample, sample_at
from rodentspm.images.volume import Volume

VALUES = np.random.default_rng(0).random((12, 11, 10), "f4")
GRID = Grid(VALUES.shape, translation([1, -2, 3]) @ scaling([0.2, 0.3, 0.4]))
VOLUME = Volume(VALUES, GRID)
INNER_GRID = Grid((5, 5, 5), GRID.affine @ translation([2.13, 1.71, 2.37]) @ scaling([1.3, 1.1, 0.9]))


def shifted(grid, voxels):
    return Grid(grid.shape, grid.affine @ translation(voxels))


@pytest.mark.parametrize(("interpolation", "order"), [("nearest", 0), ("linear", 1), (Spline(3), 3)])
def test_a_grid_and_its_positions_give_what_scipy_gives(interpolation, order):
    indices = INNER_GRID.positions(GRID.to_voxels)
    expected = ndimage.map_coordinates(VALUES, indices, order=order, mode="mirror")
    np.testing.assert_allclose(resample(VOLUME, INNER_GRID, interpolation).data, expected, atol=2e-3)
    np.testing.assert_allclose(sample_at(VOLUME, INNER_GRID.positions(), interpolation), expected, atol=2e-3)


@pytest.mark.parametrize("interpolation", ["nearest", "linear", "labels", Spline(4), Sinc(3)])
def test_a_shift_by_whole_voxels_moves_the_values_and_fills_the_rest(interpolation):
    moved = resample(VOLUME, shifted(GRID, [2, 0, 0]), interpolation, fill=7).data
    np.testing.assert_allclose(moved[:-2], VALUES[2:], atol=1e-4)
    np.testing.assert_array_equal(moved[-2:], 7)


def test_no_fill_extends_the_edge():
    moved = resample(VOLUME, shifted(GRID, [3, 0, 0]), fill=None).data
    np.testing.assert_allclose(moved[-1], VALUES[-1], atol=1e-5)


def test_a_position_of_nan_gets_the_fill():
    assert sample_at(VOLUME, np.full((3, 1, 1, 1), np.nan, "f4"), fill=7).item() == 7


def test_a_wrapping_spline_repeats_the_image():
    moved = resample(VOLUME, shifted(GRID, [3, 0, 0]), Spline(3, wrap=(True, False, False))).data
    np.testing.assert_allclose(moved, np.roll(VALUES, -3, axis=0), atol=1e-4)


@pytest.mark.parametrize("interpolation", [Spline(3), Sinc(3)])
def test_a_wide_kernel_neither_spreads_a_missing_voxel_nor_rings(interpolation):
    values = np.full(GRID.shape, 5, "f4")
    values[6, 5, 5] = np.nan
    moved = resample(Volume(values, GRID), shifted(GRID, [0.2, 0, 0]), interpolation).data
    np.testing.assert_allclose(moved, values, rtol=1e-4)


def test_the_label_with_the_largest_share_beats_the_nearest():
    labels = np.full((2, 2, 2), 9, "u1")
    labels[0, 0, 0] = 4
    volume = Volume(labels, Grid(labels.shape, np.eye(4)))
    position = np.full((3, 1, 1, 1), 0.3, "f4")  # the nearest voxel has 0.7 ** 3 = 0.34 of the weight
    assert sample_at(volume, position, "nearest").item() == 4
    assert sample_at(volume, position, "labels").item() == 9


def test_pushing_is_the_transpose_of_sampling_and_keeps_the_total():
    amounts = np.random.default_rng(1).random(INNER_GRID.shape, "f4")
    positions = INNER_GRID.positions()
    pushed = push(amounts, positions, GRID)
    assert pushed.sum() == pytest.approx(amounts.sum(), rel=1e-5)
    assert (pushed * VALUES).sum() == pytest.approx((amounts * sample_at(VOLUME, positions)).sum(), rel=1e-5)


def test_what_is_pushed_beyond_the_grid_is_lost():
    half_outside = transform_field(GRID.affine, np.float32([-0.5, 1, 1]).reshape(3, 1, 1, 1))
    assert push(np.ones(1), half_outside, GRID).sum() == pytest.approx(0.5, abs=1e-5)


def test_blurring_adds_the_width_that_the_voxels_lack():
    point = np.zeros((21, 21, 21), "f4")
    point[10, 10, 10] = 1
    volume = Volume(point, Grid(point.shape, scaling(0.1)))
    assert blur_to(volume, 0.105) is volume
    profile = blur_to(volume, 0.4).data.sum(axis=(1, 2))
    variance = (profile * (np.arange(21) - 10) ** 2).sum()
    assert 8 * np.log(2) * variance == pytest.approx(4**2 - 1, rel=0.03)


def test_coarsening_averages_blocks_around_their_centres():
    grid = Grid((13, 12, 4), scaling([0.1, 0.1, 0.3]))
    x, y, z = grid.positions()
    coarse = average_over_blocks(Volume(x + 2 * y + 3 * z, grid), most_voxels=64)
    assert coarse.grid.shape == (4, 4, 4)
    x, y, z = coarse.grid.positions()
    np.testing.assert_allclose(coarse.data, x + 2 * y + 3 * z, atol=1e-5)
