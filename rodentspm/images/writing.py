"""Making and saving NIfTI images."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage
from numpy.typing import DTypeLike

from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, atomic_write
from rodentspm.support.notices import log

_ROUNDING = 0.05  # of the largest value


def make_image(
    values: np.ndarray, grid: Grid, space: str | None = None, description: str = ""
) -> nib.Nifti1Image:
    """An image of `values`, in their own type, on a grid in header units. It carries its space's name."""
    if values.dtype == bool:
        values = values.astype(np.uint8)
    image = nib.Nifti1Image(values, grid.affine, dtype=values.dtype)
    image.set_qform(grid.affine, "aligned")
    image.set_sform(grid.affine, "aligned")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description.encode("ascii", "replace")[:79]
    if space:
        attach_metadata(image, space=space)
    return image


def store_as(image: nib.Nifti1Image, dtype: DTypeLike, like: SpatialImage | None = None) -> nib.Nifti1Image:
    """The image in another type. In integers NaN becomes 0, and 0 stays exact.

    They keep the scale factor of `like` if the values fit, and otherwise get one that uses their range.
    """
    values, kind = np.asarray(image.dataobj), np.dtype(dtype).newbyteorder("=")
    if kind.kind == "f":
        return nib.Nifti1Image(values.astype(kind), image.affine, image.header, dtype=kind)
    values, limits = np.nan_to_num(values.astype(float), posinf=0, neginf=0), np.iinfo(kind.name)
    slope = max(values.max() / limits.max, values.min() / limits.min if limits.min else 0) or 1.0
    intercept = 0.0
    if like is not None:
        kept = float(getattr(like.dataobj, "slope", 1)), float(getattr(like.dataobj, "inter", 0))
        ends = (np.array([values.min(), values.max()]) - kept[1]) / kept[0]
        if limits.min - 0.5 <= ends.min() and ends.max() <= limits.max + 0.5:
            slope, intercept = kept
    slope = float(np.float32(slope))
    stored = np.rint((values - intercept) / slope).clip(limits.min, limits.max).astype(kind)
    if np.abs(stored * slope + intercept - values).max() > _ROUNDING * np.abs(values).max():
        log.warning(
            "The type %s loses much of these values, which run from %.3g to %.3g. Ask for float32.",
            kind.name,
            values.min(),
            values.max(),
        )
    scaled = nib.Nifti1Image(stored, image.affine, image.header, dtype=kind)
    scaled.header.set_slope_inter(slope, intercept)
    return scaled


def save_image(image: nib.Nifti1Image, path: PathLike) -> Path:
    """Save under a temporary name, then rename."""
    if Path(path).suffix == ".img":
        return _save_pair(image, Path(path))
    if not Path(path).name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"Cannot write an image as {path}. End the name with .nii or .nii.gz.")
    with atomic_write(path) as temporary:
        nib.save(_rewrapped(image, nib.Nifti1Image), temporary)
    return Path(path)


def _rewrapped(image: nib.Nifti1Image, kind: type[nib.Nifti1Pair]) -> nib.Nifti1Pair:
    """A copy of the wrapper, so that the caller's image does not take on the temporary name."""
    copy = kind(image.dataobj, image.affine, image.header)
    copy.header.set_slope_inter(*image.header.get_slope_inter())
    return copy


def _save_pair(image: nib.Nifti1Image, path: Path) -> Path:
    with atomic_write(path.with_suffix(".hdr")), atomic_write(path) as temporary:
        nib.save(_rewrapped(image, nib.Nifti1Pair), temporary)
    return path
