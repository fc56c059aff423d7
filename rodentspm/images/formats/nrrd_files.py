"""NRRD files, with the header attached (.nrrd) or apart (.nhdr), through pynrrd."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.formats.foreign import ForeignImage, require_bytes, require_within_limits
from rodentspm.support.errors import InputError

# For each of NRRD's anatomical spaces, the signs that turn its axes into RAS.
_SIGNS_TO_RAS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
}


def open_nrrd(path: Path) -> ForeignImage:
    """Read a NRRD header. The image's spatial axes come first, whichever they are in the file."""
    import nrrd

    try:
        with path.open("rb") as stream:
            header = nrrd.read_header(stream)
            header_bytes = stream.tell()
        sizes = header["sizes"]
        dtype = nrrd.reader._determine_datatype(header)
    except (KeyError, StopIteration, nrrd.NRRDError) as error:
        raise ValueError(f"no sound NRRD header: {error}") from error
    steps, doubt = _axis_steps(header, path)
    is_spatial = np.isfinite(steps).all(axis=1)
    if is_spatial.sum() != 3 or len(steps) != len(sizes):
        raise InputError(f"{path} has {is_spatial.sum()} axes in space. A 3D image is needed.")
    order = np.argsort(~is_spatial, kind="stable")
    shape = tuple(np.take(sizes, order))
    require_within_limits(shape, str(path))
    if header.get("encoding") == "raw":
        _require_whole_data(header, path, header_bytes, value_bytes=prod(map(int, sizes)) * dtype.itemsize)

    def read() -> np.ndarray:
        try:
            return nrrd.read(str(path))[0].transpose(order)
        except nrrd.NRRDError as error:
            raise ValueError(str(error)) from error

    space = str(header.get("space", "")).lower().removesuffix("-time")
    if space not in _SIGNS_TO_RAS:
        space = "lps"
        doubt = "its header names no anatomical axes. As in ITK, they are taken as LPS"
    origin = np.nan_to_num(header.get("space origin", np.zeros(3))[:3])
    affine = np.diag([*_SIGNS_TO_RAS[space], 1]) @ from_matvec(steps[is_spatial].T, origin)
    return ForeignImage.at(path, shape, dtype.newbyteorder("="), affine, read, format="NRRD", doubt=doubt)


def _require_whole_data(header: dict[str, Any], path: Path, header_bytes: int, value_bytes: int) -> None:
    """Refuse uncompressed values that are cut short, in the header's file or in a file of their own."""
    detached_name = header.get("data file", header.get("datafile"))
    if detached_name:
        data_file = path.parent / detached_name
        require_bytes(data_file, data_file.stat().st_size, value_bytes)
    else:
        require_bytes(path, path.stat().st_size, header_bytes + value_bytes)


def _axis_steps(header: dict[str, Any], path: Path) -> tuple[np.ndarray, str]:
    """Return the step along each axis (axes, 3), and any doubt about it. An axis not in space has NaN."""
    if "space directions" in header:
        rows = [np.full(3, np.nan) if row is None else row[:3] for row in header["space directions"]]
        return np.array(rows, float), ""
    if "spacings" not in header:
        raise InputError(f"The header of {path} gives no voxel sizes. Export it again with them.")
    spacings = np.array(header["spacings"], float)
    spatial_axes = np.flatnonzero(np.isfinite(spacings))[:3]
    steps = np.full((len(spacings), 3), np.nan)
    steps[spatial_axes] = np.eye(3)[: len(spatial_axes)] * spacings[spatial_axes, None]
    return steps, "its header gives the axes no directions. They are taken to be those of its space"
