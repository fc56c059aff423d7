"""SPM's twelve parameters of an affine matrix: translations, rotations (radians), zooms and shears."""

import numpy as np

from rodentspm.images.grid import scaling, translation

_NEUTRAL = np.array([0.0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0])  # the parameters of the identity
_ROTATION_PLANES = ((1, 2), (0, 2), (0, 1))  # the two axes that pitch, roll and yaw each mix


def from_parameters(parameters: np.ndarray) -> np.ndarray:
    """Build the 4 x 4 matrix that shears, zooms, turns about z, y and x, and then translates.

    Any of the twelve `parameters` that are left off at the end are neutral.
    """
    complete = np.concatenate([parameters, _NEUTRAL[len(parameters) :]])
    shifts, angles, zooms, shears = complete.reshape(4, 3)
    matrix = translation(shifts)
    for cosine, sine, (a, b) in zip(np.cos(angles), np.sin(angles), _ROTATION_PLANES, strict=True):
        turn = np.eye(4)
        turn[a, a] = turn[b, b] = cosine
        turn[a, b] = sine
        turn[b, a] = -sine
        matrix = matrix @ turn
    shear = np.eye(4)
    shear[np.triu_indices(3, 1)] = shears
    return matrix @ scaling(zooms) @ shear


def rigid_parameters(matrix: np.ndarray) -> np.ndarray:
    """Return the three translations, and the pitch, roll and yaw, of a rigid matrix."""
    pitch = np.arctan2(matrix[1, 2], matrix[2, 2])
    roll = np.arcsin(np.clip(matrix[0, 2], -1, 1))
    yaw = np.arctan2(matrix[0, 1], matrix[0, 0])
    return np.r_[matrix[:3, 3], pitch, roll, yaw]


def rigid_slopes(offsets: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Return the derivatives (6, N) of an image's values at N points by the six rigid parameters, at 0.

    `offsets` (3, N) are the points less the centre of rotation, and `gradients` (3, N) are the image's
    spatial gradients at the points.
    """
    by_rotation = [gradients[a] * offsets[b] - gradients[b] * offsets[a] for a, b in _ROTATION_PLANES]
    return np.array([*gradients, *by_rotation])


def moved_about(centre: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Build the matrix of six rigid `parameters` whose rotations are about the point `centre`."""
    return translation(centre) @ from_parameters(parameters) @ translation(-centre)


def nearest_rigid(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Fit the rigid matrix, never a mirror, that takes `points` (N, 3) nearest to `targets` (Procrustes)."""
    centre = points.mean(axis=0)
    left, _, right = np.linalg.svd(np.einsum("na,nb->ab", targets, points - centre))
    matrix = np.eye(4)
    matrix[:3, :3] = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    matrix[:3, 3] = targets.mean(axis=0) - matrix[:3, :3] @ centre
    return matrix


def rigid_part(matrix: np.ndarray) -> np.ndarray:
    """Take the zooms and shears out of an affine matrix, and keep its translation."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    rigid = matrix.astype(float)
    rigid[:3, :3] = left @ right
    return rigid
