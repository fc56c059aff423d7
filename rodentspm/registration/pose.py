"""Finding how the animal lay, whatever the header claims. A mirror image is never tried.

A pose is a matrix from the fixed image's world to the moving image's.
"""

from itertools import permutations, product

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import inner_match
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.registration.rigid import rigid_part
from rodentspm.registration.warp import Warp

_SEARCH_DIVISIONS = 10  # voxels to a brain size: coarse, so that hundreds of starts can be scored
_FINALISTS = 4  # starts that are fitted for two whole brains, whose centres and sizes already agree
_FINALISTS_FOR_PARTS = 40  # for a slab or a head, whose starts lie farther off and so rank less surely
_FINALIST_ITERATIONS = 12  # enough to rank the finalists; the affine fit finishes the winner
_LENGTHWISE_SHIFTS = (0, -0.25, 0.25, -0.5, 0.5)  # brain sizes: a slab may come from either end
_VERTICAL_SHIFTS = (0, -0.2, 0.2)  # brain sizes: a head's centre lies below the brain's
_SHORTLIST = 12  # poses of a slab whose anatomy is compared: more take longer, fewer can miss the true one
_SAME_POSE = 0.25  # brain sizes: poses that put no corner of the grid farther apart count as one
_ANATOMY_DIVISIONS = 18  # voxels to a brain size, at which the larger tracts and ventricles show

_SLIDING_DIVISIONS = 8  # voxels to a size: coarser still, since every turn needs its own transforms
_WIDEST_PATTERN = 1.2  # sizes from the centre: bounds the transforms where the field of view is wide
_SLIDING_VARIANCE_FLOOR = 1e-3  # squared tissue levels, so that empty air does not correlate


def find_pose(moving: Brain, fixed: Brain) -> np.ndarray:
    """Find a rough pose of the moving image.

    Many starts are scored on a coarse grid, and the best few are fitted rigidly and compared.
    """
    level = AffineLevel(moving, fixed, fixed.size / _SEARCH_DIVISIONS)
    as_stored, *others = starting_poses(moving, fixed)
    count = _FINALISTS if _both_whole(moving, fixed) else _FINALISTS_FOR_PARTS
    finalists = [as_stored, *sorted(others, key=level.score, reverse=True)[:count]]
    fitted = [level.improve(start, "rigid", _FINALIST_ITERATIONS) for start in finalists]
    if _both_whole(moving, fixed) or not (moving.stripped and fixed.stripped):
        return max(fitted, key=level.score)
    # The header is usually right, so its orientation is tried at every place along the brain.
    unturned = [as_stored, *others][: len(_LENGTHWISE_SHIFTS) * len(_VERTICAL_SHIFTS) : len(_VERTICAL_SHIFTS)]
    along_header = [level.improve(start, "rigid", _FINALIST_ITERATIONS) for start in unturned]
    return _best_by_anatomy(moving, fixed, [*along_header, *sorted(fitted, key=level.score, reverse=True)])


def _best_by_anatomy(moving: Brain, fixed: Brain, poses: list[np.ndarray]) -> np.ndarray:
    """Fit the first few distinct `poses` more closely, and return the one under which the insides match best.

    The outline of a short slab fits about as well upside down, or at another place along the brain.
    """
    level = AffineLevel(moving, fixed, fixed.size / _ANATOMY_DIVISIONS)
    corners = fixed.grid.corners()
    distinct: list[np.ndarray] = []
    for pose in poses:
        distances = (np.abs(transform_points(pose - other, corners)).max() for other in distinct)
        if len(distinct) < _SHORTLIST and all(distance > _SAME_POSE * fixed.size for distance in distances):
            distinct.append(pose)
    fitted = (level.improve(pose, "similarity", _FINALIST_ITERATIONS) for pose in distinct)
    return max(fitted, key=lambda pose: inner_match(moving, fixed, Warp.from_affine(pose, level.grid)).total)


def rotation_degrees(matrix: np.ndarray) -> float:
    """Return the angle, in degrees, of the rotation that is nearest to an affine matrix."""
    cosine = (np.trace(rigid_part(matrix)[:3, :3]) - 1) / 2
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def right_angle_turns() -> list[np.ndarray]:
    """List the 24 rotations (3, 3) of a cube, the identity first."""
    turns = []
    for order in permutations(range(3)):
        for signs in product((1, -1), repeat=3):
            turn = np.eye(3)[list(order)] * signs
            if np.linalg.det(turn) > 0:
                turns.append(turn)
    return turns


def starting_poses(moving: Brain, fixed: Brain, *, rigid: bool = False) -> list[np.ndarray]:
    """List the poses to try. The first matches the two centres, with no turn.

    Unless `rigid`, two whole brains are matched in size.
    """
    if _both_whole(moving, fixed):
        zoom = scaling(1 if rigid else moving.size / fixed.size)
        shifts = [np.zeros(3)]
    else:
        # The centre of a slab or a head is not the brain's: try along its length and its height.
        zoom = np.eye(4)
        height, _, length = fixed.moments.axes.T
        shifts = [
            fixed.size * (along * length + up * height)
            for along, up in product(_LENGTHWISE_SHIFTS, _VERTICAL_SHIFTS)
        ]
    starts = []
    for rotation, shift in product(_rotations(moving, fixed), shifts):
        pose = translation(moving.moments.centre)
        pose[:3, :3] = rotation
        starts.append(pose @ zoom @ translation(-fixed.moments.centre - shift))
    return starts


def sliding_poses(moving: Brain, fixed: Brain) -> list[np.ndarray]:
    """Find, for each turn, the rigid pose at which the smaller image best matches a part of the larger.

    Every shift is tried at once, by FFT (Lewis 1995): a brain lies far from the centre of a head and neck.
    """
    if moving.size < fixed.size:
        return [np.linalg.inv(pose) for pose in sliding_poses(fixed, moving)]
    spacing = fixed.size / _SLIDING_DIVISIONS
    centre = fixed.moments.centre
    radius = min(np.linalg.norm(fixed.grid.corners() - centre, axis=1).max(), _WIDEST_PATTERN * fixed.size)
    pattern_grid = Grid.covering(np.outer((-1, 1), np.full(3, radius)), spacing)
    image_grid = Grid.covering(moving.grid.corners(), spacing)
    search = _SlidingSearch(sample_at(moving.blurred(spacing), image_grid.positions()), pattern_grid.shape)
    scanned = Volume(fixed.scanned.astype(np.float32), fixed.grid)
    poses = []
    for rotation in _rotations(moving, fixed):
        turn = from_matvec(rotation) @ translation(-centre)
        positions = pattern_grid.positions(np.linalg.inv(turn))
        pattern = sample_at(fixed.blurred(spacing), positions)
        best_voxel = search.best_centre(pattern, sample_at(scanned, positions) > 0.5)
        poses.append(translation(transform_points(image_grid.affine, best_voxel)) @ turn)
    return poses


class _SlidingSearch:
    """An `image` (X, Y, Z), ready to be correlated at every shift with patterns of one shape."""

    def __init__(self, image: np.ndarray, pattern_shape: tuple[int, ...]) -> None:
        from scipy import fft

        self._shape = [
            fft.next_fast_len(length + pattern_length // 2, real=True)
            for length, pattern_length in zip(image.shape, pattern_shape, strict=True)
        ]
        self._spectra = fft.rfftn([image, image**2], self._shape, axes=(1, 2, 3))

    def best_centre(self, pattern: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Find the voxel at which to centre `pattern` for the best correlation within its mask `window`."""
        from scipy import fft

        pattern = (pattern - pattern[window].mean()) * window
        spectra = fft.rfftn(np.array([pattern, window], np.float32), self._shape, axes=(1, 2, 3)).conj()
        # The image with the pattern, the image with the window, and the squared image with the window.
        paired = self._spectra[[0, 0, 1]] * spectra[[0, 1, 1]]
        products, sums, squares = fft.irfftn(paired, self._shape, axes=(1, 2, 3))
        count = window.sum()
        scores = products / np.sqrt((squares - sums**2 / count).clip(0) + _SLIDING_VARIANCE_FLOOR * count)
        shift = np.array(np.unravel_index(scores.argmax(), self._shape))
        return (shift + np.array(pattern.shape) // 2) % self._shape


def _both_whole(moving: Brain, fixed: Brain) -> bool:
    return moving.whole and fixed.whole


def _rotations(moving: Brain, fixed: Brain) -> list[np.ndarray]:
    """List the right-angle turns of the header's axes, and then those of the principal axes.

    The header's axes suit slabs and heads, and the principal axes suit any tilt.
    """
    turns = right_angle_turns()
    return [*turns, *(moving.moments.axes @ turn @ fixed.moments.axes.T for turn in turns)]
