"""Poses from landmarks, against planted ones."""

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from rodentspm import InputError
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.volume import Volume
from rodentspm.population.landmarks import (
    mid_sagittal_plane,
    pose_from_two_landmarks,
    poses_from_point_sets,
    require_not_collinear,
)
from rodentspm.registration.brain import prepare_brain


def rigid(degrees, shift):
    return from_matvec(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift)


POSE = rigid((10, 4, -5), (1, 2, 3))
ROUGH_POSE = np.eye(4)


@pytest.fixture(scope="module")
def brain():
    """A textured ellipsoid in POSE, which is symmetric only from left to right."""
    grid = Grid.covering(np.array([[-5, -5, -2], [7, 9, 8]]), 0.4)
    x, y, z = grid.positions(np.linalg.inv(POSE))
    inside = (x / 4) ** 2 + (y / 5.5) ** 2 + (z / 3) ** 2 < 1
    values = inside * (1 + 0.3 * np.cos(1.5 * x) * np.sin(1.3 * y + 1) + 0.2 * np.sin(2 * z + y))
    return prepare_brain(Volume(values.astype(np.float32), grid), "the ellipsoid")


def pose_from(brain, origin, second, second_is_ahead=None):
    origin, second = transform_points(POSE, np.array([origin, second], float))
    return pose_from_two_landmarks(brain, ROUGH_POSE, origin, second, second_is_ahead, "m1")


def test_the_mid_sagittal_plane_is_the_planted_one(brain):
    point, normal = mid_sagittal_plane(brain, ROUGH_POSE)
    assert normal == pytest.approx(POSE[:3, 0], abs=0.02)
    assert (point - POSE[:3, 3]) @ POSE[:3, 0] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("second_y", [3, -3])
def test_two_landmarks_near_the_plane_give_the_planted_pose(brain, second_y):
    pose = pose_from(brain, (0.3, 0, 0), (-0.2, second_y, 0), second_is_ahead=second_y > 0)
    np.testing.assert_allclose(pose, POSE, atol=0.05)
    assert np.linalg.det(pose) == pytest.approx(1)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ((2, 0.1, 0), "fix no y axis"),
        ((2, 3, 0), "mid-sagittal plane"),
        ((0, 30, 0), "mid-sagittal plane"),
        ((0, -3, 0), "wrong way round"),
    ],
)
def test_landmarks_that_fix_no_pose_are_refused(brain, second, message):
    with pytest.raises(InputError, match=f"of m1 .*{message}"):
        pose_from(brain, (0, 0, 0), second, second_is_ahead=True)


def test_rigid_copies_of_a_point_set_land_on_one_another():
    random = np.random.default_rng(0)
    shape = random.normal(0, 3, (6, 3))
    true_poses = [rigid(random.uniform(-20, 20, 3), random.normal(size=3)) for _ in range(3)]
    points = np.array([transform_points(pose, shape) for pose in true_poses])
    np.testing.assert_allclose(poses_from_point_sets(points, true_poses), true_poses, atol=1e-9)

    poses = poses_from_point_sets(points, [ROUGH_POSE] * 3)
    placed = [transform_points(np.linalg.inv(pose), copy) for pose, copy in zip(poses, points, strict=True)]
    np.testing.assert_allclose(placed[1:], [placed[0]] * 2, atol=1e-9)


def test_points_on_a_line_are_refused_and_a_triangle_is_not():
    triangle = np.array([[0, 0, 0], [10, 0, 0], [5, 1, 0]])
    require_not_collinear(triangle, "The points", "Move one.")
    for points in (triangle * (1, 0.1, 1), triangle[:2]):
        with pytest.raises(InputError, match=r"The points are collinear.* Move one\."):
            require_not_collinear(points, "The points", "Move one.")
