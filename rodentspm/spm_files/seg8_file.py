"""The NAME_seg8.mat that spm.spatial.preproc leaves for spm.util.tvol.

It has the name of SPM's file, but not SPM's fields. Its one variable, `rodentspm`, holds a `TissueAmounts`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, require_known_version
from rodentspm.support.mat_files import read_mat, write_mat

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class TissueAmounts:
    """The volume of each tissue class in a scan, and coarsely where in the template's space it lies.

    Attributes
    ----------
    image
        The path of the scan that was segmented.
    scale
        The scan's header units to a true millimetre.
    brain_classes
        How many of the classes, from the first, are brain.
    volumes
        Each class's volume in the whole scan, in cubic header units, of shape (classes,).
    amounts
        The volume of each class that maps to each voxel of `grid`, in the scan's cubic header units, of shape
        (classes, x, y, z).
    affine
        The 4 x 4 matrix from the voxels of `amounts`, counted from 0, to the template's header units.
    """

    image: str
    scale: float
    brain_classes: int
    volumes: np.ndarray
    amounts: np.ndarray
    affine: np.ndarray

    @property
    def grid(self) -> Grid:
        """The grid of `amounts`, in the template's header units."""
        return Grid(self.amounts.shape[1:], self.affine)


def write_seg8(path: Path, tissues: TissueAmounts) -> Path:
    """Write a scan's tissue amounts to a _seg8.mat file, and return its path."""
    fields = {
        "format_version": FORMAT_VERSION,
        "image": tissues.image,
        "scale": tissues.scale,
        "brain_classes": tissues.brain_classes,
        "volumes": tissues.volumes,
        "amounts": tissues.amounts,
        "affine": tissues.affine,
    }
    return write_mat(path, {"rodentspm": fields})


def read_seg8(path: PathLike) -> TissueAmounts:
    """Read the tissue amounts in a _seg8.mat file. A file from SPM, or from a later release, is refused."""
    fields = read_mat(Path(path)).get("rodentspm")
    if not isinstance(fields, dict) or "amounts" not in fields:
        raise InputError(
            f"{path} was not written by rodentspm's spm.spatial.preproc. Segment the scan again."
        )
    require_known_version({"format_version": int(fields["format_version"].item())}, FORMAT_VERSION, path)
    return TissueAmounts(
        image=fields["image"],
        scale=fields["scale"].item(),
        brain_classes=int(fields["brain_classes"].item()),
        volumes=fields["volumes"].ravel(),
        amounts=fields["amounts"],
        affine=fields["affine"],
    )
