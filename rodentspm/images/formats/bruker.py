"""Bruker ParaVision scans, through brukerapi.

ParaVision gives positions in DICOM's frame, into which it has already put the subject's position.
"""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.formats.foreign import (
    FROM_LPS,
    FROM_QUADRUPED,
    ForeignImage,
    NoVolumeError,
    require_bytes,
    require_within_limits,
    slice_step,
)
from rodentspm.support.errors import InputError, quoted

_HEADERS_ONLY = 2  # brukerapi's stage of loading


def reconstructions(path: Path) -> list[Path]:
    """The folders with a 2dseq that a path means: a study's, a scan's, or one. None if it is not Bruker's."""
    if path.name == "2dseq":
        return [path.parent]
    for pattern in ("2dseq", "*/2dseq", "pdata/*/2dseq", "*/pdata/*/2dseq"):
        if found := [file.parent for file in path.glob(pattern)]:
            return sorted(found, key=lambda folder: [part.zfill(9) for part in folder.parts])
    return []


def scan_name(path: Path) -> str:
    """STUDY_SCAN, and _N for a later reconstruction: every study numbers its scans from 1."""
    folder = reconstructions(path)[0].resolve()
    if folder.parent.name != "pdata":
        return folder.name
    scan = folder.parent.parent
    name = f"{scan.parent.name}_{scan.name}" if scan.name.isdigit() else scan.name
    return name + f"_{folder.name}" * (folder.name != "1")


def open_bruker(path: Path) -> ForeignImage:
    """Read the parameters of a scan's first reconstruction, or of the one that the path names."""
    found = reconstructions(path)
    scans = dict.fromkeys(folder.parent.parent.name for folder in found)
    if len(scans) > 1:
        raise InputError(
            f"{path} is a Bruker study, with the scans {quoted(scans)}. Name one, as "
            f"{found[0].parent.parent}."
        )
    data = found[0] / "2dseq"
    if not data.with_name("visu_pars").exists():
        raise InputError(f"{data} has no visu_pars beside it, which holds its geometry. Copy the whole scan.")
    scan = _dataset(data, load=_HEADERS_ONLY)
    kinds, sizes = [str(kind) for kind in scan.dim_type], [int(size) for size in scan.shape_final]
    core = int(scan["VisuCoreDim"].value)
    if core < 2 or set(kinds[:core]) != {"spatial"}:
        raise NoVolumeError(f"{path} is a spectrum or a profile, not an image. Choose another scan.")
    if "FG_COMPLEX" in kinds or "COMPLEX" in str(_parameter(scan, "VisuCoreFrameType")):
        raise InputError(f"{path} holds complex values. Reconstruct it in ParaVision as magnitudes.")
    if core == 2 and "FG_SLICE" not in kinds:
        raise NoVolumeError(f"{path} has a single slice. A 3D image is needed.")
    third = 2 if core == 3 else kinds.index("FG_SLICE")
    others = [axis for axis in range(2, len(sizes)) if axis != third]
    volumes = prod(sizes[axis] for axis in others)
    shape = (*sizes[:2], sizes[third], *[volumes] * (volumes > 1))
    require_within_limits(shape, str(path))
    require_bytes(data, data.stat().st_size, prod(sizes) * np.dtype(scan.numpy_dtype).itemsize)

    def read() -> np.ndarray:
        return _dataset(data).data.reshape(sizes, order="F").transpose(0, 1, third, *others)

    quadruped = "quadruped" in str(_parameter(scan, "VisuSubjectType")).lower()
    affine = (FROM_QUADRUPED if quadruped else FROM_LPS) @ _affine(scan, core, sizes[third], str(path))
    doubt = f"it has {len(found)} reconstructions, of which {found[0]} is used" * (len(found) > 1)
    return ForeignImage.at(
        path, shape, np.float32, affine, read, format="Bruker ParaVision", doubt=doubt, first_file=data
    )


def _affine(scan: Any, core: int, slices: int, label: str) -> np.ndarray:
    orientations, positions = (_parameter(scan, f"VisuCore{name}") for name in ("Orientation", "Position"))
    if orientations is None or positions is None:
        raise InputError(f"The visu_pars of {label} gives no positions. Export the scan again.")
    orientations, positions = np.reshape(orientations, (-1, 9)), np.reshape(positions, (-1, 3)).astype(float)
    # Each echo or repetition may list the positions again.
    distinct = positions[np.sort(np.unique(positions.round(4), axis=0, return_index=True)[1])]
    if not np.allclose(orientations, orientations[0], atol=1e-4) or (core == 3 and len(distinct) > 1):
        raise NoVolumeError(
            f"{label} has several packages of slices, as a localiser has. Choose another scan."
        )
    affine = np.array(scan.affine_of_package(0))
    if core == 2 and len(distinct) == slices > 1:
        reverse = "reverse" in str(_parameter(scan, "VisuCoreDiskSliceOrder"))
        affine[:3, 2] = slice_step(distinct, label) * (-1 if reverse else 1)
    return affine


def _parameter(scan: Any, name: str) -> Any:
    try:
        return scan[name].value
    except KeyError:
        return None


def _dataset(data: Path, **options: Any) -> Any:
    from brukerapi.dataset import Dataset

    try:
        return Dataset(data, **options)
    except MemoryError:
        raise
    except Exception as error:  # brukerapi's errors share no narrower base
        raise ValueError(str(error) or type(error).__name__) from error
