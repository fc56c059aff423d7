"""A field of positions, on mappings that have closed forms."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm import InputError
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.registration.field import PositionField

GRID = Grid((11, 12, 13), from_matvec(np.diag([0.5, -0.4, 0.3]), (-2.5, 2.2, -1.8)))
INNER = Grid((5, 5, 5), from_matvec(0.35 * np.eye(3), (-0.7, -0.7, -0.7)))
MATRIX = from_matvec(1.2 * Rotation.from_rotvec((0.2, -0.1, 0.3)).as_matrix(), (0.3, -0.2, 0.1))
AFFINE = PositionField(GRID.positions(MATRIX), GRID)


def bend(points):
    return (1.1 * points + 0.2 * np.sin(points[[1, 2, 0]])).astype("f4")


def test_an_affine_field_splits_into_its_matrix_and_nothing_else_despite_gaps():
    positions = AFFINE.positions.copy()
    positions[:, :3] = np.nan
    matrix, residual = PositionField(positions, GRID).split
    np.testing.assert_allclose(matrix, MATRIX, atol=1e-5)
    assert np.nanmax(np.abs(residual)) < 1e-5


def test_a_field_with_no_positions_is_refused():
    with pytest.raises(InputError, match="holds no positions"):
        PositionField(np.full((3, *GRID.shape), np.nan, "f4"), GRID).as_warp()


def test_the_jacobian_of_an_affine_field_is_its_determinant_on_a_mirrored_grid():
    np.testing.assert_allclose(AFFINE.jacobian(), 1.2**3, rtol=1e-4)


def test_beyond_its_grid_a_field_is_nan_unless_it_is_extended():
    far = Grid(INNER.shape, translation(np.array([20, 0, 0])) @ INNER.affine)
    assert np.isnan(AFFINE.on(far).positions).all()
    np.testing.assert_allclose(AFFINE.on(far, extend=True).positions, far.positions(MATRIX), atol=1e-4)


def test_a_bent_field_is_interpolated_inverted_and_turned_into_a_warp():
    field = PositionField(bend(GRID.positions()), GRID)
    np.testing.assert_allclose(field.on(INNER).positions, bend(INNER.positions()), atol=0.01)
    np.testing.assert_allclose(bend(field.inverse(INNER).positions), INNER.positions(), atol=0.01)
    np.testing.assert_allclose(field.as_warp().positions(GRID), field.positions, atol=1e-4)


def test_scaling_multiplies_the_lengths_of_each_space():
    expected = scaling(10) @ MATRIX @ scaling(1 / 2)
    np.testing.assert_allclose(AFFINE.scaled(10, 2).split.matrix, expected, atol=1e-4)


def test_the_rigid_fit_heeds_only_its_mask():
    rigid = MATRIX @ scaling(1 / 1.2)
    inside = np.indices(GRID.shape)[0] < 5
    field = PositionField(np.where(inside, GRID.positions(rigid), 0), GRID)
    np.testing.assert_allclose(field.rigid(inside), rigid, atol=1e-5)
