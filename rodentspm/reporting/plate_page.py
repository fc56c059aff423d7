"""The page that shows each digitised plate, with its unnamed and leaking regions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from rodentspm.plates.filling import UNNAMED
from rodentspm.plates.plate import Drawing
from rodentspm.plates.tables import Plate
from rodentspm.reporting.animals import PAGE
from rodentspm.reporting.checks import as_bytes
from rodentspm.reporting.templating import render
from rodentspm.support.files import write_text

_UNNAMED_COLOUR = (213, 94, 0)  # orange, as the page says
_LEAKING_COLOUR = (0, 114, 178)  # blue, as the page says
_PALE_RANGE = (195, 250)  # of each colour channel of a sound region, so that the faults stand out
_BACKGROUND_GREY = 255  # white
_INK_GREY = 40  # nearly black
_PICTURE_SIZE = 760  # pixels along the longer side, at most: more show finer gaps, and make the page heavier


def plate_card(plate: Plate, drawing: Drawing, names: Sequence[str]) -> dict[str, Any]:
    """Gather a plate's picture and faults for plates.html. `names` are the regions' names, by number."""
    filled = drawing.filled
    leaks = [" and ".join(names[number] for number in sorted(leak)) for leak in filled.leaks]
    return {
        "name": plate.path.name,
        "ap": plate.ap,
        "picture": as_bytes(_paint_plate(drawing, len(names))),
        "unnamed": ndimage.label(filled.numbers == UNNAMED)[1],
        "leaks": list(dict.fromkeys(leaks)),
    }


def write_plate_page(
    folder: Path, name: str, cards: Sequence[dict[str, Any]], warnings: Sequence[str]
) -> Path:
    """Write the page of the atlas `name`, with its plates' `cards` reversed to run from front to back."""
    page = render("plates.html", name=name, cards=cards[::-1], warnings=warnings)
    return write_text(folder / PAGE, page)


def _paint_plate(drawing: Drawing, region_count: int) -> Image.Image:
    """Give each region a pale colour, which is the same on every plate, and each fault a strong one."""
    filled = drawing.filled
    colours = np.random.default_rng(0).integers(*_PALE_RANGE, (region_count, 3))
    colours[0] = _BACKGROUND_GREY
    colours[UNNAMED] = _UNNAMED_COLOUR
    pixels = colours[filled.numbers].astype(np.uint8)
    pixels[filled.leaking] = (pixels[filled.leaking] + np.array(_LEAKING_COLOUR)) // 2
    pixels[drawing.ink] = _INK_GREY
    picture = Image.fromarray(pixels)
    picture.thumbnail((_PICTURE_SIZE, _PICTURE_SIZE))
    return picture
