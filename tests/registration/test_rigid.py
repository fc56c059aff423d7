"""SPM's parameters and rigid fits, against scipy's rotations."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from nibabel.affines import apply_affine, from_matvec
from scipy import linalg
from scipy.spatial.transform import Rotation

from rodentspm.registration.rigid import (
    from_parameters,
    moved_about,
    nearest_rigid,
    rigid_parameters,
    rigid_part,
    rigid_slopes,
)

six_parameters = st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6).map(np.array)


@given(six_parameters)
def test_six_parameters_make_spms_rigid_matrix_and_are_read_back(parameters):
    # SPM's pitch and yaw turn clockwise, and its roll anticlockwise.
    rotation = Rotation.from_euler("XYZ", parameters[3:] * (-1, 1, -1)).as_matrix()
    matrix = from_parameters(parameters)
    np.testing.assert_allclose(matrix, from_matvec(rotation, parameters[:3]), atol=1e-12)
    np.testing.assert_allclose(rigid_parameters(matrix), parameters, atol=1e-9)


def test_shears_act_before_zooms_and_parameters_left_off_are_neutral():
    matrix = from_parameters(np.array([0, 0, 0, 0, 0, 0, 2, 3, 4, 0.1, 0.2, 0.3]))
    np.testing.assert_allclose(matrix[:3, :3], [[2, 0.2, 0.4], [0, 3, 0.9], [0, 0, 4]])
    np.testing.assert_array_equal(from_parameters(np.zeros(0)), np.eye(4))


@given(six_parameters)
def test_the_centre_of_rotation_is_only_translated(parameters):
    centre = np.array([3.0, -2, 5])
    np.testing.assert_allclose(apply_affine(moved_about(centre, parameters), centre), centre + parameters[:3])


def test_rigid_slopes_equal_finite_differences_of_a_ramp():
    points = np.random.default_rng(0).normal(size=(3, 10))
    slope = np.array([1.0, -2, 0.5])
    expected = [
        (apply_affine(from_parameters(nudge), points.T) - points.T) @ slope / 1e-6
        for nudge in 1e-6 * np.eye(6)
    ]
    np.testing.assert_allclose(rigid_slopes(points, np.outer(slope, np.ones(10))), expected, atol=1e-4)


@given(six_parameters)
def test_the_nearest_rigid_matrix_is_the_planted_one(parameters):
    points = np.random.default_rng(0).normal(size=(10, 3))
    matrix = from_parameters(parameters)
    np.testing.assert_allclose(nearest_rigid(points, apply_affine(matrix, points)), matrix, atol=1e-9)


def test_the_nearest_rigid_matrix_is_never_a_mirror():
    points = np.random.default_rng(0).normal(size=(10, 3))
    assert np.linalg.det(nearest_rigid(points, points * (-1, 1, 1))) == pytest.approx(1)


def test_the_rigid_part_is_the_polar_decompositions():
    matrix = from_parameters(np.array([1, 2, 3, 0.3, -0.2, 0.5, 2, 3, 4, 0.1, 0.2, 0.3]))
    expected = from_matvec(linalg.polar(matrix[:3, :3])[0], (1, 2, 3))
    np.testing.assert_allclose(rigid_part(matrix), expected, atol=1e-12)
