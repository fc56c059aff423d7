"""The one place where an image, as a path or a nibabel object, is opened and checked."""

import gzip
import hashlib
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from rodentspm.images.grid import FROM_ONE, Grid
from rodentspm.images.metadata import read_metadata
from rodentspm.images.volume import Frame, Volume
from rodentspm.support.errors import InputError, nearest, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log

ImageLike: TypeAlias = PathLike | SpatialImage

MOST_VOXELS = 2**31
_ENDING = re.compile(r"\.(nii|hdr|img|mnc|mgh|mgz)(\.gz|\.bz2)?$", re.IGNORECASE)
_VOLUME_NUMBER = re.compile(r"(.+),\s*(\d{1,9})")
_READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
)


@dataclass(frozen=True, eq=False)
class ImageFile:
    """One 3D volume whose header has been checked. Its values are read on request, and not kept."""

    image: SpatialImage
    path: Path | None
    volume_number: int | None = None
    affine: np.ndarray | None = None  # where a realigned volume of a 4D file has one of its own

    @property
    def label(self) -> str:
        """How messages refer to it."""
        if self.path is None:
            return "the image given in memory"
        return str(self.path) + (f",{self.volume_number}" if self.volume_number else "")

    @property
    def stem(self) -> str:
        """The file's name without its ending, from which outputs are named."""
        stem = _ENDING.sub("", self.path.name) if self.path else "image"
        return stem + (f"_{self.volume_number:05}" if self.volume_number else "")

    @property
    def grid(self) -> Grid:
        """The grid in header units."""
        affine = self.image.affine if self.affine is None else self.affine
        return Grid(tuple(int(n) for n in self.image.shape[:3]), np.array(affine, float))

    @property
    def space(self) -> str | None:
        """The name of the space that it was normalised to, if it carries one."""
        return read_metadata(self.image).get("space")

    @property
    def is_integer(self) -> bool:
        """Whether it is stored as integers, which cannot hold NaN."""
        return bool(self.image.get_data_dtype().kind in "iub")

    def values(self, dtype: type | None = np.float32) -> np.ndarray:
        """Read the values (X, Y, Z), with scale factors applied. A `dtype` of None keeps them exact."""
        proxy = self.image.dataobj
        with reading(self.label):
            verify_checksum(self.image)
            if self.volume_number and len(proxy.shape) > 3:
                proxy = proxy[:, :, :, self.volume_number - 1]
            values = np.asarray(proxy).reshape(self.grid.shape)
        return np.array(values, dtype or values.dtype.newbyteorder("="), order="C")

    def volume(self, scale: float = 1.0, dtype: type | None = np.float32) -> Volume:
        """Read it in true millimetres, given the header units to a millimetre."""
        return Volume(self.values(dtype), self.grid.scaled(1 / scale))

    def frame(self, values: np.ndarray, scale: float) -> Frame:
        """The space of its header: the one that it names, or else its own, known by its content."""
        if self.space:
            return Frame(self.space, self.space, scale)
        return Frame(f"{self.stem}#{digest(values, self.grid.affine)[:8]}", self.stem, scale)


def digest(*arrays: np.ndarray) -> str:
    """A fingerprint of arrays' contents."""
    checksum = hashlib.sha256()
    for array in arrays:
        checksum.update(np.ascontiguousarray(array).data)
    return checksum.hexdigest()


def load_image(source: ImageLike) -> SpatialImage:
    """Open an image of any number of dimensions, reading only its header."""
    if isinstance(source, SpatialImage):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"An image must be a path or a nibabel image, not a {type(source).__name__}.")
    path = Path(source)
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path's methods, it takes any text without raising
        raise InputError(f"{path} is a folder. Name an image file, such as scan.nii.gz.")
    if not os.path.exists(path):  # noqa: PTH110
        close = nearest(path.name, (other.name for other in path.parent.glob("*")))
        hint = f"Did you mean {quoted(close)}?" if close else "Check the path."
        raise InputError(f"The image {path} does not exist. {hint}")
    with reading(str(path)):
        image = nib.load(path)
    if not isinstance(image, SpatialImage):
        raise InputError(f"{path} is not a volume image. Convert it to NIfTI.")
    return image


def split_volume_number(path: PathLike) -> tuple[str, int | None]:
    """The file, and the N of a path that ends in `,N`."""
    match = _VOLUME_NUMBER.fullmatch(os.fspath(path))
    return (match[1], int(match[2])) if match else (os.fspath(path), None)


def split_ending(name: str) -> tuple[str, str]:
    """A file's name without its ending, and the ending, which for an image may be double."""
    match = _ENDING.search(name)
    return (name[: match.start()], match[0]) if match else os.path.splitext(name)  # noqa: PTH122


def open_volumes(paths: Iterable[PathLike]) -> list[ImageFile]:
    """Open 3D volumes. A 4D file with no `,N` stands for all of its own."""
    files: list[ImageFile] = []
    for path in paths:
        name, number = split_volume_number(path)
        count = 1 if number is not None else int(np.prod(load_image(name).shape[3:]))
        files += map(open_image, [f"{name},{n}" for n in range(1, count + 1)] if count > 1 else [path])
    return files


def open_image(source: ImageLike | ImageFile) -> ImageFile:
    """Open one 3D volume. A path may end in `,N` for volume N of a 4D file, as in SPM."""
    if isinstance(source, ImageFile):
        return source
    number = None
    if isinstance(source, str | os.PathLike):
        source, number = split_volume_number(source)
    image = load_image(source)
    path = source if isinstance(source, str | os.PathLike) else image.get_filename()
    volumes = int(np.prod(image.shape[3:]))
    file = ImageFile(image, Path(path) if path else None, number if volumes > 1 else None)
    if number is not None and not 1 <= number <= volumes:
        raise InputError(f"{path} has no volume {number}: they run from 1 to {volumes}.")
    if number is None and volumes > 1:
        raise InputError(f"{file.label} holds {volumes} volumes. Choose one, as in '{path},1'.")
    _check_header(file)
    if file.path and file.volume_number and (beside := matrices_path(file.path)).is_file():
        matrices = _read_matrices(beside, beside.stat().st_mtime_ns, beside.stat().st_ino)
        if matrices.shape[:2] == (4, 4) and file.volume_number <= matrices.shape[2]:
            own = matrices[:, :, file.volume_number - 1]
            file = replace(file, affine=own @ np.linalg.inv(FROM_ONE)) if own.any() else file
    _warn_of_doubtful_sides(file)
    return file


def matrices_path(path: Path) -> Path:
    """Where SPM keeps a matrix for each volume of a 4D file."""
    return path.with_name(f"{split_ending(path.name)[0]}.mat")


@lru_cache(maxsize=16)
def _read_matrices(path: Path, *state: int) -> np.ndarray:
    from rodentspm.support.mat_files import read_mat

    return np.atleast_3d(read_mat(path).get("mat", 0))


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a failure to read an image into an error that names it."""
    try:
        yield
    except _READ_ERRORS as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"Cannot read {label} as an image ({reason}). It may be cut short, damaged or of another "
            "format: copy it again, or export it as NIfTI."
        ) from error


def verify_checksum(image: SpatialImage) -> None:
    """Read a gzipped image to its end. nibabel stops at the last voxel, so damage would pass unseen."""
    name = image.get_filename()
    if name and name.lower().endswith((".gz", ".mgz")) and not isinstance(image.dataobj, np.ndarray):
        status = Path(name).stat()
        _read_to_end(name, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4096)
def _read_to_end(name: str, *state: int) -> None:
    with gzip.open(name) as stream:
        while stream.read(2**24):
            pass


def _check_header(file: ImageFile) -> None:
    shape, affine = file.image.shape, file.image.affine
    if len(shape) < 3 or min(shape) < 1:
        raise InputError(f"{file.label} has the shape {shape}. A 3D image is needed.")
    if np.prod(shape[:3], dtype=float) > MOST_VOXELS:
        raise InputError(f"{file.label} claims the shape {shape}, above {MOST_VOXELS} voxels. Is it damaged?")
    if file.image.get_data_dtype().kind not in "iufb":
        raise InputError(f"{file.label} holds colour or complex values. Export it as plain numbers.")
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"The header of {file.label} gives no usable voxel sizes. Export it again.")


def _warn_of_doubtful_sides(file: ImageFile) -> None:
    header = file.image.header
    if isinstance(header, nib.Nifti1Header) and (header["sform_code"] or header["qform_code"]):
        both = header["sform_code"] and header["qform_code"]
        if both and np.linalg.det(header.get_sform()) * np.linalg.det(header.get_qform()) < 0:
            log.warning("%s: its qform and sform disagree on left and right. The sform is used.", file.label)
    elif isinstance(header, nib.AnalyzeHeader):
        side = "right to left" if np.linalg.det(file.image.affine) < 0 else "left to right"
        log.warning("%s: its header has no orientation. It is taken to be stored %s.", file.label, side)
