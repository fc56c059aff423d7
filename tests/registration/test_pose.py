"""The search for a pose, on a phantom with a planted turn."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm.images.grid import scaling, translation
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.pose import (
    find_pose,
    right_angle_turns,
    rotation_degrees,
    sliding_poses,
    starting_poses,
)


def test_the_right_angle_turns_are_the_octahedral_group_with_the_identity_first():
    turns = right_angle_turns()
    group = np.rint(Rotation.create_group("O").as_matrix())
    assert sorted(turn.tolist() for turn in turns) == sorted(group.tolist())
    np.testing.assert_array_equal(turns[0], np.eye(3))


@given(st.integers(0, 1000))
def test_the_angle_of_a_rotation_is_scipys_whatever_the_zooms(seed):
    rotation = Rotation.random(random_state=seed)
    matrix = from_matvec(rotation.as_matrix() * (2, 3, 0.5), (4, 5, 6))
    assert rotation_degrees(matrix) == pytest.approx(np.degrees(rotation.magnitude()), abs=1e-4)


def test_the_first_start_matches_centres_and_sizes_and_no_start_is_a_mirror(phantom):
    matrix = translation(np.array([5, -3, 2])) @ scaling(1.5)
    fixed = prepare_brain(phantom(), "fixed")
    moving = prepare_brain(phantom().moved(matrix), "moving")
    starts = starting_poses(moving, fixed)
    np.testing.assert_allclose(starts[0], matrix, atol=1e-3)
    np.testing.assert_allclose(np.linalg.det(starts), 1.5**3, rtol=1e-3)
    np.testing.assert_allclose(np.linalg.det(starting_poses(moving, fixed, rigid=True)), 1)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [(0, 180, 0), (130, 40, -65)])
def test_a_planted_turn_is_found(phantom, degrees):
    matrix = from_matvec(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), (0.5, -1, 0.3))
    pose = find_pose(prepare_brain(phantom(matrix), "moving"), prepare_brain(phantom(), "fixed"))
    error = np.linalg.solve(matrix, pose)
    assert rotation_degrees(error) < 3
    assert np.linalg.norm(error[:3, 3]) < 0.2


@pytest.mark.slow
def test_sliding_finds_a_part_within_the_whole_in_either_order(phantom):
    shift = translation(np.array([10, -20, 5]))
    whole = prepare_brain(phantom().moved(shift), "whole")
    part = prepare_brain(phantom().cropped(np.array([0, 14, 0]), np.full(3, 32)), "part")
    np.testing.assert_allclose(sliding_poses(whole, part)[0], shift, atol=1)
    np.testing.assert_allclose(sliding_poses(part, whole)[0], np.linalg.inv(shift), atol=1)
