"""Reading a mask that is meant for a space, whatever its header scale."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.library import installed
from rodentspm.support.errors import InputError

# mm from bregma. The rat's space ends within this at true size, and even the mouse's passes it at x8.
_WIDEST_SPACE = 30
# A ratio of lengths. Header scales differ by 8 or more, so half of that parts them from other fields of view.
OTHER_SCALE_RATIO = 4


def mask_in_frame(file: ImageFile, frame: Frame, grid: Grid) -> Volume:
    """Read where a mask is above 0, on the mask's own grid in true millimetres.

    The mask is meant for scans on `grid` in `frame`. A mask of another space or header scale is refused.
    """
    if frame.conflicts_with(Frame(file.space, file.label)):
        raise InputError(f"The mask {file.label} is in the space '{file.space}', not in '{frame.key}'.")
    # A mask in a bundled space, as from 'atlas mask', may be at true size whatever the scans' headers are.
    is_true_size = file.space in installed("templates") and np.abs(file.grid.corners()).max() < _WIDEST_SPACE
    mask = file.volume(1 if is_true_size else frame.scale)
    extent_ratio = _largest_extent(mask.grid) / _largest_extent(grid)
    voxel_ratio = mask.grid.spacing / grid.spacing
    # A cropped or a coarse mask differs in one ratio, but another header scale changes both.
    ratios = np.array([extent_ratio, voxel_ratio])
    if (ratios > OTHER_SCALE_RATIO).all() or (ratios < 1 / OTHER_SCALE_RATIO).all():
        raise InputError(
            f"The mask {file.label} has {file.grid.describe()}, about {extent_ratio:.2g} times the size of "
            "the scans. It must have their header scale."
        )
    return Volume(mask.data > 0, mask.grid)


def _largest_extent(grid: Grid) -> np.floating:
    """Measure a grid's field of view along the world axis on which it is longest."""
    return np.ptp(grid.corners(), axis=0).max()
