"""The grid that SPM makes from a bounding box and voxel sizes."""

from typing import Annotated

import numpy as np

from rodentspm.batch.fields import Holds, numbers
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

Box = Annotated[np.ndarray, numbers((2, 3), also=np.isnan), Holds("two corners, or NaN for the template's")]
VoxelSizes = Annotated[
    np.ndarray, numbers((-1,), also=np.isnan), Holds("one or three sizes, or NaN for the template's")
]

_MOST_VOXELS = 5e8  # in the grid: one image of it takes 2 GB, and the positions of its voxels 6 GB
# A box and voxel sizes that were meant for a human brain, or for another header scale, get a warning. These
# two bounds are loose, so that a wide margin or a coarse grid that was meant gets none.
_WIDEST_BOX = 4  # times the template's extent, on every axis
_FEWEST_VOXELS_ACROSS = 12  # voxels across the template, on every axis


def box_grid(template: Grid, box: np.ndarray | None, sizes: np.ndarray | None) -> Grid:
    """Make SPM's grid for a bounding box: it runs from the largest x downward, with a voxel at the origin.

    `box` has two corners, of shape (2, 3), and `sizes` has one or three voxel sizes. All lengths are in
    header units. What is None or NaN is taken from the template and, with nothing given, the result is the
    template's very grid.
    """
    box = np.full((2, 3), np.nan) if box is None else box
    sizes = np.full(3, np.nan) if sizes is None else np.abs(sizes)
    if sizes.size not in (1, 3) or (sizes == 0).any():
        raise InputError(f"vox takes one size or three, none of them 0, not {sizes.tolist()}.")
    if np.isnan(box).all() and np.isnan(sizes).all():
        return template
    box = np.sort(np.where(np.isnan(box), _bounding_box(template), box), axis=0)
    sizes = np.where(np.isnan(sizes), _voxel_sizes_along_xyz(template), sizes)
    # The corners in voxels from the origin, with halves rounded away from 0 as in MATLAB.
    first, last = np.sign(box) * np.floor(np.abs(box) / sizes + 0.5)
    shape = last - first + 1
    _check_fit(template, box, sizes, voxel_count=np.prod(shape))
    start = np.array([-last[0], first[1], first[2]])
    affine = scaling(sizes * (-1, 1, 1)) @ translation(start)
    return Grid(tuple(shape.astype(int).tolist()), affine)


def _bounding_box(grid: Grid) -> np.ndarray:
    """Return the lowest and the highest x, y and z of a grid, of shape (2, 3)."""
    corners = grid.corners()
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _voxel_sizes_along_xyz(grid: Grid) -> np.ndarray:
    """Return a grid's voxel sizes in the order x, y, z, whichever order its array's axes have."""
    nearest_axes = np.abs(grid.affine[:3, :3] / grid.voxel_size).argmax(axis=1)
    return grid.voxel_size[nearest_axes]


def _check_fit(template: Grid, box: np.ndarray, sizes: np.ndarray, voxel_count: float) -> None:
    """Refuse a box that misses the template or has too many voxels, and warn if the brain gets too few."""
    template_box = _bounding_box(template)
    template_sizes = _voxel_sizes_along_xyz(template)
    request = f"bb = {box.tolist()} with vox = {sizes.tolist()}"
    advice = (
        f"bb = {template_box.round(1).tolist()} and vox = {template_sizes.round(3).tolist()} "
        "would fit the template."
    )
    misses_template = (box[0] > template_box[1]).any() or (box[1] < template_box[0]).any()
    if voxel_count > _MOST_VOXELS or misses_template:
        raise InputError(f"{request} misses the template, or is far too fine. {advice}")
    template_extent = np.ptp(template_box, axis=0)
    is_too_wide = (np.ptp(box, axis=0) > _WIDEST_BOX * template_extent).all()
    is_too_coarse = (template_extent < _FEWEST_VOXELS_ACROSS * sizes).all()
    if is_too_wide or is_too_coarse:
        log.warning("%s leaves the brain only a few voxels. %s", request, advice)
