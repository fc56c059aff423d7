"""Finding the animals that lie side by side in one field of view, by the gaps between them."""

from typing import NamedTuple

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import OTHER_AXES
from rodentspm.support.notices import log

# Shares of the largest cross-section on the lesser side of a plane.
_DEEP_GAP = 0.2  # between animals that hardly touch
_SHALLOW_GAP = 0.7  # between animals that are pressed together; tried only where there is no deep gap

_LEAST_BALANCE = 0.25  # of the larger side's volume, so that one animal can be split from three
_THINNEST = 6  # voxels along the cut's axis: a thinner part is a stripe or a ghost, and no animal


class Box(NamedTuple):
    """A box of voxels, from the indices `first` (3,) to `last` (3,), both included."""

    first: np.ndarray
    last: np.ndarray

    @property
    def slices(self) -> tuple[slice, ...]:
        """The box as an index."""
        return tuple(slice(start, end + 1) for start, end in zip(self.first, self.last, strict=True))


def find_bodies(values: np.ndarray, label: str) -> list[Box]:
    """Cut an image (X, Y, Z) at each plane that parts two bodies of like size, and return the parts.

    The boxes fill the image. A single body gives one box. `label` names the image if it is blank.
    """
    mask = find_foreground(values, label).mask
    boxes = split_bodies(mask)
    if len(boxes) > 1:
        return boxes
    boxes = _cut(mask, boxes[0], _SHALLOW_GAP)
    if len(boxes) > 1:
        log.warning("%s has no clear gap, so it is cut where it narrows most. Look at both parts.", label)
    return boxes


def split_bodies(mask: np.ndarray, box: Box | None = None) -> list[Box]:
    """Cut a foreground `mask`, or a `box` of it, at every deep gap."""
    box = box or Box(np.zeros(3, int), np.array(mask.shape) - 1)
    parts = _cut(mask, box, _DEEP_GAP)
    return parts if len(parts) == 1 else [body for part in parts for body in split_bodies(mask, part)]


def _cut(mask: np.ndarray, box: Box, depth: float) -> list[Box]:
    """Cut a `box` of a mask in two at its deepest gap, if the cross-section narrows to the share `depth`."""
    gap = _deepest_gap(mask[box.slices], depth)
    if gap is None:
        return [box]
    axis, index = gap
    on_axis = np.arange(3) == axis
    return [
        Box(box.first, np.where(on_axis, box.first + index - 1, box.last)),
        Box(np.where(on_axis, box.first + index, box.first), box.last),
    ]


def _deepest_gap(mask: np.ndarray, depth: float) -> tuple[int, int] | None:
    """Return the axis and the index of the plane that best parts two bodies, or None if none does."""
    gaps = []
    for axis, other_axes in enumerate(OTHER_AXES):
        areas = mask.sum(axis=other_axes)
        before = np.cumsum(areas)
        after = before[-1] - before
        lesser_peak = np.minimum(np.maximum.accumulate(areas), np.maximum.accumulate(areas[::-1])[::-1])
        depths = areas / lesser_peak.clip(1)
        is_balanced = np.minimum(before, after) > _LEAST_BALANCE * np.maximum(before, after)
        is_gap = is_balanced & (depths < depth)
        is_gap[:_THINNEST] = is_gap[-_THINNEST:] = False
        if is_gap.any():
            deepest = np.flatnonzero(is_gap & (depths == depths[is_gap].min()))
            gaps.append((depths[deepest[0]], axis, int(deepest[len(deepest) // 2])))
    if not gaps:
        return None
    _, axis, index = min(gaps)
    return axis, index
