"""From labels in one space to probability maps, and back to labels and surfaces (Lee et al. 2005)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import fill_from_nearest
from rodentspm.images.grid import bounding_box, transform_points
from rodentspm.images.volume import Volume

_ROUNDING = 1e-6  # animals: a count that equals the threshold reaches it, despite rounding
_MESH_PADDING = 2  # voxels of background around a mask, so that its surface closes
_MESH_BLUR = 0.8  # voxels (sigma): rounds the voxels' corners
# The blurred mask's weight in the image that is contoured. Under a half, it keeps each voxel on its own
# side of the surface.
_BLURRED_WEIGHT = 0.48
_SHARP_WEIGHT = 0.52  # the rest


def count_labels(labels: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Count the animals that have each label number at each voxel.

    `labels` are the animals' images (X, Y, Z) of numbers below `count`. The result is (X, Y, Z, count), with
    the background first.
    """
    counts = np.zeros((labels[0].size, count), np.min_scalar_type(len(labels)))
    for image in labels:
        counts[np.arange(image.size), image.ravel()] += 1
    return counts.reshape(*labels[0].shape, count)


def count_animals(counts: np.ndarray) -> int:
    """Return how many animals went into the result of `count_labels`: each has one label at any voxel."""
    return int(counts[0, 0, 0].sum())


def most_likely(counts: np.ndarray) -> np.ndarray:
    """Return the label number that most animals have at each voxel, from the result of `count_labels`.

    A tie goes to the label that is commoner in the 3 x 3 x 3 voxels around.
    """
    winners = counts.argmax(axis=3)
    highest_count = counts.max(axis=3)
    tied_voxels = np.argwhere((counts == highest_count[..., None]).sum(axis=3) > 1)

    last_voxel = np.subtract(winners.shape, 1)
    counts_around = np.zeros((len(tied_voxels), counts.shape[3]), np.int32)
    for step in np.ndindex(3, 3, 3):
        neighbours = (tied_voxels + step - 1).clip(0, last_voxel)
        counts_around += counts[tuple(neighbours.T)].astype(np.int32)

    tied = tuple(tied_voxels.T)
    in_the_tie = counts[tied] == highest_count[tied][:, None]
    winners[tied] = (in_the_tie * counts_around).argmax(axis=1)
    return winners.astype(np.min_scalar_type(counts.shape[3]))


def above_threshold(counts: np.ndarray, threshold: float, likeliest: np.ndarray) -> np.ndarray:
    """Draw the labels that at least the share `threshold` of the animals have, and fill the gaps.

    `counts` comes from `count_labels`, and `likeliest` from `most_likely`. A gap between structures is split
    at its middle.
    """
    in_brain = likeliest > 0
    certain = (counts.max(axis=3) >= threshold * count_animals(counts) - _ROUNDING) & in_brain
    nearest = fill_from_nearest(likeliest, ~certain)
    # The nearest label must be one that some animal has there.
    possible = np.take_along_axis(counts, nearest[..., None], 3)[..., 0] > 0
    filled = np.where(possible, nearest, likeliest)
    return np.where(in_brain, filled, 0).astype(likeliest.dtype)


def surface_of(mask: Volume) -> tuple[np.ndarray, np.ndarray]:
    """Mesh a mask's surface by marching cubes.

    Returns the vertices (N, 3) in mm, and the triangles (M, 3), which face outward.
    """
    from skimage.measure import marching_cubes

    cropped = mask.cropped(*bounding_box(mask.data))
    padded = np.pad(cropped.data, _MESH_PADDING).astype(np.float32)
    rounded = _SHARP_WEIGHT * padded + _BLURRED_WEIGHT * ndimage.gaussian_filter(padded, _MESH_BLUR)
    vertices, faces = marching_cubes(rounded, 0.5)[:2]
    # The triangles face inward on a right-handed grid.
    if np.linalg.det(cropped.grid.affine) > 0:
        faces = faces[:, ::-1]
    return transform_points(cropped.grid.affine, vertices - _MESH_PADDING), faces


def as_ply(vertices: np.ndarray, faces: np.ndarray) -> bytes:
    """Encode a mesh of vertices (N, 3) and triangles (M, 3) as a binary PLY file."""
    header = (
        "ply\n"
        "format binary_little_endian 1.0\n"
        f"element vertex {len(vertices)}\n"
        "property float x\n"
        "property float y\n"
        "property float z\n"
        f"element face {len(faces)}\n"
        "property list uchar int vertex_indices\n"
        "end_header\n"
    )
    triangles = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    triangles["count"] = 3
    triangles["corners"] = faces
    return header.encode() + vertices.astype("<f4").tobytes() + triangles.tobytes()
