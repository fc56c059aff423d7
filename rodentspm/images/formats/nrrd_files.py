"""NRRD files, with the header attached (.nrrd) or apart (.nhdr), through pynrrd."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.formats.foreign import ForeignImage, require_bytes, require_within_limits
from rodentspm.support.errors import InputError

_SIGNS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "ras": (1, 1, 1),
    "las": (-1, 1, 1),
    "lps": (-1, -1, 1),
}


def open_nrrd(path: Path) -> ForeignImage:
    """Read a header. Its spatial axes come first, whichever they are in the file."""
    import nrrd

    try:
        with path.open("rb") as stream:
            header = nrrd.read_header(stream)
            start = stream.tell()
        sizes, dtype = header["sizes"], nrrd.reader._determine_datatype(header)
    except (KeyError, StopIteration, nrrd.NRRDError) as error:
        raise ValueError(f"no sound NRRD header: {error}") from error
    directions, doubt = _directions(header, path)
    spatial = np.isfinite(directions).all(axis=1)
    if spatial.sum() != 3 or len(directions) != len(sizes):
        raise InputError(f"{path} has {spatial.sum()} axes in space. A 3D image is needed.")
    order = np.argsort(~spatial, kind="stable")
    shape = tuple(np.take(sizes, order))
    require_within_limits(shape, str(path))
    detached = header.get("data file", header.get("datafile"))
    if header.get("encoding") == "raw":
        data = path.parent / detached if detached else path
        require_bytes(
            data, data.stat().st_size, start * (not detached) + prod(map(int, sizes)) * dtype.itemsize
        )

    def read() -> np.ndarray:
        try:
            return nrrd.read(str(path))[0].transpose(order)
        except nrrd.NRRDError as error:
            raise ValueError(str(error)) from error

    signs = _SIGNS.get(str(header.get("space", "")).lower().removesuffix("-time"))
    if signs is None:
        signs, doubt = _SIGNS["lps"], "its header names no anatomical axes. As in ITK, they are taken as LPS"
    origin = np.nan_to_num(header.get("space origin", np.zeros(3))[:3])
    affine = np.diag([*signs, 1]) @ from_matvec(directions[spatial].T, origin)
    return ForeignImage.at(path, shape, dtype.newbyteorder("="), affine, read, format="NRRD", doubt=doubt)


def _directions(header: dict[str, Any], path: Path) -> tuple[np.ndarray, str]:
    """Each axis's step (axes, 3), NaN for one that is not in space."""
    if "space directions" in header:
        rows = [np.full(3, np.nan) if row is None else row[:3] for row in header["space directions"]]
        return np.array(rows, float), ""
    if "spacings" not in header:
        raise InputError(f"The header of {path} gives no voxel sizes. Export it again with them.")
    spacings = np.array(header["spacings"], float)
    spatial = np.flatnonzero(np.isfinite(spacings))[:3]
    directions = np.full((len(spacings), 3), np.nan)
    directions[spatial] = np.eye(3)[: len(spatial)] * spacings[spatial, None]
    return directions, "its header gives the axes no directions. They are taken to be those of its space"
