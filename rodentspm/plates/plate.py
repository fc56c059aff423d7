"""Tracing one plate: from its picture to its filled regions, centred on the midline."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.plates.filling import Filled, fill_plate
from rodentspm.plates.ink import (
    find_midline,
    find_skew,
    measure_darkness,
    straighten,
    without_grid,
    without_lettering,
)
from rodentspm.plates.tables import Plate
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError

_PAPER_MARGIN = 8  # pixels of paper around a drawing, so that the outside is one connected area


@dataclass(frozen=True, eq=False)
class Drawing:
    """A traced plate.

    Attributes
    ----------
    ink
        The mask (rows, columns) of its outlines.
    filled
        Its regions, on the same pixels.
    midline
        The column of the midline.
    zero_row
        The row at which the dorsoventral coordinate is 0, or None if the plate has no landmark.
    """

    ink: np.ndarray
    filled: Filled
    midline: float
    zero_row: float | None


def trace_plate(
    plate: Plate, grey: np.ndarray, white: float, pixel_size: float, brain_size: float, half: str | None
) -> Drawing:
    """Clean a plate's picture, and fill its outlines.

    `grey` is the picture, in which pure white has the value `white`. `pixel_size` and `brain_size` are in
    mm. If `half` is "left" or "right", only that half is used, and it is mirrored.
    """
    pixel = pixel_size / brain_size
    named_points = np.array(plate.points).reshape(-1, 3)
    points = named_points[:, :2]
    numbers = named_points[:, 2].astype(int)
    if ((points < 0) | (points >= grey.shape)).any():
        raise InputError(
            f"A point of {plate.path.name} lies outside its {grey.shape[1]} columns and {grey.shape[0]} "
            "rows. They count pixels from the top left."
        )

    darkness = measure_darkness(grey, white)
    _require_ink(darkness > 1, plate)
    darkness, to_straight = straighten(darkness, find_skew(darkness > 1, symmetric=not half))
    points = points @ to_straight[:, :2].T + to_straight[:, 2]
    ink = without_lettering(without_grid(darkness), points, pixel)
    _require_ink(ink, plate)

    if plate.landmark:
        row, column = to_straight @ (plate.landmark.row, plate.landmark.column, 1)
        midline = column - plate.landmark.ml / pixel_size
        zero_row = row + plate.landmark.dv / pixel_size
    else:
        midline = find_midline(ink, half)
        zero_row = None

    ink, top_row, middle_column = _crop_around_midline(ink, midline, half)
    points = points - (top_row, midline - middle_column)
    if zero_row is not None:
        zero_row = zero_row - top_row
    if half:
        mirrored_points = np.c_[points[:, 0], 2 * middle_column - points[:, 1]]
        points = np.r_[points, mirrored_points]
        numbers = np.tile(numbers, 2)
    return Drawing(ink, fill_plate(ink, points, numbers, middle_column, pixel), middle_column, zero_row)


def _require_ink(ink: np.ndarray, plate: Plate) -> None:
    if not ink.any():
        raise InputError(
            f"{plate.path.name} shows no outlines. They must be dark on light; check "
            f"{argument('pixel_size')} too."
        )


def _crop_around_midline(ink: np.ndarray, midline: float, half: str | None) -> tuple[np.ndarray, int, int]:
    """Crop the ink so that the midline is the middle column, with paper all around, and mirror any `half`.

    Returns the new mask, the old row that became its first, and its middle column.
    """
    rows, columns = np.argwhere(ink).T
    from_midline = columns - midline
    side = -1 if half == "left" else 1
    if half:
        from_midline = from_midline[side * from_midline >= 0]
    half_width = int(np.abs(from_midline).max(initial=0)) + _PAPER_MARGIN
    offsets = np.arange(-half_width, half_width + 1)
    if half:
        offsets = side * np.abs(offsets)

    top_row, bottom_row = rows.min() - _PAPER_MARGIN, rows.max() + _PAPER_MARGIN
    old_pixels = np.meshgrid(np.arange(top_row, bottom_row + 1), midline + offsets, indexing="ij")
    return ndimage.map_coordinates(ink, old_pixels, order=0), top_row, half_width
