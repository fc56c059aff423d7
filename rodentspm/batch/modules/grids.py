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
_MOST_VOXELS = 5e8


def box_grid(template: Grid, box: np.ndarray | None, sizes: np.ndarray | None) -> Grid:
    """The grid from the largest x downward, with a voxel at the origin. What is not given is the template's.

    With neither given, it is the template's very grid. All lengths are in header units.
    """
    box = np.full((2, 3), np.nan) if box is None else box
    sizes = np.full(3, np.nan) if sizes is None else np.abs(sizes)
    if sizes.size not in (1, 3) or (sizes == 0).any():
        raise InputError(f"vox takes one size or three, none of them 0, not {sizes.tolist()}.")
    if np.isnan(box).all() and np.isnan(sizes).all():
        return template
    corners = template.corners()
    reach = np.array([corners.min(axis=0), corners.max(axis=0)])
    own_sizes = template.voxel_size[np.abs(template.affine[:3, :3] / template.voxel_size).argmax(axis=1)]
    box = np.sort(np.where(np.isnan(box), reach, box), axis=0)
    sizes = np.where(np.isnan(sizes), own_sizes, sizes)
    first, last = np.sign(box) * np.floor(np.abs(box) / sizes + 0.5)
    fitting = (
        f"bb = {reach.round(1).tolist()} and vox = {own_sizes.round(3).tolist()} would fit the template."
    )
    if np.prod(last - first + 1) > _MOST_VOXELS or (box[0] > reach[1]).any() or (box[1] < reach[0]).any():
        raise InputError(
            f"bb = {box.tolist()} with vox = {sizes.tolist()} misses the template, or is far too fine. "
            f"{fitting}"
        )
    if (np.ptp(box, axis=0) > 4 * np.ptp(reach, axis=0)).all() or (np.ptp(reach, axis=0) < 12 * sizes).all():
        log.warning(
            "bb = %s with vox = %s leaves the brain only a few voxels. %s",
            box.tolist(),
            sizes.tolist(),
            fitting,
        )
    start = np.array([-last[0], first[1], first[2]])
    return Grid(
        tuple((last - first + 1).astype(int).tolist()), scaling(sizes * (-1, 1, 1)) @ translation(start)
    )
