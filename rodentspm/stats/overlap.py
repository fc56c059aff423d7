"""How two masks agree: overlap, and the distances between their surfaces (Schubert et al. 2016, 2.3.3)."""

import numpy as np
from scipy import ndimage, spatial

from rodentspm.images.grid import transform_points
from rodentspm.registration.quality import overlap


def surface_points(mask: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The centres (N, 3) of the voxels that have a face on the outside."""
    return transform_points(affine, np.argwhere(mask & ~ndimage.binary_erosion(mask)))


def agreement(found: np.ndarray, reference: np.ndarray, affine: np.ndarray) -> dict[str, float]:
    """Dice, the false shares of the `reference`, and the mean and the largest distance from either
    surface to the other.

    Distances are in the units of `affine`, between voxels' centres, and NaN where a mask is empty.
    """
    dice, false_positive, false_negative = overlap(found, reference)
    ours, theirs = (surface_points(mask, affine) for mask in (found, reference))
    distances = (
        np.r_[spatial.KDTree(theirs).query(ours)[0], spatial.KDTree(ours).query(theirs)[0]]
        if ours.size and theirs.size
        else np.full(1, np.nan)
    )
    return {
        "dice": dice,
        "average_surface_distance_mm": float(distances.mean()),
        "hausdorff_distance_mm": float(distances.max()),
        "false_positive": false_positive if theirs.size else np.nan,
        "false_negative": false_negative if theirs.size else np.nan,
    }
