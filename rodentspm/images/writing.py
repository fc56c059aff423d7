"""Making and saving NIfTI images."""

from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, replacing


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


def save_image(image: nib.Nifti1Image, path: PathLike) -> Path:
    """Save under a temporary name, then rename."""
    if not Path(path).name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"Cannot write an image as {path}. End the name with .nii or .nii.gz.")
    with replacing(path) as temporary:
        # A copy of the wrapper, so that the caller's image does not take on the temporary name.
        nib.save(nib.Nifti1Image(image.dataobj, image.affine, image.header), temporary)
    return Path(path)
