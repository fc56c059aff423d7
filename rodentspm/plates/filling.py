"""Filling a plate's outlines from named points.

Pictures are (rows, columns), and `pixel` is their pixel's side in brain sizes. A pixel's clearance is its
distance from the nearest ink, in pixels. A cell is a connected area of paper, once small gaps in the
outlines are closed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

OUTSIDE = 0  # the region number of the paper around the brain
UNNAMED = -1  # the region number of a cell that holds no point

_HALF_GAP = 0.006  # brain sizes: half the widest gap that is closed, which is about 0.1 mm in a mouse
_HALF_OUTER_GAP = 0.04  # brain sizes: the same for the brain's outline, where a leak would lose a region
_SMALLEST_REGION = 0.022  # brain sizes: the side of the smallest cell that is worth a name of its own
_NARROWING = 0.6  # of the clearance at a point: a passage with less may be an outline with a gap in it
_LEAST_OPEN_SHARE = 0.4  # of a border's length: with more of it undrawn, it is a neck and no outline
_NECK_ENDS = 8  # pixels of a neck's border that lie beside ink at its two ends, and do not count
_NECK_ROUNDS = 3  # so many cells in a row can join a region through necks
_NUDGE = 2  # pixels: how far a point that fell on ink may move, which clears a letter's stroke


@dataclass(frozen=True, eq=False)
class Filled:
    """A plate whose outlines are filled.

    Attributes
    ----------
    numbers
        Each pixel's region number, or OUTSIDE, or UNNAMED.
    leaks
        The sets of region numbers that no outline separates.
    leaking
        The mask of the cells in which those regions meet.
    """

    numbers: np.ndarray
    leaks: list[set[int]]
    leaking: np.ndarray


def fill_plate(
    ink: np.ndarray, points: np.ndarray, numbers: np.ndarray, midline: float, pixel: float
) -> Filled:
    """Give each outlined cell the region number of the points in it, or else of their mirror images.

    `points` are (N, 2) rows and columns, `numbers` (N,) are their regions, and `midline` is a column. Small
    gaps are closed. A cell with points of several regions is split where it is narrowest, by a watershed.
    """
    clearance = ndimage.distance_transform_edt(~ink).astype(np.float32)
    cells, cell_count = ndimage.label(clearance > _HALF_GAP / pixel + 0.5)
    markers, regions_in_cell = _mark_points(points, numbers, midline, cells, clearance, pixel)
    leaks = {cell: regions for cell, regions in regions_in_cell.items() if len(regions) > 1}

    # A watershed's marker is a region's number plus 1. A cell with no point gets one above all of those.
    first_unnamed = int(numbers.max(initial=0)) + 2
    large_enough = np.bincount(cells.ravel()) > (_SMALLEST_REGION / pixel) ** 2
    marker_of_cell = np.where(large_enough, first_unnamed + np.arange(cell_count + 1), 0)
    marker_of_cell[0] = 0  # the ink, and the paper close to it
    for cell, regions in regions_in_cell.items():
        marker_of_cell[cell] = 0 if cell in leaks else min(regions) + 1
    markers = np.where(markers, markers, marker_of_cell[cells])

    open_to_outside = [cell for cell, regions in leaks.items() if OUTSIDE in regions]
    if open_to_outside:
        within_outline = ndimage.binary_fill_holes(clearance < _HALF_OUTER_GAP / pixel)
        markers[np.isin(cells, open_to_outside) & ~within_outline] = OUTSIDE + 1
    markers[[0, -1]] = OUTSIDE + 1
    markers[:, [0, -1]] = OUTSIDE + 1

    basins = _join_through_necks(watershed(-clearance, markers), ink, first_unnamed)
    filled = np.where(basins < first_unnamed, basins - 1, UNNAMED)
    leaking = np.isin(cells, list(leaks)) & (filled != OUTSIDE)
    return Filled(filled, list(leaks.values()), leaking)


def _mark_points(
    points: np.ndarray,
    numbers: np.ndarray,
    midline: float,
    cells: np.ndarray,
    clearance: np.ndarray,
    pixel: float,
) -> tuple[np.ndarray, dict[int, set[int]]]:
    """Mark the points, and their mirror images in the cells that have no point.

    Returns an image of the points' region numbers plus 1, and the region numbers in each cell that has any.
    Cells at the picture's edge hold OUTSIDE.
    """
    edge_cells = np.unique(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]])
    regions_in_cell = {int(cell): {OUTSIDE} for cell in edge_cells}
    markers = np.zeros(cells.shape, np.int32)

    def mark(row: int, column: int, number: int) -> None:
        regions_in_cell.setdefault(int(cells[row, column]), set()).add(number)
        markers[row, column] = number + 1

    for (row, column), number in zip(_pixels_off_ink(points, clearance), numbers.tolist(), strict=True):
        mark(row, column, number)
    _drop_stray_markers(markers, cells, clearance, pixel)

    named_cells = set(regions_in_cell)
    mirrored = np.c_[points[:, 0], 2 * midline - points[:, 1]]
    for (row, column), number in zip(_pixels_off_ink(mirrored, clearance), numbers.tolist(), strict=True):
        # The two sides differ a little, so a mirrored point is believed only well inside a cell.
        if cells[row, column] not in named_cells and clearance[row, column] > 2 * _HALF_GAP / pixel:
            mark(row, column, number)
    regions_in_cell.pop(0, None)  # the ink is no cell
    return markers, regions_in_cell


def _pixels_off_ink(points: np.ndarray, clearance: np.ndarray) -> np.ndarray:
    """Round points (N, 2) to pixels, and move any that fell on ink to the clearest pixel beside it."""
    pixels = np.rint(points).astype(int).clip(_NUDGE, np.subtract(clearance.shape, _NUDGE + 1))
    for index in np.flatnonzero(clearance[tuple(pixels.T)] == 0):
        row, column = pixels[index]
        around = clearance[row - _NUDGE : row + _NUDGE + 1, column - _NUDGE : column + _NUDGE + 1]
        clearest = np.unravel_index(around.argmax(), around.shape)
        pixels[index] += np.subtract(clearest, _NUDGE)
    return pixels


def _drop_stray_markers(markers: np.ndarray, cells: np.ndarray, clearance: np.ndarray, pixel: float) -> None:
    """Erase each marker whose own small region was lost, so that it cannot take the region around it.

    Of two markers of different regions in one cell, the one with more clearance stays.
    """
    places = np.nonzero(markers)
    marker_clearance = clearance[places]
    marker_cell = cells[places]
    marker_value = markers[places]
    same_cell = (marker_cell[:, None] == marker_cell) & (marker_cell > 0)
    other_region = marker_value[:, None] != marker_value
    # rivals[a, b]: marker b claims the cell of marker a for another region, and has more clearance.
    rivals = same_cell & other_region & (marker_clearance[:, None] < marker_clearance)

    for index in np.flatnonzero(rivals.any(axis=1)):
        # With no narrowing between two markers, there was no outline with a gap in it either.
        open_areas = ndimage.label(clearance > _NARROWING * marker_clearance[index])[0]
        marker_area = open_areas[places]
        open_to_rival = (marker_area[rivals[index]] == marker_area[index]).any()
        cramped = marker_clearance[index] < 2 * _HALF_GAP / pixel
        if cramped or open_to_rival:
            markers[places[0][index], places[1][index]] = 0


def _join_through_necks(basins: np.ndarray, ink: np.ndarray, first_unnamed: int) -> np.ndarray:
    """Join each unnamed basin to a neighbour from which only a narrow place separates it, and no outline.

    The basins from `first_unnamed` up are those with no point.
    """
    near_ink = ndimage.binary_dilation(ink)
    for _ in range(_NECK_ROUNDS):
        pairs, lengths, undrawn_lengths = _measure_borders(basins, near_ink)
        is_neck = undrawn_lengths >= np.maximum(_LEAST_OPEN_SHARE * (lengths - _NECK_ENDS), 1)
        joined = is_neck & (pairs[:, 0] >= first_unnamed)
        if not joined.any():
            break
        # In reverse, so that a basin with several necks joins the neighbour with the lowest number.
        unnamed, neighbours = pairs[joined][::-1].T
        new_basin = np.arange(basins.max() + 1)
        new_basin[unnamed] = neighbours
        basins = new_basin[basins]
    return basins


def _measure_borders(basins: np.ndarray, near_ink: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the pairs (N, 2) of basins that touch, with the higher number first.

    Also returns the length of each pair's border, and the length of it that has no ink, in pixels.
    """
    pixel_pairs = []
    drawn = []
    for image, inked in ((basins, near_ink), (basins.T, near_ink.T)):
        on_border = image[1:] != image[:-1]
        after = image[1:][on_border]
        before = image[:-1][on_border]
        pixel_pairs.append(np.c_[np.maximum(after, before), np.minimum(after, before)])
        drawn.append(inked[1:][on_border])
    pairs, pair_of_pixel, lengths = np.unique(
        np.concatenate(pixel_pairs), axis=0, return_inverse=True, return_counts=True
    )
    return pairs, lengths, np.bincount(pair_of_pixel.ravel(), ~np.concatenate(drawn))
