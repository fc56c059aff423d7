"""The connected parts of a mask, by which scripts tidy a brain mask."""

from typing import Any

import numpy as np
from scipy import ndimage

from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, spend
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.library.calls import function
from rodentspm.batch.matlab.values import Value, number_of, numbers_of, whole_number_of

# For each count of neighbours: the dimensions that they span, and in how many a neighbour may differ.
_NEIGHBOURHOODS = {4: (2, 1), 8: (2, 2), 6: (3, 1), 18: (3, 2), 26: (3, 3)}


@function("bwlabel", "bwlabeln")
def _label_parts(mask: Value, neighbours: Value | None = None) -> Any:
    """Number the parts in the order in which their first voxels come, column by column."""
    usual_count = 8 if len(mask.shape) == 2 else 26
    count = usual_count if neighbours is None else whole_number_of(neighbours)
    if len(mask.shape) > 3 or count not in _NEIGHBOURHOODS:
        raise Unsupported("it takes up to three dimensions, and 4, 8, 6, 18 or 26 neighbours.")
    dimensions, reach = _NEIGHBOURHOODS[count]
    structure = ndimage.generate_binary_structure(3, reach)
    if dimensions == 2:
        structure[[0, 2]] = False  # no neighbours in other slices
    spend(20 * mask.size / ELEMENTS_PER_OPERATION)
    labels, part_count = ndimage.label(np.atleast_3d(numbers_of(mask) != 0).T, structure)
    return labels.T.astype(float), int(part_count)


@function("bwareaopen")
def _drop_small_parts(mask: Value, least_size: Value, neighbours: Value | None = None) -> Value:
    labels = _label_parts(mask, neighbours)[0].astype(int)
    is_large = np.bincount(labels.ravel()) >= number_of(least_size)
    return is_large[labels] & (labels > 0)
