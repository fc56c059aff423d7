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
OTHER_SCALE = 4


def mask_in_frame(file: ImageFile, frame: Frame, grid: Grid) -> Volume:
    """Where a mask that is meant for `grid` in `frame` is above 0, on its own grid in true millimetres."""
    if frame.conflicts_with(Frame(file.space, file.label)):
        raise InputError(f"The mask {file.label} is in the space '{file.space}', not in '{frame.key}'.")
    # A mask in a bundled space, as from 'atlas mask', may be at true size whatever the scans' headers are.
    true_size = file.space in installed("templates") and np.abs(file.grid.corners()).max() < _WIDEST_SPACE
    own = file.volume(1 if true_size else frame.scale)
    view = np.ptp(own.grid.corners(), axis=0).max() / np.ptp(grid.corners(), axis=0).max()
    both = np.array([view, own.grid.spacing / grid.spacing])
    if (both > OTHER_SCALE).all() or (both < 1 / OTHER_SCALE).all():
        raise InputError(
            f"The mask {file.label} has {file.grid.describe()}, about {view:.2g} times the size of the "
            "scans. It must have their header scale."
        )
    return Volume(own.data > 0, own.grid)
