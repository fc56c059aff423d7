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

_UNNAMED, _LEAKING = (213, 94, 0), (0, 114, 178)


def plate_card(plate: Plate, drawing: Drawing, names: Sequence[str]) -> dict[str, Any]:
    """A plate's picture and faults. `names` are the regions', by their numbers."""
    filled = drawing.filled
    colours = np.random.default_rng(0).integers(195, 250, (len(names), 3))
    colours[0], colours[UNNAMED] = 255, _UNNAMED
    pixels = colours[filled.numbers].astype(np.uint8)
    pixels[filled.leaking] = (pixels[filled.leaking] + np.array(_LEAKING)) // 2
    pixels[drawing.ink] = 40
    picture = Image.fromarray(pixels)
    picture.thumbnail((760, 760))
    return {
        "name": plate.path.name,
        "ap": plate.ap,
        "picture": as_bytes(picture),
        "unnamed": ndimage.label(filled.numbers == UNNAMED)[1],
        "leaks": list(
            dict.fromkeys(" and ".join(names[number] for number in sorted(leak)) for leak in filled.leaks)
        ),
    }


def write_plate_page(
    folder: Path, name: str, cards: Sequence[dict[str, Any]], warnings: Sequence[str]
) -> Path:
    """The plates from front to back."""
    return write_text(folder / PAGE, render("plates.html", name=name, cards=cards[::-1], warnings=warnings))
