"""A plate's outlines: straightened, without its grid and its lettering (Nie et al. 2019, 2.4).

Pictures are (rows, columns). `pixel` is their pixel's side in brain sizes.
"""

import numpy as np
from scipy import ndimage, signal

from rodentspm.images.foreground import otsu_threshold

_ANGLES = np.radians(np.arange(-4, 4.01, 0.05))
_LETTER, _LOOP = 0.035, 0.015  # the tallest letter, and the side of the largest space that one encloses
_RULED = 0.55  # of the drawing's extent: a line that long is the grid's


def find_ink(grey: np.ndarray, white: float) -> np.ndarray:
    """How much darker than the paper each pixel is, where 1 is the threshold of ink."""
    darkness = (np.median(grey) - grey.astype(np.float32)).clip(0) / white
    return darkness / max(0.8 * otsu_threshold(darkness.ravel()), 0.05) if darkness.any() else darkness


def skew_of(ink: np.ndarray, symmetric: bool) -> float:
    """The angle (radians) of the grid's lines or, with none, of a `symmetric` drawing's midline."""
    rows, columns = np.argwhere(ink).T

    def crowding(angle: float) -> np.ndarray:
        along = rows * np.cos(angle) - columns * np.sin(angle)
        return np.bincount((along - along.min() + 0.5).astype(int))

    def symmetry(angle: float) -> float:
        turned = (columns + 1j * rows) * np.exp(-1j * angle)
        coarse = np.histogram2d(turned.imag, turned.real, 150)[0]
        return float(signal.fftconvolve(coarse, coarse, axes=1).sum(axis=0).max() / np.square(coarse).sum())

    ruled = max(_ANGLES, key=lambda angle: np.square(crowding(angle)).sum())
    if np.sum(crowding(ruled) > 0.5 * np.ptp(columns)) > 2:
        return float(ruled)
    return float(max(_ANGLES[::4], key=symmetry)) if symmetric else 0.0


def straightened(darkness: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """The darkness, turned about the middle, and the matrix (2, 3) from (row, column, 1) to it."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    middle = np.divide(darkness.shape, 2)
    turned = ndimage.affine_transform(darkness, turn.T, middle - turn.T @ middle, order=1)
    return turned, np.c_[turn, middle - turn @ middle]


def without_grid(darkness: np.ndarray) -> np.ndarray:
    """The ink without the long straight lines.

    Outlines that cross them, or run along them and darken them, stay.
    """
    for _ in range(2):
        ink, darkness = darkness > 1, darkness.copy()
        span = np.flatnonzero(ink.any(axis=0))
        thick = ink | np.roll(ink, 1, 0) | np.roll(ink, -1, 0)
        ruled = thick.sum(axis=1) > _RULED * np.ptp(span) if span.size else np.zeros(len(ink), bool)
        for (band,) in ndimage.find_objects(ndimage.label(ruled)[0]):
            above, below = ink[max(band.start - 1, 0)], ink[min(band.stop, len(ink) - 1)]
            totals = ndimage.uniform_filter1d(darkness[band].sum(axis=0), 3)
            usual = np.median(totals[thick[band].any(axis=0)])
            darker = totals > usual + max(0.25 * usual, 6 * np.median(np.abs(totals - usual)))
            darkness[band] *= darker | _bridged(above, below, band.stop - band.start)
        darkness = darkness.T
    return darkness > 1


def _bridged(above: np.ndarray, below: np.ndarray, height: int) -> np.ndarray:
    """Which columns of a ruled band lie between an outline's entry and its exit."""
    (starts, ends), kept = (np.flatnonzero(side) for side in (above, below)), np.zeros(len(above), bool)
    for own, others in ((starts, ends), (ends, starts)) if starts.size and ends.size else ():
        partners = others[np.abs(own[:, None] - others).argmin(axis=1)]
        for first, last in np.sort([own, partners], axis=0).T[np.abs(own - partners) < 3 * height]:
            kept[first : last + 1] = True
    return kept


def without_lettering(ink: np.ndarray, points: np.ndarray, pixel: float) -> np.ndarray:
    """Remove the small marks, but for those that enclose a small region, or one of the `points` and are
    in no word.
    """
    marks, pointed = ndimage.label(ink, np.ones((3, 3)))[0], np.zeros(ink.shape, bool)
    pointed[tuple(np.rint(points).astype(int).clip(0, np.subtract(ink.shape, 1)).T)] = True
    boxes, letter = ndimage.find_objects(marks), _LETTER / pixel
    small = np.array(
        [
            False,
            *(
                rows.stop - rows.start <= letter and columns.stop - columns.start <= 3 * letter
                for rows, columns in boxes
            ),
        ]
    )
    kept = ~small
    kept[0] = False
    for number in np.flatnonzero(small):
        rows, columns = box = boxes[number - 1]
        within = ndimage.binary_fill_holes(marks[box] == number) & ~ink[box]
        beside = marks[rows, max(columns.start - round(letter / 4), 0) : columns.stop + round(letter / 4)]
        alone = not small[beside[beside != number]].any()
        # An island is one ring, where the letters of a word run together around several holes.
        ring = (
            within.any()
            and ndimage.label(within)[1] == 1
            and ndimage.binary_dilation(within, np.ones((3, 3)), 2)[marks[box] == number].mean() > 0.9
        )
        kept[number] = within.sum() > (_LOOP / pixel) ** 2 or (alone and ring and pointed[box][within].any())
    return kept[marks]


def midline_of(ink: np.ndarray, half: str | None) -> float:
    """Its column: the axis of symmetry, or the inner edge of a drawing of the left or right `half`."""
    if half:
        marks = ndimage.label(ink, np.ones((3, 3)))[0]
        sizes = np.bincount(marks.ravel())[1:]
        columns = np.flatnonzero(np.r_[False, sizes > 0.1 * sizes.max()][marks].any(axis=0))
        return float(columns[-1] - 0.5 if half == "left" else columns[0] + 0.5)
    blurred = ndimage.gaussian_filter(ink[::2].astype(np.float32), 1.5)
    return float(signal.fftconvolve(blurred, blurred, axes=1).sum(axis=0).argmax() / 2)
