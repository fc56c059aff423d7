"""How two masks agree: overlap, and the distances between their surfaces (Schubert et al. 2016, 2.3.3)."""

import numpy as np
from scipy import ndimage, spatial

from rodentspm.images.grid import transform_points
from rodentspm.registration.quality import overlap


def surface_points(mask: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Return the positions (N, 3) of the centres of a mask's voxels that have a face on the outside."""
    surface = mask & ~ndimage.binary_erosion(mask)
    return transform_points(affine, np.argwhere(surface))


def agreement(mask: np.ndarray, reference: np.ndarray, affine: np.ndarray) -> dict[str, float]:
    """Score a `mask` against a `reference` mask on the same grid.

    The scores are Dice, the mean and the largest distance from either surface to the other, and the false
    positive and false negative voxels as shares of the reference. Distances are between voxels' centres, in
    the units of `affine`, and are NaN if a mask is empty. The shares are NaN if the reference is.
    """
    dice, false_positive, false_negative = overlap(mask, reference)
    surface = surface_points(mask, affine)
    reference_surface = surface_points(reference, affine)
    distances = _surface_distances(surface, reference_surface)
    return {
        "dice": dice,
        "average_surface_distance_mm": float(distances.mean()),
        "hausdorff_distance_mm": float(distances.max()),
        "false_positive": false_positive if reference_surface.size else np.nan,
        "false_negative": false_negative if reference_surface.size else np.nan,
    }


def _surface_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the distance from each point of either surface to the other surface, or one NaN for none."""
    if not first.size or not second.size:
        return np.full(1, np.nan)
    first_to_second = spatial.KDTree(second).query(first)[0]
    second_to_first = spatial.KDTree(first).query(second)[0]
    return np.r_[first_to_second, second_to_first]
