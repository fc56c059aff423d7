"""The parts of an image's path, and the name that its outputs take."""

import os
import re
from pathlib import Path

from rodentspm.images.formats.bruker import reconstructions, scan_name
from rodentspm.support.files import PathLike

_ENDING = re.compile(r"\.(nii|hdr|img|mnc|mgh|mgz|nrrd|nhdr|dcm|dicom|ima)(\.gz|\.bz2)?$", re.IGNORECASE)
_VOLUME_NUMBER = re.compile(r"(.+),\s*(\d{1,9})")


def split_volume_number(path: PathLike) -> tuple[str, int | None]:
    """The file, and the N of a path that ends in `,N`."""
    match = _VOLUME_NUMBER.fullmatch(os.fspath(path))
    return (match[1], int(match[2])) if match else (os.fspath(path), None)


def image_ending(name: str) -> str:
    """The ending, perhaps double, that marks a name as an image's; or nothing."""
    match = _ENDING.search(name)
    return match[0] if match else ""


def split_ending(name: str) -> tuple[str, str]:
    """Any file's name without its ending, and the ending."""
    ending = image_ending(name)
    return (name.removesuffix(ending), ending) if ending else os.path.splitext(name)  # noqa: PTH122


def stem_of(path: PathLike) -> str:
    """What an image's outputs are named after. A DICOM name keeps its dots."""
    file = Path(os.path.abspath(split_volume_number(path)[0]))  # noqa: PTH100 - a link keeps its own name
    if ending := image_ending(file.name):
        return file.name.removesuffix(ending)
    if file.suffix.lower() in (".tif", ".tiff", ".png", ".jpg", ".jpeg"):
        return file.stem
    return scan_name(file) if reconstructions(file) else file.name


def matrices_path(path: Path) -> Path:
    """Where SPM keeps a matrix for each volume of a 4D file."""
    return path.parent / f"{stem_of(path)}.mat"


def as_name(text: str) -> str:
    """Free text as a part of a file's name, which can lead into no other folder."""
    return re.sub(r"[^\w+-]+", "_", text).strip("_")[:80]
