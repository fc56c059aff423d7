"""A DICOM series, in single files or multi-frame ones, as one image. Through pydicom."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.formats.dicom_frames import Series, Slice, find_series, frame_count, slices_of
from rodentspm.images.formats.foreign import (
    FROM_LPS,
    FROM_QUADRUPED,
    ForeignImage,
    NoVolumeError,
    require_bytes,
    slice_step,
)
from rodentspm.support.errors import InputError

_SAME_PLACE = 0.05  # of a pixel


def open_dicom(path: Path) -> ForeignImage:
    """Read the headers of the one series in a folder, or of the series that a file belongs to."""
    found = find_series(path)
    if not found:
        raise InputError(
            f"{path} is a folder with no DICOM series or Bruker scan in it. Name an image file, such as "
            "scan.nii.gz."
        )
    if len(found) > 1:
        listed = "; ".join(f"{series_title(series)} ({series[0][0]})" for series in found[:8])
        raise InputError(
            f"{path} holds {len(found)} DICOM series: {listed}. Name any one file of the right one."
        )
    return series_image(found[0], path)


def series_title(series: Series) -> str:
    """Its number and description."""
    header = series[0][1]
    return f"{header.get('SeriesNumber') or ''} {header.get('SeriesDescription') or ''}".strip()


def series_image(series: Series, path: Path) -> ForeignImage:
    """The series' slices in order of position, and those that share one in order of time or echo."""
    files = dict({header.get("SOPInstanceUID") or file: (file, header) for file, header in series}.values())
    header = series[0][1]
    for file, one in files.items():
        if (one.Rows, one.Columns) != (header.Rows, header.Columns):
            raise InputError(f"{file} differs in size from the other slices of {path}. Move it elsewhere.")
        syntax = one.file_meta.get("TransferSyntaxUID")
        if not (syntax and syntax.is_transfer_syntax and (syntax.is_compressed or syntax.is_deflated)):
            needed = one.Rows * one.Columns * frame_count(one) * one.BitsAllocated // 8
            require_bytes(file, file.stat().st_size, needed)
    stack = _stacked([one for file, own in files.items() for one in slices_of(file, own)], str(path))
    if len(stack) != (promised := header.get("NumberOfSlices") or len(stack)):
        raise InputError(f"{path} has {len(stack)} of its {promised} slices. Copy the scan again.")
    step = slice_step(np.array([same[0].position for same in stack]), str(path))
    to_ras = FROM_QUADRUPED if header.get("AnatomicalOrientationType") == "QUADRUPED" else FROM_LPS
    affine = to_ras @ from_matvec(np.c_[stack[0][0].steps.T, step], stack[0][0].position)
    shape = (header.Columns, header.Rows, len(stack), len(stack[0]))
    whole = all((one.slope, one.intercept) == (1, 0) for same in stack for one in same)
    dtype = np.dtype(f"{'ui'[header.get('PixelRepresentation', 0)]}{max(header.BitsAllocated // 8, 1)}")
    dtype = dtype if whole and "PixelRepresentation" in header else np.dtype(np.float32)
    return ForeignImage.at(
        path,
        shape if shape[3] > 1 else shape[:3],
        dtype,
        affine,
        lambda: _read(stack, shape, dtype),
        format="DICOM" + " (multi-frame)" * (frame_count(header) > 1),
        doubt=f"{len(series) - len(files)} of its files are copies of others, and are left out"
        * (len(series) > len(files)),
        first_file=stack[0][0].path,
        sidecar=_sidecar([files[one.path] for one in stack[0]]),
    )


def _stacked(slices: list[Slice], label: str) -> list[list[Slice]]:
    steps = slices[0].steps
    pixel = np.linalg.norm(steps, axis=1).min()
    for one in slices:
        if not np.abs(one.steps - steps).max() <= 1e-3 * pixel:
            raise NoVolumeError(
                f"{one.path} is not parallel to the other slices of {label}, as in a localiser, or has other "
                "pixels. Choose another series."
            )
    normal = np.cross(*steps) / np.linalg.norm(np.cross(*steps))
    stack: list[list[Slice]] = []
    for one in sorted(slices, key=lambda one: one.position @ normal):
        if not stack or np.linalg.norm(one.position - stack[-1][0].position) > _SAME_PLACE * pixel:
            stack.append([])
        stack[-1].append(one)
    if len(stack) < 2:
        fault = (
            "a single slice. Put the series' other files beside it"
            if len(slices) == 1
            else "all its slices at one position"
        )
        raise NoVolumeError(f"{label} has {fault}. A 3D image is needed.")
    fewest, most = min(stack, key=len), max(map(len, stack))
    if len(fewest) < most:
        raise InputError(
            f"In {label}, slice {stack.index(fewest) + 1} ({fewest[0].path.name}) has {len(fewest)} of the "
            f"{most} volumes. Copy the scan again."
        )
    return [sorted(same, key=lambda one: one.moment) for same in stack]


def _read(stack: list[list[Slice]], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    places = defaultdict(list)
    for depth, same in enumerate(stack):
        for volume, one in enumerate(same):
            places[one.path].append((depth, volume, one))
    values = np.empty(shape, dtype, order="F")
    for path, own in places.items():
        pixels = _pixels(path).reshape(-1, shape[1], shape[0])
        for depth, volume, one in own:
            values[:, :, depth, volume] = pixels[one.index].T * one.slope + one.intercept
    return values


def _pixels(path: Path) -> np.ndarray:
    import pydicom

    try:
        dataset = pydicom.dcmread(path, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
        return dataset.pixel_array
    except (NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"{path} is compressed in a way that needs a decoder. Install one with 'pip install "
            "python-gdcm', or export the scan uncompressed."
        ) from error
    except (AttributeError, ValueError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Copy it again.") from error


def _sidecar(headers: list[Any]) -> dict[str, Any]:
    """A PET series' unit and its frames' times in seconds from the first, under their BIDS names."""
    from pydicom.valuerep import TM

    unit = headers[0].get("Units")
    fields: dict[str, Any] = {"Units": {"BQML": "Bq/mL"}.get(unit, unit)} if unit else {}
    if correction := headers[0].get("DecayCorrection"):
        fields["ImageDecayCorrected"] = correction != "NONE"
    if all(header.get("ActualFrameDuration") and header.get("AcquisitionTime") for header in headers):
        times = [TM(header.AcquisitionTime) for header in headers]
        seconds = [
            3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6 for time in times
        ]
        if len(set(seconds)) == len(seconds):  # some scanners stamp every frame with the scan's start
            fields["FrameTimesStart"] = [(second - seconds[0]) % 86400 for second in seconds]
            fields["FrameDuration"] = [float(header.ActualFrameDuration) / 1000 for header in headers]
    return fields
