"""Finding how the animal lay, whatever the header claims. A mirror image is never tried."""

from itertools import permutations, product

import numpy as np

from rodentspm.images.grid import scaling, translation
from rodentspm.registration.affine import AffineLevel
from rodentspm.registration.brain import Brain

_DIVISIONS = 10  # of the brain's size, for the search's voxel
_FINALISTS, _FINALISTS_FOR_PARTS = 4, 40


def find_pose(moving: Brain, fixed: Brain) -> np.ndarray:
    """A rough matrix from the fixed image's world to the moving image's.

    Many starts are scored on a coarse grid, and the best few are fitted rigidly and compared.
    """
    level = AffineLevel(moving, fixed, fixed.size / _DIVISIONS)
    as_stored, *others = starting_poses(moving, fixed)
    count = _FINALISTS if _both_whole(moving, fixed) else _FINALISTS_FOR_PARTS
    finalists = [as_stored, *sorted(others, key=level.score, reverse=True)[:count]]
    return max((level.improve(start, "rigid", 12) for start in finalists), key=level.score)


def rotation_degrees(matrix: np.ndarray) -> float:
    """The angle of the rotation nearest to an affine matrix."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return float(np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1))))


def _both_whole(moving: Brain, fixed: Brain) -> bool:
    return moving.whole and fixed.whole


def right_angle_turns() -> list[np.ndarray]:
    """The 24 rotations of a cube, the identity first."""
    signed = (
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    )
    return [turn for turn in signed if np.linalg.det(turn) > 0]


def starting_poses(moving: Brain, fixed: Brain, *, rigid: bool = False) -> list[np.ndarray]:
    """Matrices to try, the first with no turn. Unless `rigid`, two whole brains are matched in size."""
    (moving_centre, moving_axes), (fixed_centre, fixed_axes) = moving.moments, fixed.moments
    turns = right_angle_turns()
    # Turns of the header's axes suit slabs and heads; turns of the principal axes suit any tilt.
    rotations = [*turns, *(moving_axes @ turn @ fixed_axes.T for turn in turns)]
    zoom, shifts = scaling(1 if rigid else moving.size / fixed.size), [np.zeros(3)]
    if not _both_whole(moving, fixed):
        # The centre of a slab or a head is not the brain's: try along its length and its height.
        zoom = np.eye(4)
        steps = product((0, -0.25, 0.25, -0.5, 0.5), (0, -0.2, 0.2))
        shifts = [fixed.size * (along * fixed_axes[:, 2] + up * fixed_axes[:, 0]) for along, up in steps]
    starts = []
    for rotation, shift in product(rotations, shifts):
        pose = translation(moving_centre)
        pose[:3, :3] = rotation
        starts.append(pose @ zoom @ translation(-fixed_centre - shift))
    return starts
