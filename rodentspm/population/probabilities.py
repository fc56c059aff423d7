"""From labels in one space to probability maps, and back to labels and surfaces (Lee et al. 2005)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import from_nearest
from rodentspm.images.grid import bounding_box, transform_points
from rodentspm.images.volume import Volume


def count_labels(labels: Sequence[np.ndarray], count: int) -> np.ndarray:
    """How many of the animals have each label number at each voxel: (X, Y, Z, count), with the background
    first.
    """
    counts = np.zeros((labels[0].size, count), np.min_scalar_type(len(labels)))
    for own in labels:
        counts[np.arange(own.size), own.ravel()] += 1
    return counts.reshape(*labels[0].shape, count)


def most_likely(counts: np.ndarray) -> np.ndarray:
    """The label that most animals have. A tie goes to the one that is commoner in the voxels around."""
    best, top = counts.argmax(axis=3), counts.max(axis=3)
    tied = np.argwhere((counts == top[..., None]).sum(axis=3) > 1)
    around = sum(
        counts[tuple((tied + step - 1).clip(0, np.subtract(top.shape, 1)).T)].astype(np.int32)
        for step in np.ndindex(3, 3, 3)
    )
    places = tuple(tied.T)
    best[places] = ((counts[places] == top[places][:, None]) * around).argmax(axis=1)
    return best.astype(np.min_scalar_type(counts.shape[3]))


def above_threshold(counts: np.ndarray, threshold: float, likeliest: np.ndarray) -> np.ndarray:
    """The labels that at least this share of the animals have.

    The gaps within the brain are split at their middle.
    """
    animals = int(counts[0, 0, 0].sum())
    sure = (counts.max(axis=3) >= threshold * animals - 1e-6) & (likeliest > 0)
    nearest = from_nearest(likeliest, ~sure)
    # The nearest label must be one that some animal has there.
    possible = np.take_along_axis(counts, nearest[..., None], 3)[..., 0] > 0
    return np.where(likeliest > 0, np.where(possible, nearest, likeliest), 0).astype(likeliest.dtype)


def surface_of(mask: Volume) -> tuple[np.ndarray, np.ndarray]:
    """A mask's surface by marching cubes: vertices (N, 3) in mm, and triangles (M, 3) that face outward."""
    from skimage.measure import marching_cubes

    part = mask.cropped(*bounding_box(mask.data))
    padded = np.pad(part.data, 2).astype(np.float32)
    # Half of the blur rounds the voxels' corners, and keeps each on its own side of the surface.
    vertices, faces = marching_cubes(0.52 * padded + 0.48 * ndimage.gaussian_filter(padded, 0.8), 0.5)[:2]
    return transform_points(part.grid.affine, vertices - 2), faces[:, ::-1] if np.linalg.det(
        part.grid.affine
    ) > 0 else faces


def as_ply(vertices: np.ndarray, faces: np.ndarray) -> bytes:
    """A mesh as a binary PLY file."""
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
    ]
    lines += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header\n"]
    triangles = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    triangles["count"], triangles["corners"] = 3, faces
    return "\n".join(lines).encode() + vertices.astype("<f4").tobytes() + triangles.tobytes()
