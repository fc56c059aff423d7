"""Finding how the animal lay, whatever the header claims. A mirror image is never tried."""

from itertools import permutations, product

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.registration.rigid import rigid_part

_DIVISIONS = 10  # of the brain's size, for the search's voxel
_SLIDING_DIVISIONS = 8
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
    return float(np.degrees(np.arccos(np.clip((np.trace(rigid_part(matrix)[:3, :3]) - 1) / 2, -1, 1))))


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


def _rotations(moving: Brain, fixed: Brain) -> list[np.ndarray]:
    """Turns of the header's axes suit slabs and heads; turns of the principal axes suit any tilt."""
    turns = right_angle_turns()
    return [*turns, *(moving.moments[1] @ turn @ fixed.moments[1].T for turn in turns)]


def sliding_poses(moving: Brain, fixed: Brain) -> list[np.ndarray]:
    """For each turn, the rigid pose at which the smaller image correlates best with a part of the larger.

    Every shift is tried at once, by FFT (Lewis 1995): a brain lies far from the centre of a head and neck.
    """
    from scipy import fft

    if moving.size < fixed.size:
        return [np.linalg.inv(pose) for pose in sliding_poses(fixed, moving)]
    spacing, (centre, _) = fixed.size / _SLIDING_DIVISIONS, fixed.moments
    reach = min(np.linalg.norm(fixed.grid.corners() - centre, axis=1).max(), 1.2 * fixed.size)
    part = Grid.covering(np.outer((-1, 1), np.full(3, reach)), spacing)
    whole = Grid.covering(moving.grid.corners(), spacing)
    values = sample_at(moving.blurred(spacing), whole.positions())
    shape = [fft.next_fast_len(a + b // 2, real=True) for a, b in zip(whole.shape, part.shape, strict=True)]
    spectra = fft.rfftn([values, values**2], shape, axes=(1, 2, 3))
    window = Volume(fixed.scanned.astype(np.float32), fixed.grid)
    poses = []
    for rotation in _rotations(moving, fixed):
        turn = from_matvec(rotation) @ translation(-centre)
        positions = part.positions(np.linalg.inv(turn))
        pattern, inside = sample_at(fixed.blurred(spacing), positions), sample_at(window, positions) > 0.5
        pattern = (pattern - pattern[inside].mean()) * inside
        own = fft.rfftn(np.array([pattern, inside], np.float32), shape, axes=(1, 2, 3)).conj()
        products, sums, squares = fft.irfftn(spectra[[0, 0, 1]] * own[[0, 1, 1]], shape, axes=(1, 2, 3))
        scores = products / np.sqrt((squares - sums**2 / inside.sum()).clip(0) + 1e-3 * inside.sum())
        shift = np.array(np.unravel_index(scores.argmax(), shape))
        middle = (shift + np.array(part.shape) // 2) % shape
        poses.append(translation(transform_points(whole.affine, middle)) @ turn)
    return poses


def starting_poses(moving: Brain, fixed: Brain, *, rigid: bool = False) -> list[np.ndarray]:
    """Matrices to try, the first with no turn. Unless `rigid`, two whole brains are matched in size."""
    moving_centre, (fixed_centre, fixed_axes) = moving.moments[0], fixed.moments
    rotations = _rotations(moving, fixed)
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
