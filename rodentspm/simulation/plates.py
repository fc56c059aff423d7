"""Plates drawn from the bundled mouse, as a printed atlas has them, for the tests and the benchmarks."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from rodentspm.images.reading import open_image
from rodentspm.images.resampling import sample_at
from rodentspm.spaces.parcellation import Parcellation
from rodentspm.support.files import make_folder
from rodentspm.support.text_table import write_rows

_VIEW, _TOP = (12.4, 9.2), 0.9  # mm
_SHIFT, _TURN, _GAPS, _GAP = 0.3, 1.5, 12, 0.05  # mm, degrees, on each plate, mm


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
    """Write plates with a grid, lettering, small gaps and jitter.

    Returns the tables of plates and of points.
    """
    random, labels = np.random.default_rng(seed), open_image(regions.maps).volume(dtype=None)
    rows, columns = np.indices(np.rint(np.array(_VIEW[::-1]) / pixel_size).astype(int))
    names = regions.lut.set_index("index")
    font = ImageFont.load_default(0.16 / pixel_size)
    plates = []
    points = []
    for number, ap in enumerate(along, 1):
        turn = pixel_size * np.exp(1j * np.radians(random.uniform(-_TURN, _TURN)))
        corner = complex(-_VIEW[0] / 2, _TOP) + complex(*random.uniform(-_SHIFT, _SHIFT, 2))
        place, file = turn * (columns - 1j * rows) + corner, f"plate{number}.png"
        plane = sample_at(
            labels,
            np.array([place.real, np.full(place.shape, ap), place.imag], np.float32)[..., None],
            "nearest",
        )[..., 0]
        plane = plane * (place.real < 0) if half else plane
        outline = (plane != np.roll(plane, 1, 0)) | (plane != np.roll(plane, 1, 1))
        room, reach = ndimage.distance_transform_edt(~outline), round(_GAP / 2 / pixel_size)
        if not outline.any():
            continue
        for row, column in random.choice(np.argwhere(outline), _GAPS):
            outline[row - reach : row + reach + 1, column - reach : column + reach + 1] = False
        ruled = (
            np.minimum(*(np.abs(part - part.round()) for part in (place.real, place.imag))) < 0.5 * pixel_size
        )
        picture = Image.fromarray(np.select([outline, ruled], [20, 90], 245).astype(np.uint8))
        for label, box in enumerate(ndimage.find_objects(plane), 1):
            if box:
                pieces, count = ndimage.label((plane[box] == label) & (room[box] > 0))
                for row, column in np.add(
                    np.reshape(ndimage.maximum_position(room[box], pieces, range(1, count + 1)), (-1, 2)),
                    [side.start for side in box],
                ).astype(int):
                    if room[row, column] * pixel_size > 0.015 and room[row, column] > 1.5:
                        points.append(
                            {
                                "file": file,
                                "column": column,
                                "row": row,
                                "name": names.name[label],
                                "acronym": names.acronym[label],
                            }
                        )
                    if room[row, column] * pixel_size > 0.15:
                        ImageDraw.Draw(picture).text((column, row), names.acronym[label], 20, font, "mm")
        picture.save(make_folder(folder) / file, compress_level=1)
        zero = -corner / turn
        plates.append(
            {"file": file, "ap": round(ap, 3)}
            | ({"column": round(zero.real), "row": round(-zero.imag), "dv": 0} if landmarks else {})
        )
    return write_rows(folder / "plates.csv", plates, ","), write_rows(folder / "points.csv", points, ",")
