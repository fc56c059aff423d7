"""Stacking traced plates into a volume of region numbers, in stereotaxic coordinates.

A plane is a plate's region numbers on the atlas's voxels, (x, down), centred on the midline. A plane's zero
depth is how far below its first row the dorsoventral coordinate is 0, in mm.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.volume import Volume
from rodentspm.plates.filling import OUTSIDE, UNNAMED
from rodentspm.plates.plate import Drawing
from rodentspm.plates.shapes import interpolate_shapes, steps_between
from rodentspm.support.notices import log

_PLANE_HALF_WIDTH = 1.2  # brain sizes: more than half of the widest plate that is accepted
_PLANE_HEIGHT = 1.4  # brain sizes: leaves room for the tallest section
# Brain sizes (sigma). Over less than this, plates with no landmark follow their neighbours. Over more, they
# follow the species' brain, so that the errors between neighbours do not add up.
_DRIFT_SCALE = 0.08
_EMPTY_PLANE_WEIGHT = 1e-9  # voxels: keeps the sum of the weights above 0


def sample_plane(
    drawing: Drawing, unnamed_number: int, pixel_size: float, voxel_size: float, brain_size: float
) -> tuple[np.ndarray, float]:
    """Sample a traced plate on the atlas's voxels. All three sizes are in mm.

    Returns the plane, in which cells with no point have `unnamed_number`, and its zero depth, which is NaN
    if the plate has no landmark.
    """
    half_width = round(_PLANE_HALF_WIDTH * brain_size / voxel_size)
    height = round(_PLANE_HEIGHT * brain_size / voxel_size)
    pixels_per_voxel = voxel_size / pixel_size
    # The plane starts just above the picture, where a whole number of voxels leads to the zero row.
    zero_row = 0 if drawing.zero_row is None else drawing.zero_row
    first_row = zero_row % pixels_per_voxel - pixels_per_voxel

    across, down = np.meshgrid(np.arange(-half_width, half_width + 1), np.arange(height), indexing="ij")
    rows = first_row + pixels_per_voxel * down
    columns = drawing.midline + pixels_per_voxel * across
    plane = ndimage.map_coordinates(drawing.filled.numbers, [rows, columns], order=0, cval=OUTSIDE)
    zero_depth = np.nan if drawing.zero_row is None else (zero_row - first_row) * pixel_size
    return np.where(plane == UNNAMED, unnamed_number, plane).astype(np.int16), zero_depth


def complete_zero_depths(
    planes: Sequence[np.ndarray],
    ap: np.ndarray,
    zero_depths: np.ndarray,
    voxel_size: float,
    species_mask: Volume,
) -> np.ndarray:
    """Estimate the zero depths that are NaN, for planes at `ap` mm from bregma.

    Each plane is matched to the one before it. That chain is then pinned to the plates that have landmarks,
    or else to the height of the species' brain.
    """
    has_landmark = np.isfinite(zero_depths)
    if has_landmark.all():
        return zero_depths
    chained = np.cumsum(steps_between(planes)) * voxel_size
    if has_landmark.any():
        return chained + np.interp(ap, ap[has_landmark], (zero_depths - chained)[has_landmark])

    log.warning("No plate has a landmark, so their heights follow their neighbours and the species' space.")
    centre_depths = np.array([_centre_depth(plane, voxel_size) for plane in planes])
    drift = centre_depths + _centre_heights(species_mask, ap) - chained
    nearness = np.exp(-0.5 * ((ap[:, None] - ap) / (_DRIFT_SCALE * species_mask.cube_side())) ** 2)
    weights = nearness * [np.count_nonzero(plane) + _EMPTY_PLANE_WEIGHT for plane in planes]
    return chained + weights @ drift / weights.sum(axis=1)


def _centre_depth(plane: np.ndarray, voxel_size: float) -> float:
    """Return how far below a plane's first row the centre of its brain lies (mm), or 0 if it is empty."""
    _, down = np.nonzero(plane)
    return voxel_size * down.mean() if down.size else 0


def _centre_heights(mask: Volume, ap: np.ndarray) -> np.ndarray:
    """Return the z (mm) of the centre of a brain's coronal section at each position `ap`."""
    _, y, z = mask.grid.positions()
    areas = mask.data.sum(axis=(0, 2))
    in_brain = areas > 0
    heights = (z * mask.data).sum(axis=(0, 2))[in_brain] / areas[in_brain]
    return np.interp(ap, y[0, :, 0][in_brain], heights)


def stack_planes(
    planes: Sequence[np.ndarray], ap: np.ndarray, zero_depths: np.ndarray, voxel_size: float, spacing: float
) -> Volume:
    """Line up planes at `ap` mm from bregma by their zero depths, and interpolate one every `spacing` mm."""
    zero_row = np.ceil(zero_depths.max() / voxel_size) + 1
    upright_planes = []
    for plane, zero_depth in zip(planes, zero_depths, strict=True):
        shifted = ndimage.shift(plane, (0, zero_row - zero_depth / voxel_size), order=0)
        upright_planes.append(shifted[:, ::-1])  # z runs up

    new_ap = spacing * np.arange(np.round(ap[0] / spacing), np.round(ap[-1] / spacing) + 1)
    numbers = interpolate_shapes(upright_planes, ap, new_ap)
    width, height = upright_planes[0].shape
    first_voxel = np.array([0.5 - width / 2, new_ap[0] / spacing, zero_row + 1 - height])  # from bregma
    affine = scaling(np.array([voxel_size, spacing, voxel_size])) @ translation(first_voxel)
    return Volume(numbers, Grid(numbers.shape, affine)).without_blank_faces()
