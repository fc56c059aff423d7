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
_OPEN, _WIDEST_LEAK = 0.013, 0.04  # half the width of a passage that is no gap; of one to the outside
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
    markers, (pieces, _) = np.zeros(ink.shape, np.int32), ndimage.label(~ink)
    in_piece: dict[int, set[int]] = {int(pieces[0, 0]): {OUTSIDE}}
    for (row, column), number in zip(_clear_of_ink(points, room), numbers.tolist(), strict=True):
        names.setdefault(int(cells[row, column]), set()).add(number)
        in_piece.setdefault(int(pieces[row, column]), set()).add(number)
        markers[row, column] = number + _SHIFT
    _drop_strays(markers, cells, room, pixel)
    taken = set(names)
    for (row, column), number in zip(
        _clear_of_ink(np.c_[points[:, 0], 2 * midline - points[:, 1]], room), numbers.tolist(), strict=True
    ):
        # Sides differ a little, so only a point well inside a cell is believed on the other.
        if cells[row, column] not in taken and room[row, column] > 2 * _GAP / pixel:
            names.setdefault(int(cells[row, column]), set()).add(number)
            markers[row, column] = number + _SHIFT
    names.pop(0, None)
    leaks = {cell: found for cell, found in names.items() if len(found) > 1}
    # A cell with no point may lie beyond a narrow part of a region, or beyond a gap in its outline.
    piece_of = np.zeros(len(large), int)
    piece_of[cells] = pieces
    joined = [
        cell for cell in np.flatnonzero(large).tolist() if cell not in names and piece_of[cell] in in_piece
    ]
    large[joined] = False
    whole = np.where(large, UNNAMED + _SHIFT, 0)
    for cell, found in names.items():
        whole[cell] = 0 if cell in leaks else min(found) + _SHIFT
    markers = np.where(markers, markers, whole[cells])
    for cell in (cell for cell, found in leaks.items() if OUTSIDE in found):
        # The paper around the drawing is the outside's, up to the gap.
        markers[(cells == cell) & ~ndimage.binary_fill_holes(room < _WIDEST_LEAK / pixel)] = OUTSIDE + _SHIFT
    markers[[0, -1]] = markers[:, [0, -1]] = OUTSIDE + _SHIFT
    filled = watershed(-room, markers) - _SHIFT
    doubtful = np.isin(cells, [*leaks, *joined]) & (filled != OUTSIDE)
    beyond = [{int(number), UNNAMED} for number in np.unique(filled[np.isin(cells, joined) & doubtful])]
    return Filled(filled, [*leaks.values(), *beyond], doubtful)


def _drop_strays(markers: np.ndarray, cells: np.ndarray, room: np.ndarray, pixel: float) -> None:
    """A point whose own small region was lost must not take the one around it: the roomier point stays."""
    open_spaces, places = ndimage.label(room > _OPEN / pixel)[0], np.nonzero(markers)
    own, cell, space, number = (values[places] for values in (room, cells, open_spaces, markers))
    together = ((space[:, None] == space) & (space > 0)) | (
        (cell[:, None] == cell) & (cell > 0) & (own[:, None] < 2 * _GAP / pixel)
    )
    stray = (together & (own[:, None] < own) & (number[:, None] != number)).any(axis=1)
    markers[tuple(along[stray] for along in places)] = 0


def _clear_of_ink(points: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The points as pixels. One that fell on ink, as of a letter, moves to the clearest pixel beside it."""
    places = np.rint(points).astype(int).clip(2, np.subtract(room.shape, 3))
    for place in places[room[tuple(places.T)] == 0] if places.size else ():
        near = room[place[0] - 2 : place[0] + 3, place[1] - 2 : place[1] + 3]
        places[(places == place).all(axis=1)] += np.subtract(np.unravel_index(near.argmax(), near.shape), 2)
    return places
