"""The one place where an image, as a path or a nibabel object, is opened and checked."""

import hashlib
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from math import prod
from pathlib import Path
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.minc1 import Minc1Image, MincError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from rodentspm.images.formats.bruker import open_bruker, reconstructions
from rodentspm.images.formats.dicom import open_dicom
from rodentspm.images.formats.dicom_frames import ENDINGS as DICOM_ENDINGS, is_dicom
from rodentspm.images.formats.foreign import require_within_limits
from rodentspm.images.formats.nibabel_files import open_file, verify_checksum
from rodentspm.images.formats.nrrd_files import open_nrrd
from rodentspm.images.grid import FROM_ONE, Grid
from rodentspm.images.metadata import read_metadata
from rodentspm.images.naming import image_ending, matrices_path, split_volume_number, stem_of
from rodentspm.images.orientation import orientation_doubts
from rodentspm.images.volume import Frame, Volume
from rodentspm.support.errors import InputError, closest_names, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log

ImageLike: TypeAlias = PathLike | SpatialImage

_READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    ImageFileError,
    HeaderDataError,
    MincError,
    # What the libraries raise where a header lacks a field, or has one of the wrong kind.
    AttributeError,
    LookupError,
    NotImplementedError,
    OverflowError,
    TypeError,
)


@dataclass(frozen=True, eq=False)
class ImageFile:
    """One 3D volume whose header has been checked. Its values are read on request, and not kept."""

    image: SpatialImage
    path: Path | None
    volume_number: int | None = None
    affine: np.ndarray | None = None  # where a realigned volume of a 4D file has one of its own

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A MINC image holds its file open, so another process opens its own.
        return (
            (open_image, (self.label,))
            if isinstance(self.image, Minc1Image) and self.path
            else super().__reduce_ex__(protocol)
        )

    @property
    def label(self) -> str:
        """How messages refer to it."""
        if self.path is None:
            return "the image given in memory"
        return str(self.path) + (f",{self.volume_number}" if self.volume_number else "")

    @property
    def stem(self) -> str:
        """The file's name without its ending, from which outputs are named."""
        stem = stem_of(self.path) if self.path else "image"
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
                place = np.unravel_index(self.volume_number - 1, proxy.shape[3:], order="F")
                proxy = proxy[(..., *map(int, place))]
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
    """Open an image of any format and number of dimensions, reading only its header."""
    if isinstance(source, SpatialImage):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"An image must be a path or a nibabel image, not a {type(source).__name__}.")
    path = Path(source)
    if not os.path.exists(path):  # noqa: PTH110 - unlike Path's method, it takes any text without raising
        close = closest_names(path.name, (other.name for other in path.parent.glob("*")))
        hint = f"Did you mean {quoted(close)}?" if close else "Check the path."
        raise InputError(f"The image {path} does not exist. {hint}")
    ending = image_ending(path.name).lower()
    with reading(str(path)):
        if reconstructions(path):
            return open_bruker(path)
        if path.is_dir() or (ending in ("", *DICOM_ENDINGS) and is_dicom(path)):
            return open_dicom(path)
        return open_nrrd(path) if ending in (".nrrd", ".nhdr") else open_file(path)


def open_volumes(sources: Iterable[ImageLike]) -> list[ImageFile]:
    """Open 3D volumes. A 4D image with no `,N` stands for all of its own."""
    files: list[ImageFile] = []
    load = cache(load_image)
    for source in sources:
        path, number = _parts(source)
        image = source if isinstance(source, SpatialImage) else load(path)
        numbers = range(1, volume_count(image) + 1) if number is None else [number]
        files += [_volume_of(image, path, one) for one in numbers]
    return files


def open_image(source: ImageLike | ImageFile) -> ImageFile:
    """Open one 3D volume. A path may end in `,N` for volume N of a 4D file, as in SPM."""
    if isinstance(source, ImageFile):
        return source
    path, number = _parts(source)
    image = load_image(source if isinstance(source, SpatialImage) else path)
    if number is None and (count := volume_count(image)) > 1:
        raise InputError(
            f"{ImageFile(image, path).label} holds {count} volumes. Choose one, as in '{path},1'."
        )
    return _volume_of(image, path, 1 if number is None else number)


def volume_count(image: SpatialImage) -> int:
    """How many 3D volumes an image holds."""
    return max(prod(image.shape[3:]), 1)


def _parts(source: ImageLike) -> tuple[Any, int | None]:
    if isinstance(source, SpatialImage):
        return (Path(name) if (name := source.get_filename()) else None), None
    if not isinstance(source, str | os.PathLike):
        return source, None  # for `load_image` to refuse
    name, number = split_volume_number(source)
    return Path(name), number


def _volume_of(image: SpatialImage, path: Path | None, number: int) -> ImageFile:
    count = volume_count(image)
    if not 1 <= number <= count:
        raise InputError(f"{path} has no volume {number}: they run from 1 to {count}.")
    file = ImageFile(image, path, number if count > 1 else None)
    _check_header(file)
    if path and file.volume_number and (beside := matrices_path(path)).is_file():
        matrices = _read_matrices(beside, beside.stat().st_mtime_ns, beside.stat().st_ino)
        if matrices.shape[:2] == (4, 4) and number <= matrices.shape[2]:
            own = matrices[:, :, number - 1]
            file = replace(file, affine=own @ np.linalg.inv(FROM_ONE)) if own.any() else file
    for doubt in orientation_doubts(image):
        log.warning("%s: %s.", ImageFile(image, path).label, doubt)
    return file


@lru_cache(maxsize=16)
def _read_matrices(path: Path, *state: int) -> np.ndarray:
    from rodentspm.support.mat_files import read_mat

    return np.atleast_3d(read_mat(path).get("mat", 0))


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a failure to read an image into an error that names it."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the libraries' own asides
            yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{label} needs {error.filename or error}, which is missing. Copy that too."
        ) from error
    except _READ_ERRORS as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"Cannot read {label} as an image ({reason}). It may be cut short, damaged or of another "
            "format: copy it again, or export it as NIfTI."
        ) from error


def _check_header(file: ImageFile) -> None:
    shape, affine = file.image.shape, file.image.affine
    if len(shape) < 3 or min(shape) < 1:
        raise InputError(f"{file.label} has the shape {shape}. A 3D image is needed.")
    require_within_limits(shape, file.label)
    if file.image.get_data_dtype().kind not in "iufb":
        raise InputError(f"{file.label} holds colour or complex values. Export it as plain numbers.")
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"The header of {file.label} gives no usable voxel sizes. Export it again.")
