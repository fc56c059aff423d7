"""The slices that DICOM files hold, and where each lies (DICOM PS3.3, C.7.6.2 and C.7.6.16)."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.formats.foreign import NoVolumeError, require_within_limits
from rodentspm.support.errors import InputError
from rodentspm.support.limits import MOST_FILES

ENDINGS = (".dcm", ".ima", ".dicom")
_ORDER_OF_VOLUMES = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "FrameReferenceTime",
    "EchoTime",
    "EffectiveEchoTime",
    "AcquisitionNumber",
    "InstanceNumber",
)
Series = list[tuple[Path, Any]]


@dataclass(frozen=True, eq=False)
class Slice:
    """Frame `index` of a file, in DICOM's own coordinates.

    `steps` (2, 3) lead to the next column and the next row. Slices at one position sort by `moment`.
    """

    path: Path
    index: int
    position: np.ndarray
    steps: np.ndarray
    slope: float
    intercept: float
    moment: tuple[float, ...]


def is_dicom(path: Path) -> bool:
    """By its content, since scanners name the files in every way."""
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() in ENDINGS


def find_series(path: Path) -> list[Series]:
    """Each series of images under a folder, as files and headers; or the one that a file belongs to."""
    if path.is_file():
        header = _header(path)
        if "Rows" not in header:
            raise InputError(f"{path} is a DICOM file with no image in it. Name the series' folder.")
        if frame_count(header) > 1:
            return [[(path, header)]]
        beside = _grouped(file for file in path.parent.iterdir() if file.is_file())
        return [beside[_series_key(header)]]
    return list(_grouped(Path(folder, name) for folder, _, names in os.walk(path) for name in names).values())


def frame_count(header: Any) -> int:
    """How many slices a file holds."""
    return int(header.get("NumberOfFrames") or 1)


def slices_of(path: Path, header: Any) -> list[Slice]:
    """The slices in one file."""
    if header.get("SamplesPerPixel", 1) != 1 or "MOSAIC" in (header.get("ImageType") or ()):
        raise NoVolumeError(f"{path} is a colour picture or a mosaic. Export the scan as plain slices.")
    require_within_limits((header.Columns, header.Rows, frame_count(header)), str(path))
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    each = list(header.get("PerFrameFunctionalGroupsSequence") or ())
    if each and len(each) != frame_count(header):
        raise InputError(
            f"{path} claims {frame_count(header)} frames and describes {len(each)}. Export it again."
        )
    return [
        _slice(path, index, header, [*each[index : index + 1], *shared], stacked=not each)
        for index in range(frame_count(header))
    ]


def _slice(path: Path, index: int, header: Any, groups: list[Any], *, stacked: bool) -> Slice:
    # SPECT keeps its geometry with the detector.
    holders = [
        item
        for group in groups
        for part in group
        if part.VR == "SQ" and not part.is_private
        for item in part.value
    ]
    holders += [header, *(header.get("DetectorInformationSequence") or ())]

    def field(name: str, default: Any = None) -> Any:
        found = next((value for holder in holders if (value := holder.get(name)) not in (None, "")), default)
        if found is None:
            raise InputError(f"{path} has no {name}, so where it lies is unknown. Export the scan again.")
        return found

    position = np.array(field("ImagePositionPatient"), float)
    along = np.array(field("ImageOrientationPatient"), float).reshape(2, 3)
    if stacked and frame_count(header) > 1:
        position += index * float(field("SpacingBetweenSlices")) * np.cross(*along)
    return Slice(
        path,
        index,
        position,
        along * np.array(field("PixelSpacing"), float)[::-1, None],  # the spacing of rows is given first
        float(field("RescaleSlope", 1)),
        float(field("RescaleIntercept", 0)),
        (*(float(field(name, 0)) for name in _ORDER_OF_VOLUMES), index),
    )


def _grouped(paths: Iterator[Path]) -> dict[object, Series]:
    files = list(islice(paths, MOST_FILES + 1))
    if len(files) > MOST_FILES:
        raise InputError(
            f"There are over {MOST_FILES:,} files around {files[0]}. Name one series' own folder."
        )
    series: dict[object, Series] = {}
    for file in sorted(files):
        if not file.name.startswith("._") and file.is_file() and is_dicom(file):
            header = _header(file)
            if "Rows" in header:
                series.setdefault(_series_key(header), []).append((file, header))
            elif "DirectoryRecordSequence" not in header and "Image" in getattr(
                header.get("SOPClassUID"), "name", "Image"
            ):
                raise InputError(f"{file} is cut short or damaged: it holds no image. Copy it again.")
    return series


def _series_key(header: Any) -> object:
    return header.get("SeriesInstanceUID"), header.get("SeriesNumber")


def _header(path: Path) -> Any:
    import pydicom

    try:
        with warnings.catch_warnings(action="ignore"):  # of values that break the standard's spelling
            return pydicom.dcmread(path, stop_before_pixels=True, force=True)
    except Exception as error:  # pydicom raises errors of many types on a damaged file
        raise InputError(f"Cannot read {path} as DICOM ({error}). Copy it again.") from error
