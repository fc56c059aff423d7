"""NIfTI, Analyze, MINC and MGH files, through nibabel."""

import bz2
import gzip
from functools import lru_cache
from math import prod
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener
from nibabel.spatialimages import SpatialImage

from rodentspm.images.formats.foreign import ForeignImage, require_bytes, require_within_limits
from rodentspm.support.errors import InputError

_UNPACKERS = {".gz": gzip.open, ".mgz": gzip.open, ".bz2": bz2.open}
_BEST_DEFLATE = 1032  # gzip packs no tighter than this


def open_file(path: Path) -> SpatialImage:
    """Read a header, and refuse a file that is too short for it."""
    image = _load(path)
    if not isinstance(image, SpatialImage):
        raise InputError(f"{path} is not a volume image. Convert it to NIfTI.")
    require_within_limits(image.shape, str(path))
    if isinstance(image, nib.Minc1Image):
        return _from_minc(image, path)
    if isinstance(image.dataobj, ArrayProxy):
        data = Path(image.file_map["image"].filename)
        if data.suffix.lower() != ".bz2":
            packing = _BEST_DEFLATE if data.suffix.lower() in _UNPACKERS else 1
            require_bytes(data, packing * data.stat().st_size, _promised(image.dataobj))
    return image


def verify_checksum(image: SpatialImage) -> None:
    """Read a packed image to its end. nibabel stops at the last voxel, so damage would pass unseen."""
    path = Path(image.get_filename() or "")
    if path.suffix.lower() in _UNPACKERS and isinstance(image.dataobj, ArrayProxy):
        status = path.stat()
        require_bytes(
            path, _unpacked_size(path, status.st_mtime_ns, status.st_size), _promised(image.dataobj)
        )


def _load(path: Path) -> object:
    ending = "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else path.suffixes[-1:])
    if ending.lower().startswith(".nii") and not (ending.islower() or ending.isupper()):
        # nibabel would look for the file under an ending of one letter case.
        with ImageOpener(path) as stream:
            kind = (
                nib.Nifti2Image if nib.Nifti2Header.may_contain_header(stream.read(540)) else nib.Nifti1Image
            )
        return kind.from_file_map({"image": nib.FileHolder(str(path))})
    if ending.lower() in (".img", ".hdr"):
        other = {".img": ".hdr", ".hdr": ".img"}[ending.lower()]
        partner = path.with_suffix(other.upper() if ending.isupper() else other)
        if not partner.exists():
            raise InputError(f"{path} is half of a pair. Put {partner.name} beside it.")
    return nib.load(path)


def _promised(proxy: ArrayProxy) -> int:
    return int(proxy.offset) + prod(map(int, proxy.shape)) * proxy.dtype.itemsize


@lru_cache(maxsize=4096)
def _unpacked_size(path: Path, *state: int) -> int:
    with _UNPACKERS[path.suffix.lower()](path) as stream:  # type: ignore[operator]
        return sum(map(len, iter(lambda: stream.read(2**24), b"")))


def _from_minc(image: nib.Minc1Image, path: Path) -> ForeignImage:
    """MINC scales each slice's integers apart, so they stand for real numbers; and time comes first."""
    names = image.dataobj.minc_file._dim_names
    order = np.argsort([not name.endswith("space") for name in names], kind="stable")
    if image.affine.shape != (4, 4):
        raise InputError(f"{path} has the axes {', '.join(names)}. A 3D image is needed.")
    return ForeignImage.at(
        path,
        tuple(np.take(image.shape, order)),
        float,
        image.affine,
        lambda: np.asarray(image.dataobj).transpose(order),
        format="MINC2" if isinstance(image, nib.Minc2Image) else "MINC1",
    )
