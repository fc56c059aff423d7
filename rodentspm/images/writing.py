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

_MOST_ROUNDING = 0.05  # of the largest value: an integer type that loses more gets a warning
_LONGEST_DESCRIPTION = 79  # bytes: NIfTI's field has 80, with a closing zero


def make_image(
    values: np.ndarray, grid: Grid, space: str | None = None, description: str = ""
) -> nib.Nifti1Image:
    """Make an image of `values`, in their own type, on a grid in header units.

    The name of its `space` is noted in the header, so that later steps can check it.
    """
    if values.dtype == bool:
        values = values.astype(np.uint8)
    image = nib.Nifti1Image(values, grid.affine, dtype=values.dtype)
    image.set_qform(grid.affine, "aligned")
    image.set_sform(grid.affine, "aligned")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description.encode("ascii", "replace")[:_LONGEST_DESCRIPTION]
    if space:
        attach_metadata(image, space=space)
    return image


def store_as(image: nib.Nifti1Image, dtype: DTypeLike, like: SpatialImage | None = None) -> nib.Nifti1Image:
    """Return the image in another data type. In an integer type NaN becomes 0, and 0 stays exact.

    Integers keep the scale factor of the image `like`, if the values fit it. Otherwise they get a scale
    factor that uses the type's whole range.
    """
    values = np.asarray(image.dataobj)
    new_type = np.dtype(dtype).newbyteorder("=")
    if new_type.kind == "f":
        return nib.Nifti1Image(values.astype(new_type), image.affine, image.header, dtype=new_type)
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    limits = np.iinfo(new_type.name)
    slope, intercept = _choose_scale_factor(values, limits, like)
    slope = float(np.float32(slope))  # as the header will hold it
    stored = np.rint((values - intercept) / slope).clip(limits.min, limits.max).astype(new_type)
    largest_error = np.abs(stored * slope + intercept - values).max()
    if largest_error > _MOST_ROUNDING * np.abs(values).max():
        log.warning(
            "The type %s loses much of these values, which run from %.3g to %.3g. Ask for float32.",
            new_type.name,
            values.min(),
            values.max(),
        )
    scaled = nib.Nifti1Image(stored, image.affine, image.header, dtype=new_type)
    scaled.header.set_slope_inter(slope, intercept)
    return scaled


def _choose_scale_factor(
    values: np.ndarray, limits: np.iinfo, like: SpatialImage | None
) -> tuple[float, float]:
    """Choose the slope and the intercept with which integers within `limits` stand for `values`."""
    lowest, highest = values.min(), values.max()
    if like is not None:
        slope = float(getattr(like.dataobj, "slope", 1))
        intercept = float(getattr(like.dataobj, "inter", 0))
        stored_range = (np.array([lowest, highest]) - intercept) / slope
        if limits.min - 0.5 <= stored_range.min() and stored_range.max() <= limits.max + 0.5:
            return slope, intercept
    slope_for_highest = highest / limits.max
    slope_for_lowest = lowest / limits.min if limits.min else 0
    return max(slope_for_highest, slope_for_lowest) or 1.0, 0.0


def save_image(image: nib.Nifti1Image, path: PathLike) -> Path:
    """Save an image as .nii, .nii.gz, or an .img and .hdr pair. No file is ever seen half-written."""
    if Path(path).suffix == ".img":
        return _save_pair(image, Path(path))
    if not Path(path).name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"Cannot write an image as {path}. End the name with .nii or .nii.gz.")
    with atomic_write(path) as temporary:
        nib.save(_shallow_copy(image, nib.Nifti1Image), temporary)
    return Path(path)


def _save_pair(image: nib.Nifti1Image, path: Path) -> Path:
    """Save an image as an .img file and its .hdr file, which nibabel writes together."""
    with atomic_write(path.with_suffix(".hdr")), atomic_write(path) as temporary:
        nib.save(_shallow_copy(image, nib.Nifti1Pair), temporary)
    return path


def _shallow_copy(image: nib.Nifti1Image, image_class: type[nib.Nifti1Pair]) -> nib.Nifti1Pair:
    """Wrap an image's values anew, so that the caller's image does not take on the temporary file's name."""
    copy = image_class(image.dataobj, image.affine, image.header)
    copy.header.set_slope_inter(*image.header.get_slope_inter())
    return copy
