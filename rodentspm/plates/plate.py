"""One plate, from its picture to its regions, with the midline known."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.plates.filling import Filled, fill_plate
from rodentspm.plates.ink import find_ink, midline_of, skew_of, straightened, without_grid, without_lettering
from rodentspm.plates.tables import Plate
from rodentspm.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Drawing:
    """The cleaned `ink` and its regions, the column of the `midline`, and with a landmark the row of DV 0."""

    ink: np.ndarray
    filled: Filled
    midline: float
    zero_row: float | None


def trace_plate(
    plate: Plate, grey: np.ndarray, white: float, pixel_size: float, brain_size: float, half: str | None
) -> Drawing:
    """Clean and fill a plate's picture, whose pixels have `pixel_size` mm. A `half` of it is mirrored."""
    darkness = find_ink(grey, white)
    points = np.array(plate.points).reshape(-1, 3)
    pixel = pixel_size / brain_size
    if ((points[:, :2] < 0) | (points[:, :2] >= grey.shape)).any():
        raise InputError(
            f"A point of {plate.path.name} lies outside its {grey.shape[1]} columns and {grey.shape[0]} "
            "rows. They count pixels from the top left."
        )
    if (darkness > 1).any():
        turned, matrix = straightened(darkness, skew_of(darkness > 1, not half))
        ink = without_lettering(without_grid(turned), points[:, :2] @ matrix[:, :2].T + matrix[:, 2], pixel)
    if not (darkness > 1).any() or not ink.any():
        raise InputError(
            f"{plate.path.name} shows no outlines. They must be dark on light; check --pixel-size too."
        )
    places, numbers, zero_row = points[:, :2] @ matrix[:, :2].T + matrix[:, 2], points[:, 2].astype(int), None
    if plate.landmark:
        row, column = matrix @ (*plate.landmark[:2], 1)
        midline, zero_row = column - plate.landmark[2] / pixel_size, row + plate.landmark[3] / pixel_size
    else:
        midline = midline_of(ink, half)

    # From here on the midline is the middle column, and there is paper all around.
    rows, columns = np.argwhere(ink).T
    sign = {"left": -1, "right": 1}.get(half or "", 0)
    reach = int(np.abs(columns - midline)[sign * (columns - midline) >= 0].max(initial=0)) + 8
    top = rows.min() - 8
    across = np.arange(-reach, reach + 1)
    lattice = np.meshgrid(
        np.arange(top, rows.max() + 9), midline + (sign * np.abs(across) if half else across), indexing="ij"
    )
    ink = ndimage.map_coordinates(ink, lattice, order=0)
    places = places - (top, midline - reach)
    if half:
        places = np.r_[places, np.c_[places[:, 0], 2 * reach - places[:, 1]]]
        numbers = np.tile(numbers, 2)
    return Drawing(
        ink,
        fill_plate(ink, places, numbers, reach, pixel),
        reach,
        None if zero_row is None else zero_row - top,
    )
