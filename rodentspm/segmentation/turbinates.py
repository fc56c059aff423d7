"""Keeping the nose out of a head's brain mask.

The turbinates lie just in front of the olfactory bulbs, behind a plate of bone that a scan hardly shows, and
are as bright as brain. But they are thin scrolls with air between them, whereas a bulb is solid.
"""

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.animals import Box
from rodentspm.images.grid import Grid, bounding_box

# In brain sizes: 7.9 mm for a mouse, 12.6 mm for a rat.
_FRONT_LENGTH = 0.4  # from the mask's tip: the bulbs and whatever was taken for them
_SOLID_RADIUS = 0.06  # of a ball that fits in a bulb, but in no scroll
_SURFACE_REACH = 0.04  # beyond such balls, so that a bulb keeps its corners and its blurred edge
_AIR_BELOW = 0.5  # times the brain's level


def find_turbinates(
    brain: np.ndarray, brightness: np.ndarray, grid: Grid, to_atlas: np.ndarray, brain_size: float
) -> np.ndarray:
    """Mark the front of the mask `brain` where it is not solid tissue that is joined to the rest.

    `brightness` is each voxel over the brain's median. `to_atlas` takes the `grid` to the millimetres of a
    space whose y axis points forward, and `brain_size` is in mm.
    """
    turbinates = np.zeros_like(brain)
    if not brain.any():
        return turbinates
    weight_i, weight_j, weight_k, _ = (to_atlas @ grid.affine)[1].astype(np.float32)
    i, j, k = np.indices(grid.shape, np.float32, sparse=True)
    forward = weight_i * i + weight_j * j + weight_k * k
    behind_tip = (forward[brain].max() - forward) / brain_size

    box = Box(*bounding_box(brain & (behind_tip < 2 * _FRONT_LENGTH))).slices
    is_front = behind_tip[box] < _FRONT_LENGTH
    tissue = brain[box] & (np.nan_to_num(brightness[box], nan=1) > _AIR_BELOW)
    spacing = grid.voxel_size / brain_size
    centres = scipy.ndimage.distance_transform_edt(tissue, spacing) > _SOLID_RADIUS
    parts, _ = scipy.ndimage.label(centres, np.ones((3, 3, 3)))
    solid = np.isin(parts, np.unique(parts[centres & ~is_front]))
    if solid.any():
        distances = scipy.ndimage.distance_transform_edt(~solid, spacing)
        turbinates[box] = brain[box] & is_front & (distances > _SOLID_RADIUS + _SURFACE_REACH)
    return turbinates
