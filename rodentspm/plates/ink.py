"""A plate's outlines: straightened, without its grid and its lettering (Nie et al. 2019, 2.4).

Pictures are (rows, columns), and `pixel` is their pixel's side in brain sizes. A pixel's darkness is above 1
where it is ink. A mark is a connected piece of ink.
"""

from functools import partial

import numpy as np
from scipy import ndimage, signal

from rodentspm.images.foreground import otsu_threshold

_OTSU_SHARE = 0.8  # ink starts somewhat below Otsu's threshold, so that faint lines stay unbroken
_FAINTEST_INK = 0.05  # of white: anything fainter is the paper's grain

_SKEWS = np.radians(np.arange(-4, 4.01, 0.05))  # that are tried: a page lies at most a few degrees askew
_SYMMETRY_STEP = 4  # symmetry is slower to score and less sharp, so only every fourth skew is tried
_SYMMETRY_BINS = 150  # along each side of the coarse picture in which symmetry is scored
_FULL_ROW = 0.5  # of the drawing's width: in finding the skew, a row with more ink is a line of the grid
_LEAST_FULL_ROWS = 3  # fewer such rows may be a frame or a scale bar, and no grid

_GRID_LINE = 0.55  # of the drawing's extent: a straight line that long is the grid's
_DARKER_SHARE = 0.25  # of a grid line's usual darkness: where it is this much darker, an outline runs on it
_DARKER_DEVIATIONS = 6  # median absolute deviations: the same, for a line whose darkness is uneven
_LONGEST_CROSSING = 3  # thicknesses of a grid line: how far along it an outline may travel in crossing it

_TALLEST_LETTER = 0.035  # brain sizes: a taller mark is an outline
_WIDEST_WORD = 3  # letter heights: letters that run together make one mark
_LETTER_SPACING = 0.25  # letter heights: small marks this close side by side belong to a word
_LARGEST_LOOP = 0.015  # brain sizes: the side of the largest space that a letter encloses
_RING_THICKNESS = 2  # pixels: how far from its hole the ink of a ring may lie
_RING_SHARE = 0.9  # of a mark's ink that lies so near its hole, if it is a ring and has no stem

_LEAST_OUTLINE = 0.1  # of the largest mark's ink: a smaller mark does not count towards a drawing's edge
_MIRROR_BLUR = 1.5  # pixels (sigma): lets thin lines overlap their mirror images

_EIGHT_NEIGHBOURS = np.ones((3, 3))  # pixels that touch at a corner are connected too


def measure_darkness(grey: np.ndarray, white: float) -> np.ndarray:
    """Measure how much darker than the paper each pixel is, on a scale where ink starts at 1.

    `white` is the grey value of pure white in this picture.
    """
    darkness = (np.median(grey) - grey.astype(np.float32)).clip(0) / white
    if not darkness.any():
        return darkness
    return darkness / max(_OTSU_SHARE * otsu_threshold(darkness.ravel()), _FAINTEST_INK)


def find_skew(ink: np.ndarray, symmetric: bool) -> float:
    """Find the angle (radians) of the grid's lines or, with no grid, of a `symmetric` drawing's midline."""
    rows, columns = np.argwhere(ink).T
    # Ink crowds into the fewest rows when the grid's lines are level.
    grid_skew = max(_SKEWS, key=lambda angle: np.square(_ink_per_row(rows, columns, angle)).sum())
    full_rows = _ink_per_row(rows, columns, grid_skew) > _FULL_ROW * np.ptp(columns)
    if full_rows.sum() >= _LEAST_FULL_ROWS:
        return float(grid_skew)
    if symmetric:
        return float(max(_SKEWS[::_SYMMETRY_STEP], key=partial(_symmetry, rows, columns)))
    return 0.0


def _ink_per_row(rows: np.ndarray, columns: np.ndarray, angle: float) -> np.ndarray:
    """Count the pixels of ink in each row, once the picture is turned by `angle`."""
    turned_rows = rows * np.cos(angle) - columns * np.sin(angle)
    return np.bincount((turned_rows - turned_rows.min() + 0.5).astype(int))


def _symmetry(rows: np.ndarray, columns: np.ndarray, angle: float) -> float:
    """Score from 0 to 1 how well pixels of ink mirror from left to right, once they are turned by `angle`."""
    turned = (columns + 1j * rows) * np.exp(-1j * angle)
    coarse = np.histogram2d(turned.imag, turned.real, _SYMMETRY_BINS)[0]
    return float(_mirror_overlaps(coarse).max() / np.square(coarse).sum())


def _mirror_overlaps(picture: np.ndarray) -> np.ndarray:
    """Return a picture's overlap with its mirror image about each column, in steps of half a column."""
    return signal.fftconvolve(picture, picture, axes=1).sum(axis=0)


def straighten(darkness: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Turn a picture about its middle by `angle` radians.

    Returns the turned picture, and the matrix (2, 3) from (row, column, 1) to a place in it.
    """
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    middle = np.divide(darkness.shape, 2)
    turned = ndimage.affine_transform(darkness, rotation.T, middle - rotation.T @ middle, order=1)
    return turned, np.c_[rotation, middle - rotation @ middle]


def without_grid(darkness: np.ndarray) -> np.ndarray:
    """Return the mask of a straightened picture's ink, without its long level and upright lines.

    Outlines stay where they cross those lines, or run along them and darken them. A speck stays where two of
    the lines meet, and goes with the lettering.
    """
    without_level_lines = _without_level_lines(darkness)
    return _without_level_lines(without_level_lines.T).T > 1


def _without_level_lines(darkness: np.ndarray) -> np.ndarray:
    """Return a copy of the darkness in which the grid's level lines are paper."""
    ink = darkness > 1
    darkness = darkness.copy()
    inked_columns = np.flatnonzero(ink.any(axis=0))
    if not inked_columns.size:
        return darkness
    # A line that is not quite level wanders over neighbouring rows.
    thickened = ink | np.roll(ink, 1, 0) | np.roll(ink, -1, 0)
    ruled_rows = thickened.sum(axis=1) > _GRID_LINE * np.ptp(inked_columns)
    for (band,) in ndimage.find_objects(ndimage.label(ruled_rows)[0]):
        line_darkness = ndimage.uniform_filter1d(darkness[band].sum(axis=0), 3)
        usual = np.median(line_darkness[thickened[band].any(axis=0)])
        deviation = np.median(np.abs(line_darkness - usual))
        darkened = line_darkness > usual + max(_DARKER_SHARE * usual, _DARKER_DEVIATIONS * deviation)
        above = ink[max(band.start - 1, 0)]
        below = ink[min(band.stop, len(ink) - 1)]
        darkness[band] *= darkened | _crossings(above, below, band.stop - band.start)
    return darkness


def _crossings(above: np.ndarray, below: np.ndarray, thickness: int) -> np.ndarray:
    """Mark the columns of a grid line that lie between where an outline enters it and where it leaves.

    `above` and `below` are the ink of the rows next to the line, which is `thickness` rows thick.
    """
    crossed = np.zeros(len(above), bool)
    columns_above = np.flatnonzero(above)
    columns_below = np.flatnonzero(below)
    if not (columns_above.size and columns_below.size):
        return crossed
    for entries, opposite in ((columns_above, columns_below), (columns_below, columns_above)):
        exits = opposite[np.abs(entries[:, None] - opposite).argmin(axis=1)]
        short = np.abs(entries - exits) < _LONGEST_CROSSING * thickness
        for first, last in np.sort([entries, exits], axis=0).T[short]:
            crossed[first : last + 1] = True
    return crossed


def without_lettering(ink: np.ndarray, points: np.ndarray, pixel: float) -> np.ndarray:
    """Remove the small marks from a mask of ink, except those that outline a small region.

    A small mark is an outline if it encloses more than a letter does. It is one too if it is a ring that
    stands in no word and encloses one of the `points` (N, 2) that name the regions.
    """
    marks = ndimage.label(ink, _EIGHT_NEIGHBOURS)[0]
    boxes = ndimage.find_objects(marks)
    has_point = np.zeros(ink.shape, bool)
    has_point[tuple(np.rint(points).astype(int).clip(0, np.subtract(ink.shape, 1)).T)] = True

    letter_height = _TALLEST_LETTER / pixel
    spacing = round(_LETTER_SPACING * letter_height)
    # Both are indexed by a mark's number, where 0 is the paper.
    is_small = np.array([False, *(_is_as_small_as_a_word(box, letter_height) for box in boxes)])
    is_outline = ~is_small
    is_outline[0] = False
    for number in np.flatnonzero(is_small):
        box = boxes[number - 1]
        mark = marks[box] == number
        enclosed = ndimage.binary_fill_holes(mark) & ~ink[box]
        if enclosed.sum() > (_LARGEST_LOOP / pixel) ** 2:
            is_outline[number] = True
        elif has_point[box][enclosed].any() and _is_ring(mark, enclosed):
            rows, columns = box
            beside = marks[rows, max(columns.start - spacing, 0) : columns.stop + spacing]
            in_a_word = is_small[beside[beside != number]].any()
            is_outline[number] = not in_a_word
    return is_outline[marks]


def _is_as_small_as_a_word(box: tuple[slice, slice], letter_height: float) -> bool:
    rows, columns = box
    height = rows.stop - rows.start
    width = columns.stop - columns.start
    return height <= letter_height and width <= _WIDEST_WORD * letter_height


def _is_ring(mark: np.ndarray, enclosed: np.ndarray) -> bool:
    """Tell a thin ring around one hole from letters, which have stems or run together around several."""
    hole_count = ndimage.label(enclosed)[1]
    if hole_count != 1:
        return False
    near_hole = ndimage.binary_dilation(enclosed, _EIGHT_NEIGHBOURS, _RING_THICKNESS)
    return bool(near_hole[mark].mean() > _RING_SHARE)


def find_midline(ink: np.ndarray, half: str | None) -> float:
    """Find the midline's column: the axis of symmetry, or the inner edge of a "left" or "right" `half`."""
    if not half:
        every_other_row = ink[::2].astype(np.float32)
        blurred = ndimage.gaussian_filter(every_other_row, _MIRROR_BLUR)
        return float(_mirror_overlaps(blurred).argmax() / 2)
    marks = ndimage.label(ink, _EIGHT_NEIGHBOURS)[0]
    sizes = np.bincount(marks.ravel())[1:]
    is_large = np.r_[False, sizes > _LEAST_OUTLINE * sizes.max()]
    columns = np.flatnonzero(is_large[marks].any(axis=0))
    return float(columns[-1] - 0.5 if half == "left" else columns[0] + 0.5)
