"""A coordinate system from landmarks, or from the centres of labels (Lee et al. 2005).

Each function gives, for each animal, the rigid matrix from the common system to its own world, in true mm.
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

_FLAT = 0.03  # of a set of points' length: no wider than this, it is a line
_OFF_PLANE = 0.08  # brain sizes


@dataclass(frozen=True)
class System:
    """The names that its `origin` may have, those of the `second` point on the y axis, and the origin in
    words.
    """

    origin: tuple[str, ...]
    second: tuple[str, ...]
    words: str
    ahead: bool | None = None  # whether the second lies in front of the origin


SYSTEMS = {
    "bregma-lambda": System(("bregma",), ("lambda",), "bregma, with lambda on the y axis", False),
    "neonatal": System(
        ("o", "interpeduncular fossa"),
        ("i", "rhinal fissure"),
        "the posterior end of the interpeduncular fossa (Lee et al. 2005)",
        True,
    ),
}


def mid_sagittal_plane(brain: Brain, rough: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point on the plane that mirrors a brain best onto itself, and its normal to the right.

    `rough` is a rigid pose.
    """
    centred = translation(brain.moments[0] - rough[:3, 3]) @ rough
    mirror = centred @ scaling(np.array([-1, 1, 1])) @ np.linalg.inv(centred)
    mirrored = Brain(
        brain.volume.moved(mirror),
        brain.mask,
        brain.scanned,
        brain.stripped,
    )
    matrix = np.eye(4)
    for divisions in (14, 30):
        matrix = AffineLevel(mirrored, brain, brain.size / divisions).improve(matrix, "rigid", 25)
    reflection = mirror @ matrix
    normal = np.linalg.eigh(reflection[:3, :3] + reflection[:3, :3].T)[1][:, 0]
    return (brain.moments[0] + transform_points(reflection, brain.moments[0])) / 2, normal * np.sign(
        normal @ rough[:3, 0]
    )


def frame_from_points(
    brain: Brain, rough: np.ndarray, origin: np.ndarray, second: np.ndarray, ahead: bool | None, label: str
) -> np.ndarray:
    """x is normal to the mid-sagittal plane, y runs forward along the line of the two points, and z up."""
    point, right = mid_sagittal_plane(brain, rough)
    offsets = (np.array([origin, second]) - point) @ right
    along = second - origin - right * (offsets[1] - offsets[0])
    if np.linalg.norm(along) < 0.1 * brain.size:
        raise InputError(
            f"The two landmarks of {label} coincide, or are collinear with the left-right axis, so they fix "
            "no y axis. Correct them."
        )
    if (
        np.abs(offsets).max() > _OFF_PLANE * brain.size
        or np.linalg.norm([origin, second] - point, axis=1).max() > 1.5 * brain.size
    ):
        raise InputError(
            f"The landmarks of {label} do not lie on its brain's mid-sagittal plane. Give them in the "
            "header's coordinates, and not in voxels."
        )
    if ahead is not None and ahead != (along @ rough[:3, 1] > 0):
        raise InputError(
            f"The two landmarks of {label} lie the wrong way round, from front to back. Swap their names."
        )
    forward = along / np.linalg.norm(along) * (1 if along @ rough[:3, 1] > 0 else -1)
    return from_matvec(np.c_[right, forward, np.cross(right, forward)], origin - offsets[0] * right)


def require_spread(points: np.ndarray, what: str, advice: str) -> None:
    """Refuse points (N, 3) that lie on one line, about which they fix no turn."""
    lengths = (
        np.linalg.svd(points - points.mean(axis=0), compute_uv=False) if len(points) > 2 else np.zeros(2)
    )
    if lengths[1] <= _FLAT * lengths[0]:
        raise InputError(f"{what} are collinear, so they fix no rotation. {advice}")


def frames_from_sets(points: np.ndarray, rough: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Fit matching `points` (animals, N, 3) to their mean (Procrustes), which the `rough` poses place."""
    frames = list(rough)
    for _ in range(2):
        mean = np.mean(
            [transform_points(np.linalg.inv(frame), own) for frame, own in zip(frames, points, strict=True)],
            axis=0,
        )
        frames = [nearest_rigid(mean, own) for own in points]
    return frames
