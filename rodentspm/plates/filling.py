"""Filling a plate's outlines from named points."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

OUTSIDE, UNNAMED = 0, -1
_GAP = 0.006  # in brain sizes, as the next two: half the widest gap that is closed
_SMALLEST = 0.022  # the side of a region that is worth a name
_WIDEST_LEAK = 0.04  # half that of a gap to the outside
_NARROWING = 0.6  # of the room at a point
_OPEN = 0.4  # of a border's length: with more of it undrawn, it is none


@dataclass(frozen=True, eq=False)
class Filled:
    """Each pixel's region number, OUTSIDE or UNNAMED; and `leaks`, sets of numbers that no line parts."""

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
    cells, count = ndimage.label(room > _GAP / pixel + 0.5)
    names = {
        int(cell): {OUTSIDE} for cell in np.unique(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]])
    }
    # A marker is a region's number plus 1, or for a cell with no point one above all of those.
    markers, first_free = np.zeros(ink.shape, np.int32), int(numbers.max(initial=0)) + 2
    for place, number in zip(map(tuple, _clear_of_ink(points, room)), numbers.tolist(), strict=True):
        names.setdefault(int(cells[place]), set()).add(number)
        markers[place] = number + 1
    _drop_strays(markers, cells, room, pixel)
    taken, mirrored = set(names), _clear_of_ink(np.c_[points[:, 0], 2 * midline - points[:, 1]], room)
    for place, number in zip(map(tuple, mirrored), numbers.tolist(), strict=True):
        # Sides differ a little, so only a point well inside a cell is believed on the other.
        if cells[place] not in taken and room[place] > 2 * _GAP / pixel:
            names.setdefault(int(cells[place]), set()).add(number)
            markers[place] = number + 1
    names.pop(0, None)
    leaks = {cell: found for cell, found in names.items() if len(found) > 1}
    whole = np.where(
        np.bincount(cells.ravel()) > (_SMALLEST / pixel) ** 2, first_free + np.arange(count + 1), 0
    )
    whole[0] = 0
    for cell, found in names.items():
        whole[cell] = 0 if cell in leaks else min(found) + 1
    markers = np.where(markers, markers, whole[cells])
    if outer := [cell for cell, found in leaks.items() if OUTSIDE in found]:
        markers[np.isin(cells, outer) & ~ndimage.binary_fill_holes(room < _WIDEST_LEAK / pixel)] = OUTSIDE + 1
    markers[[0, -1]] = markers[:, [0, -1]] = OUTSIDE + 1
    basins = _through_necks(watershed(-room, markers), ink, first_free)
    filled = np.where(basins < first_free, basins - 1, UNNAMED)
    return Filled(filled, list(leaks.values()), np.isin(cells, list(leaks)) & (filled != OUTSIDE))


def _through_necks(basins: np.ndarray, ink: np.ndarray, first_free: int) -> np.ndarray:
    """A cell with no point belongs to a neighbour from which only a narrow place parts it, and no outline."""
    near_ink = ndimage.binary_dilation(ink)
    for _ in range(3):
        sides = [
            (a[a != b], b[a != b], drawn[a != b])
            for one, lines in ((basins, near_ink), (basins.T, near_ink.T))
            for a, b, drawn in [(one[1:], one[:-1], lines[1:])]
        ]
        a, b, drawn = map(np.concatenate, zip(*sides, strict=True))
        pairs, index, lengths = np.unique(
            np.c_[np.maximum(a, b), np.minimum(a, b)], axis=0, return_inverse=True, return_counts=True
        )
        # A neck is open but for its two ends.
        joined = (pairs[:, 0] >= first_free) & (
            np.bincount(index.ravel(), ~drawn) >= np.maximum(_OPEN * (lengths - 8), 1)
        )
        if not joined.any():
            break
        owners = np.arange(basins.max() + 1)
        owners[pairs[joined][::-1, 0]] = pairs[joined][::-1, 1]
        basins = owners[basins]
    return basins


def _drop_strays(markers: np.ndarray, cells: np.ndarray, room: np.ndarray, pixel: float) -> None:
    """A point whose own small region was lost must not take the one around it: the roomier point stays."""
    places = np.nonzero(markers)
    own, cell, number = (values[places] for values in (room, cells, markers))
    rivals = (cell[:, None] == cell) & (cell > 0) & (own[:, None] < own) & (number[:, None] != number)
    for index in np.flatnonzero(rivals.any(axis=1)):
        # With no narrowing between two points, there was no outline with a gap in it either.
        spaces = ndimage.label(room > _NARROWING * own[index])[0][places]
        if own[index] < 2 * _GAP / pixel or (spaces[rivals[index]] == spaces[index]).any():
            markers[places[0][index], places[1][index]] = 0


def _clear_of_ink(points: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The points as pixels. One that fell on ink, as of a letter, moves to the clearest pixel beside it."""
    places = np.rint(points).astype(int).clip(2, np.subtract(room.shape, 3))
    for index in np.flatnonzero(room[tuple(places.T)] == 0):
        row, column = places[index]
        places[index] += np.subtract(
            np.divmod(room[row - 2 : row + 3, column - 2 : column + 3].argmax(), 5), 2
        )
    return places
