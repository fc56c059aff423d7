"""Telling whether a field of view has room for another animal, and refusing one that shows several."""

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.resampling import average_over_blocks
from rodentspm.images.volume import Volume
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.errors import InputError

_MOST_VOXELS = 2e6  # a finer scan is averaged first, since only an outline is sought
# In brain sizes from the brain's centre, across its long axis.
_OWN_BRAIN = 0.8  # within this lie the brain and the skull
_OWN_HEAD = 1.5  # within this lies the whole head, with its jaw
_LEAST_TISSUE = 1.0  # brain volumes beyond that, with less of which there is no room for a second brain


def tissue_beside_head(scan: Scan, to_outline: np.ndarray) -> Volume | None:
    """Return a scan without the brain that was found in it, or None if too little lies beside that head.

    `to_outline` takes the header's coordinates to those of the `Outline`.
    """
    volume = average_over_blocks(scan.file.volume(), _MOST_VOXELS)
    x, _, z = volume.grid.positions(to_outline)
    from_axis = np.hypot(x, z)
    beside = find_foreground(volume.data, scan.file.label).mask & (from_axis > _OWN_HEAD)
    if beside.sum() * abs(np.linalg.det(to_outline @ volume.grid.affine)) < _LEAST_TISSUE:
        return None
    return Volume(np.where(from_axis < _OWN_BRAIN, np.float32(0), volume.data), volume.grid)


def several_animals_error(scan: Scan) -> InputError:
    """Make the error for a scan in which more than one brain was found."""
    return InputError(
        f"{scan.file.label} shows more than one animal. Give each a file of its own with 'rodentspm convert "
        "--split', and check which is which."
    )
