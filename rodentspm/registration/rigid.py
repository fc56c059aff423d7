"""SPM's twelve parameters of an affine matrix: translations, rotations (radians), zooms and shears."""

import numpy as np

from rodentspm.images.grid import scaling, translation

_NEUTRAL = np.array([0.0] * 6 + [1.0] * 3 + [0.0] * 3)
_PLANES = ((1, 2), (0, 2), (0, 1))


def from_parameters(parameters: np.ndarray) -> np.ndarray:
    """The matrix that shears, zooms, turns about z, y and x, and moves. Parameters left off are neutral."""
    full = np.concatenate([parameters, _NEUTRAL[len(parameters) :]])
    matrix, shear = translation(full[:3]), np.eye(4)
    for cosine, sine, (a, b) in zip(np.cos(full[3:6]), np.sin(full[3:6]), _PLANES, strict=True):
        turn = np.eye(4)
        turn[a, a], turn[a, b], turn[b, a], turn[b, b] = cosine, sine, -sine, cosine
        matrix = matrix @ turn
    shear[(0, 0, 1), (1, 2, 2)] = full[9:]
    return matrix @ scaling(full[6:9]) @ shear


def rigid_parameters(matrix: np.ndarray) -> np.ndarray:
    """The six parameters of a rigid matrix."""
    pitch, yaw = np.arctan2(matrix[1, 2], matrix[2, 2]), np.arctan2(matrix[0, 1], matrix[0, 0])
    return np.r_[matrix[:3, 3], pitch, np.arcsin(np.clip(matrix[0, 2], -1, 1)), yaw]


def rigid_slopes(offsets: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """How an image's values (N,) change with each of six small parameters, (6, N).

    `offsets` (3, N) are the points less the centre of rotation, and `gradients` (3, N) the image's there.
    """
    return np.array(
        [*gradients, *(gradients[a] * offsets[b] - gradients[b] * offsets[a] for a, b in _PLANES)]
    )


def moved_about(centre: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The matrix of six parameters whose rotations are about `centre`."""
    return translation(centre) @ from_parameters(parameters) @ translation(-centre)


def nearest_rigid(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The rigid matrix, never a mirror, that takes points (N, 3) `here` nearest to `there` (Procrustes)."""
    left, _, right = np.linalg.svd(np.einsum("na,nb->ab", there, here - here.mean(axis=0)))
    matrix = np.eye(4)
    matrix[:3, :3] = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    matrix[:3, 3] = there.mean(axis=0) - matrix[:3, :3] @ here.mean(axis=0)
    return matrix


def rigid_part(matrix: np.ndarray) -> np.ndarray:
    """An affine matrix without its zooms and shears. The origin goes where it went."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    rigid = matrix.astype(float)
    rigid[:3, :3] = left @ right
    return rigid
