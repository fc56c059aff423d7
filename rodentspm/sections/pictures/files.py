"""Pictures of sections: files, pages of a TIFF, or parts of a whole film. Through Pillow."""

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from rodentspm.support.errors import InputError
from rodentspm.support.limits import MOST_PIXELS

ENDINGS = (".tif", ".tiff", ".png", ".jpg", ".jpeg")
# A whole film passes Pillow's own limit. That is the whole process's, so it is only raised to ours.
Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS and max(Image.MAX_IMAGE_PIXELS, MOST_PIXELS)


@dataclass(frozen=True)
class Picture:
    """A `page` of a file, from 0, or the `box` (top, bottom, left, right) in it.

    `part` counts those of one file from 1.
    """

    path: Path
    page: int = 0
    box: tuple[int, int, int, int] | None = None
    part: int | None = None

    @property
    def name(self) -> str:
        """How tables and messages refer to it."""
        return self.path.name + f"#{self.part}" * bool(self.part)

    @property
    def corner(self) -> tuple[int, int]:
        """The column and row of the file at which it starts."""
        return (self.box[2], self.box[0]) if self.box else (0, 0)

    def read(self) -> tuple[np.ndarray, float]:
        """Its grey levels (rows, columns) in their own type, and the level of white."""
        grey, white = _decode(self.path, self.page, self.path.stat().st_mtime_ns)
        return (grey[self.box[0] : self.box[1], self.box[2] : self.box[3]] if self.box else grey), white


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts s2 before s10."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part.casefold())
        for part in re.split(r"(\d{1,18})", name)
    ]


def list_pictures(source: Path) -> list[Picture]:
    """Those in a folder or a file, in natural order. A picture named `standards...` is not among them."""
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the path.")
    files = (
        [file for file in source.iterdir() if not file.name.lower().startswith((".", "standard"))]
        if source.is_dir()
        else [source]
    )
    files = sorted(
        (file for file in files if file.suffix.lower() in ENDINGS), key=lambda file: natural_key(file.name)
    )
    if not files:
        raise InputError(
            f"{source} holds no TIFF, PNG or JPEG pictures. Name the folder of one animal's sections."
        )
    pages = [(file, _pages(file)) for file in files]
    return [
        Picture(file, page, None, number if len(own) > 1 else None)
        for file, own in pages
        for number, page in enumerate(own, 1)
    ]


def _pages(path: Path) -> list[int]:
    """Thumbnails and the smaller levels of a pyramid are no sections."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            pages = []
            for page in range(image.n_frames if image.format == "TIFF" else 0):  # type: ignore[attr-defined]
                image.seek(page)
                pages += [page] * (not image.getexif().get(254, 0) & 1)
            return pages or [0]
    except Exception:  # reading it will say what is wrong
        return [0]


@lru_cache(maxsize=1)
def _decode(path: Path, page: int, *state: int) -> tuple[np.ndarray, float]:
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as stored:
            stored.seek(page)
            if stored.width * stored.height > MOST_PIXELS:
                raise ValueError(f"it claims more than the limit of {MOST_PIXELS:,} pixels")
            image = ImageOps.exif_transpose(stored)  # as every viewer shows it
            deep = image.mode.startswith(("I", "F"))
            grey = np.asarray(image if deep else image.convert("L"))
    except Exception as error:  # Pillow raises errors of many types on a damaged file
        raise InputError(f"{path.name} cannot be read as a picture ({error})") from error
    if grey.dtype.kind == "f":
        return np.nan_to_num(grey), float(max(np.nanmax(grey), 1))
    return grey, 65535.0 if deep else 255.0
