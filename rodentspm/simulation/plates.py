"""Plates drawn from the bundled mouse, as a printed atlas has them, for the tests and the benchmarks.

A place in a coronal plane is the complex number x + iz in mm, so that a product turns and scales it. The
constants here were chosen to look like a scanned page, and were not measured.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.spaces.parcellation import Parcellation
from rodentspm.support.files import make_folder
from rodentspm.support.text_table import write_rows

# The page.
_WIDTH = 12.4  # mm, which holds the widest section
_HEIGHT = 9.2  # mm
_TOP = 0.9  # mm from bregma up to the page's top edge
_MOST_SHIFT = 0.3  # mm along each axis by which a page is scanned off centre
_MOST_TURN = 1.5  # degrees by which a page is scanned askew

# The print.
_INK = 20  # the grey level of outlines and lettering
_GRID_INK = 90  # the grey level of the millimetre grid
_PAPER = 245  # the grey level of the page
_GAP_COUNT = 12  # gaps in the outlines of each plate, through which a flood fill would leak
_GAP_WIDTH = 0.05  # mm
_FONT_SIZE = 0.16  # mm

# How far the middle of a region's piece must lie from the outlines.
_LEAST_ROOM_MM = 0.015  # for a row in the table of points: a user would not mark a thinner piece
_LEAST_ROOM_PIXELS = 1.5  # the same, for coarse pixels
_LEAST_LETTERED_ROOM_MM = 0.15  # for the region's acronym to be printed there


class _Piece(NamedTuple):
    """A connected piece of a region on a plate: its label, its middle pixel and the room there in pixels."""

    label: int
    row: int
    column: int
    room: float


def draw_plates(
    regions: Parcellation,
    folder: Path,
    along: np.ndarray,
    pixel_size: float,
    seed: int = 0,
    *,
    landmarks: bool = True,
    half: bool = False,
) -> tuple[Path, Path]:
    """Write coronal plates with a grid, lettering, small gaps in the outlines and jitter.

    Parameters
    ----------
    regions
        The regions whose outlines are drawn.
    folder
        The folder for plateNUMBER.png and the two tables.
    along
        The plates' positions in mm from bregma. A plane that misses the brain gets no plate.
    pixel_size
        The plates' pixel size in mm.
    seed
        The seed of the jitter and the gaps.
    landmarks
        Note in the table of plates which pixel lies on the midline at the height of bregma.
    half
        Draw only the left hemisphere.

    Returns
    -------
    The paths of the table of plates, and of the table that names a point in each piece of each region.
    """
    random = np.random.default_rng(seed)
    labels = open_image(regions.maps).volume(dtype=None)
    names = regions.lut.set_index("index")
    font = ImageFont.load_default(_FONT_SIZE / pixel_size)
    rows, columns = np.indices(np.rint(np.array([_HEIGHT, _WIDTH]) / pixel_size).astype(int))
    plates = []
    points = []
    for number, ap in enumerate(along, 1):
        step, corner = _place_page(random, pixel_size)
        places = step * (columns - 1j * rows) + corner
        plane = _labels_in_plane(labels, places, ap, half)
        outline = (plane != np.roll(plane, 1, 0)) | (plane != np.roll(plane, 1, 1))
        if not outline.any():
            continue
        room = ndimage.distance_transform_edt(~outline)  # taken before the gaps, which join the regions
        _cut_gaps(outline, random, pixel_size)
        picture = _print_page(outline, places, pixel_size)

        file_name = f"plate{number}.png"
        for piece in _find_pieces(plane, room):
            acronym = names.acronym[piece.label]
            room_mm = piece.room * pixel_size
            if room_mm > _LEAST_ROOM_MM and piece.room > _LEAST_ROOM_PIXELS:
                point = {"file": file_name, "column": piece.column, "row": piece.row}
                points.append({**point, "name": names.name[piece.label], "acronym": acronym})
            if room_mm > _LEAST_LETTERED_ROOM_MM:
                ImageDraw.Draw(picture).text((piece.column, piece.row), acronym, _INK, font, anchor="mm")
        picture.save(make_folder(folder) / file_name, compress_level=1)

        plate = {"file": file_name, "ap": round(ap, 3)}
        if landmarks:
            origin_pixel = -corner / step
            plate |= {"column": round(origin_pixel.real), "row": round(-origin_pixel.imag), "dv": 0}
        plates.append(plate)
    return write_rows(folder / "plates.csv", plates, ","), write_rows(folder / "points.csv", points, ",")


def _place_page(random: np.random.Generator, pixel_size: float) -> tuple[complex, complex]:
    """Draw how a page is scanned: the step from one column to the next, and the first pixel's place."""
    step = pixel_size * np.exp(1j * np.radians(random.uniform(-_MOST_TURN, _MOST_TURN)))
    shift = complex(*random.uniform(-_MOST_SHIFT, _MOST_SHIFT, 2))
    return step, complex(-_WIDTH / 2, _TOP) + shift


def _labels_in_plane(labels: Volume, places: np.ndarray, ap: float, half: bool) -> np.ndarray:
    """Sample labels at `places` in the coronal plane `ap` mm from bregma; with `half`, only on the left."""
    positions = np.array([places.real, np.full(places.shape, ap), places.imag], np.float32)[..., None]
    plane = sample_at(labels, positions, "nearest")[..., 0]
    if half:
        return plane * (places.real < 0)
    return plane


def _cut_gaps(outline: np.ndarray, random: np.random.Generator, pixel_size: float) -> None:
    """Erase small squares at random places on the outlines, in place."""
    reach = round(_GAP_WIDTH / 2 / pixel_size)
    for row, column in random.choice(np.argwhere(outline), _GAP_COUNT):
        outline[row - reach : row + reach + 1, column - reach : column + reach + 1] = False


def _print_page(outline: np.ndarray, places: np.ndarray, pixel_size: float) -> Image.Image:
    """Print the outlines over a grid that has a line at each whole millimetre."""
    to_upright_line = np.abs(places.real - places.real.round())
    to_level_line = np.abs(places.imag - places.imag.round())
    on_grid = np.minimum(to_upright_line, to_level_line) < 0.5 * pixel_size
    return Image.fromarray(np.select([outline, on_grid], [_INK, _GRID_INK], _PAPER).astype(np.uint8))


def _find_pieces(plane: np.ndarray, room: np.ndarray) -> Iterator[_Piece]:
    """Find each connected piece of each label. Its middle is the pixel with most `room` to the outlines."""
    for label, box in enumerate(ndimage.find_objects(plane), 1):
        if box is None:
            continue
        pieces, count = ndimage.label((plane[box] == label) & (room[box] > 0))
        row_range, column_range = box
        for row_in_box, column_in_box in ndimage.maximum_position(room[box], pieces, range(1, count + 1)):
            row = row_range.start + int(row_in_box)
            column = column_range.start + int(column_in_box)
            yield _Piece(label, row, column, room[row, column])
