"""A common coordinate system from landmarks, or from the centres of labels (Lee et al. 2005).

An animal's pose is the rigid matrix from the common system to its own world coordinates, in true mm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import scaling, transform_points, translation
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.registration.rigid import nearest_rigid
from rodentspm.support.errors import InputError

_LINE_WIDTH = 0.03  # of a set of points' length: no wider than this, the set is a line
_LEAST_SEPARATION = 0.1  # brain sizes between two landmarks: closer, a small error turns the y axis far
_MOST_OFF_PLANE = 0.08  # brain sizes from the mid-sagittal plane: allows for a landmark placed by hand
_MOST_FROM_CENTRE = 1.5  # brain sizes from the brain's centre: further, a landmark is not on the head
_MIRROR_LEVELS = (14, 30)  # voxels to a brain size, coarse to fine, in matching a brain to its mirror image
_MIRROR_ITERATIONS = 25  # at most, at each of those levels
_PROCRUSTES_ROUNDS = 2  # the first mean is blurred by the rough poses, and the second is not


@dataclass(frozen=True)
class CoordinateSystem:
    """A coordinate system that two landmarks on the midline define.

    Attributes
    ----------
    origin_names
        The names that the landmark at the origin may have.
    second_names
        The names that the second landmark, on the y axis, may have.
    description
        The origin, in words.
    second_is_ahead
        Whether the second landmark lies in front of the origin, or None if it may lie on either side.
    """

    origin_names: tuple[str, ...]
    second_names: tuple[str, ...]
    description: str
    second_is_ahead: bool | None = None


SYSTEMS = {
    "bregma-lambda": CoordinateSystem(
        origin_names=("bregma",),
        second_names=("lambda",),
        description="bregma, with lambda on the y axis",
        second_is_ahead=False,
    ),
    "neonatal": CoordinateSystem(
        origin_names=("o", "interpeduncular fossa"),
        second_names=("i", "rhinal fissure"),
        description="the posterior end of the interpeduncular fossa (Lee et al. 2005)",
        second_is_ahead=True,
    ),
}


def mid_sagittal_plane(brain: Brain, rough_pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the plane that mirrors a brain best onto itself, starting from a rigid `rough_pose`.

    Returns a point on the plane (mm), and the plane's unit normal, which points to the animal's right.
    """
    centre = brain.moments[0]
    centred_pose = translation(centre - rough_pose[:3, 3]) @ rough_pose
    rough_mirror = centred_pose @ scaling(np.array([-1, 1, 1])) @ np.linalg.inv(centred_pose)
    mirrored = Brain(brain.volume.moved(rough_mirror), brain.mask, brain.scanned, brain.stripped)
    correction = np.eye(4)
    for voxels_across in _MIRROR_LEVELS:
        level = AffineLevel(mirrored, brain, brain.size / voxels_across)
        correction = level.improve(correction, "rigid", _MIRROR_ITERATIONS)
    reflection = rough_mirror @ correction

    # A reflection reverses its plane's normal, which is so the eigenvector with the lowest eigenvalue.
    eigenvectors = np.linalg.eigh(reflection[:3, :3] + reflection[:3, :3].T)[1]
    normal = eigenvectors[:, 0]
    point = (centre + transform_points(reflection, centre)) / 2
    return point, normal * np.sign(normal @ rough_pose[:3, 0])


def pose_from_two_landmarks(
    brain: Brain,
    rough_pose: np.ndarray,
    origin: np.ndarray,
    second: np.ndarray,
    second_is_ahead: bool | None,
    animal_name: str,
) -> np.ndarray:
    """Return an animal's pose from its mid-sagittal plane and two landmarks (mm) on that plane.

    The x axis is normal to the plane, y runs forward along the line of the landmarks, and z runs up. Both
    landmarks are first projected onto the plane.
    """
    plane_point, right = mid_sagittal_plane(brain, rough_pose)
    from_centre = np.array([origin, second]) - plane_point
    off_plane = from_centre @ right
    line = second - origin - right * (off_plane[1] - off_plane[0])
    if np.linalg.norm(line) < _LEAST_SEPARATION * brain.size:
        raise InputError(
            f"The two landmarks of {animal_name} coincide, or are collinear with the left-right axis, so "
            "they fix no y axis. Correct them."
        )
    beside_plane = np.abs(off_plane).max() > _MOST_OFF_PLANE * brain.size
    far_from_brain = np.linalg.norm(from_centre, axis=1).max() > _MOST_FROM_CENTRE * brain.size
    if beside_plane or far_from_brain:
        raise InputError(
            f"The landmarks of {animal_name} do not lie on its brain's mid-sagittal plane. Give them in the "
            "header's coordinates, and not in voxels."
        )
    runs_forward = line @ rough_pose[:3, 1] > 0
    if second_is_ahead is not None and second_is_ahead != runs_forward:
        raise InputError(
            f"The two landmarks of {animal_name} lie the wrong way round, from front to back. Swap their "
            "names."
        )
    forward = line / np.linalg.norm(line) * (1 if runs_forward else -1)
    up = np.cross(right, forward)
    return from_matvec(np.c_[right, forward, up], origin - off_plane[0] * right)


def require_not_collinear(points: np.ndarray, description: str, advice: str) -> None:
    """Refuse points (N, 3) that lie on one line, since they fix no rotation about it.

    The message starts with the points' `description`, and ends with the `advice`.
    """
    if len(points) > 2:
        length, width, _ = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        collinear = width <= _LINE_WIDTH * length
    else:
        collinear = True
    if collinear:
        raise InputError(f"{description} are collinear, so they fix no rotation. {advice}")


def poses_from_point_sets(points: np.ndarray, rough_poses: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each animal's pose, by fitting matching `points` (animals, N, 3) to their mean (Procrustes).

    The `rough_poses` decide where that mean lies in the common system.
    """
    poses = list(rough_poses)
    for _ in range(_PROCRUSTES_ROUNDS):
        in_common_system = [
            transform_points(np.linalg.inv(pose), animal_points)
            for pose, animal_points in zip(poses, points, strict=True)
        ]
        mean_points = np.mean(in_common_system, axis=0)
        poses = [nearest_rigid(mean_points, animal_points) for animal_points in points]
    return poses
