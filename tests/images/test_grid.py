import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import (
    FROM_ONE_BASED,
    Grid,
    bounding_box,
    transform_field,
    transform_points,
    transform_vectors,
    translation,
)

# Oblique, and mirrored along its first axis.
AFFINE = nib.affines.from_matvec(
    Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix() * (-0.1, 0.2, 0.4), (3, -8, 5)
)
GRID = Grid((7, 6, 5), AFFINE)


def test_points_and_fields_move_as_in_nibabel_and_vectors_are_not_shifted():
    field = np.random.default_rng(0).normal(size=(3, 2, 3, 4)).astype("f4")
    expected = nib.affines.apply_affine(AFFINE, field.T)
    np.testing.assert_allclose(transform_points(AFFINE, field.T), expected)
    np.testing.assert_allclose(transform_field(AFFINE, field).T, expected, atol=1e-5)
    np.testing.assert_allclose(transform_vectors(AFFINE, field).T, expected - (3, -8, 5), atol=1e-5)


def test_spms_first_voxel_is_index_zero():
    np.testing.assert_array_equal(transform_points(FROM_ONE_BASED, [1, 1, 1]), 0)


def test_sizes_ignore_rotation_and_mirroring():
    np.testing.assert_allclose(GRID.voxel_size, (0.1, 0.2, 0.4))
    assert GRID.voxel_volume == pytest.approx(0.008)
    assert GRID.spacing == pytest.approx(0.2)
    assert GRID.scaled(10).spacing == pytest.approx(2)


def test_positions_and_corners_are_the_affine_of_the_indices():
    expected = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(GRID.shape), 0, -1))
    np.testing.assert_allclose(np.moveaxis(GRID.positions(), 0, -1), expected, atol=1e-5)
    np.testing.assert_allclose(GRID.corners(), expected[::6, ::5, ::4].reshape(8, 3))
    np.testing.assert_allclose(GRID.positions(GRID.to_voxels), np.indices(GRID.shape), atol=1e-5)


def test_a_covering_grid_lies_on_the_lattice_through_the_origin():
    grid = Grid.covering(np.array([[-0.25, 0.1, 0.3], [0.3, 0.41, 0.3]]), 0.1)
    assert grid.shape == (7, 5, 1)
    np.testing.assert_allclose(grid.affine[:3, 3], (-0.3, 0.1, 0.3))


def test_a_box_may_reach_beyond_its_grid():
    box = GRID.box(np.array([-2, 0, 1]), np.array([8, 0, 3]))
    assert box.shape == (11, 1, 3)
    np.testing.assert_allclose(box.positions()[:, 2, 0, 0], GRID.positions()[:, 0, 0, 1], atol=1e-5)


@given(st.integers(1, 300))
def test_slabs_tile_the_grid(voxels):
    tiled = np.full((3, *GRID.shape), np.nan)
    for planes, slab in GRID.slabs(voxels):
        assert np.prod(slab.shape) <= max(voxels, 6 * 5)
        tiled[:, planes] = slab.positions()
    np.testing.assert_allclose(tiled, GRID.positions(), atol=1e-5)


@given(st.floats(0.03, 1))
def test_another_resolution_keeps_the_centre_and_the_extent(voxel_size):
    grid = GRID.with_voxel_size(voxel_size)
    np.testing.assert_allclose(grid.voxel_size, voxel_size, rtol=0.021)
    np.testing.assert_allclose(grid.corners().mean(axis=0), GRID.corners().mean(axis=0))
    old_corners = transform_points(grid.to_voxels, GRID.corners())
    assert old_corners.min() > -1e-3


def test_a_nearly_equal_voxel_size_is_left_alone():
    assert GRID.with_voxel_size(1.01 * GRID.voxel_size).matches(GRID)


@pytest.mark.parametrize(("shift", "matches"), [(0.0009, True), (0.0011, False)])
def test_grids_match_to_a_hundredth_of_the_finest_voxel(shift, matches):
    assert GRID.matches(Grid(GRID.shape, translation([shift, 0, 0]) @ AFFINE)) == matches
    assert not GRID.matches(Grid((7, 6, 4), AFFINE))


def test_a_bounding_box_includes_both_ends():
    mask = np.zeros((5, 6, 7), bool)
    mask[1, 5, 2] = mask[3, 0, 2] = True
    np.testing.assert_array_equal(bounding_box(mask), [(1, 0, 2), (3, 5, 2)])
