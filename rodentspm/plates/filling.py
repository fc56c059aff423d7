"""Filling a plate's outlines from named points."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

OUTSIDE, UNNAMED = 0, -1
_GAP, _SMALLEST = (
    0.006,
    0.022,
)  # brain sizes: half the widest gap that is closed; the side of a region worth a name
_LETTERING, _WIDEST_LEAK = 0.018, 0.04
_SHIFT = 2  # from numbers to the watershed's markers, for which 0 is none


@dataclass(frozen=True, eq=False)
class Filled:
    """Each pixel's region number, OUTSIDE or UNNAMED, and the `leaks`: sets of numbers that no outline parts."""

    numbers: np.ndarray
    leaks: list[set[int]]
    leaking: np.ndarray


def fill_plate(
    ink: np.ndarray, points: np.ndarray, numbers: np.ndarray, midline: float, pixel: float
) -> Filled:
    """Give each outlined cell the number of its `points` (N, 2: row, column), or else of their mirror images.

    Small gaps are closed. A cell with points of several regions is parted where it is narrowest (a
    watershed).
    """
    room = ndimage.distance_transform_edt(~ink).astype(np.float32)
    cells = ndimage.label(room > _GAP / pixel + 0.5)[0]
    large = np.bincount(cells.ravel()) > (_SMALLEST / pixel) ** 2
    large[0] = False
    names = {
        int(cell): {OUTSIDE}
        for cell in np.unique(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]])
        if cell
    }
    markers = np.zeros(ink.shape, np.int32)
    for places, given in ((points, True), (np.c_[points[:, 0], 2 * midline - points[:, 1]], False)):
        places, taken = np.rint(places).astype(int).clip(0, np.subtract(ink.shape, 1)), set(names)
        for (row, column), number in zip(places, numbers.tolist(), strict=True):
            cell = int(cells[row, column])
            if given or (cell and cell not in taken):
                names.setdefault(cell, set()).add(number)
            if room[row, column] and (given or len(names.get(cell, ())) > 1):
                markers[row, column] = markers[row, column] or number + _SHIFT
        # A point is often set on the region's lettering, which may have stayed where it touches an outline.
        for (row, column), number in zip(places, numbers.tolist(), strict=True):
            if given and not large[cells[row, column]]:
                near = _around(cells, row, column, round(_LETTERING / pixel))
                free = near[large[near] & ~np.isin(near, list(names))]
                if free.size:
                    names[int(np.bincount(free).argmax())] = {number}
    names.pop(0, None)
    leaks = {cell: found for cell, found in names.items() if len(found) > 1}
    whole = np.where(large, UNNAMED + _SHIFT, 0)
    for cell, found in names.items():
        whole[cell] = 0 if cell in leaks else min(found) + _SHIFT
    markers = np.where(markers, markers, whole[cells])
    for cell in (cell for cell, found in leaks.items() if OUTSIDE in found):
        # The paper around the drawing is the outside's, up to the gap.
        markers[(cells == cell) & ~ndimage.binary_fill_holes(room < _WIDEST_LEAK / pixel)] = OUTSIDE + _SHIFT
    markers[[0, -1]] = markers[:, [0, -1]] = OUTSIDE + _SHIFT
    filled = watershed(-room, markers) - _SHIFT
    return Filled(filled, list(leaks.values()), np.isin(cells, list(leaks)) & (filled != OUTSIDE))


def _around(values: np.ndarray, row: int, column: int, reach: int) -> np.ndarray:
    return values[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1]
