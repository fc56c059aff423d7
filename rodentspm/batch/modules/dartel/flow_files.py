"""DARTEL's u_ files. The sform is the template's space, and the qform leads to the animal's scan."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, transform_field
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile, load_image, reading
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.dartel import exponentiate
from rodentspm.support.errors import InputError


def scan_matrix(image: nib.Nifti1Image) -> np.ndarray:
    """The matrix from an imported image's voxels to its scan's coordinates."""
    has_qform = isinstance(image.header, nib.Nifti1Header) and image.header["qform_code"]
    return np.array(image.header.get_qform() if has_qform else image.affine, float)


@dataclass(frozen=True, eq=False)
class Flow:
    """A `velocity` (3, X, Y, Z) in the voxels of `grid`, and the matrix from those `to_scan`, in
    header units.
    """

    velocity: np.ndarray
    grid: Grid
    to_scan: np.ndarray

    @classmethod
    def load(cls, path: str) -> "Flow":
        """Read a u_ file, ours or SPM's."""
        image = load_image(split_volume_number(path)[0])
        if image.shape[3:] != (1, 3):
            raise InputError(f"{path} has the shape {image.shape}. A u_ file has (X, Y, Z, 1, 3).")
        with reading(path):
            velocity = np.ascontiguousarray(
                np.moveaxis(np.asarray(image.dataobj, np.float32)[:, :, :, 0], -1, 0)
            )
        if not np.abs(velocity).max() < max(image.shape[:3]):
            raise InputError(f"{path} holds positions or NaN, not velocities. Give a u_ file, not a y_ file.")
        return cls(velocity, Grid(image.shape[:3], image.affine), scan_matrix(image))

    def save(self, path: Path) -> Path:
        """Write it."""
        image = make_image(
            np.moveaxis(self.velocity, 0, -1)[:, :, :, None], self.grid, description="Flow Field"
        )
        image.set_qform(self.to_scan, "aligned", update_affine=False)
        return save_image(image, path)

    @property
    def zoom(self) -> float:
        """The scan's header scale over the template's.

        Importing is rigid, so it is 1 where they share one.
        """
        return Grid(self.grid.shape, self.to_scan).spacing / self.grid.spacing

    def backward(self, squarings: int) -> PositionField:
        """Where each template voxel lies in the scan."""
        return PositionField(transform_field(self.to_scan, self._voxels(-1, squarings)), self.grid)

    def forward(self, squarings: int) -> PositionField:
        """Where each voxel of the imported image, placed in the scan's space, lies in the template."""
        return PositionField(
            transform_field(self.grid.affine, self._voxels(1, squarings)), Grid(self.grid.shape, self.to_scan)
        )

    def in_scan(self, file: ImageFile) -> Volume:
        """An image in the scan's coordinates. For one that was imported, that is by its qform."""
        imported = file.grid.matches(self.grid) and np.allclose(
            scan_matrix(file.image), self.to_scan, atol=1e-3
        )
        return Volume(file.values(), Grid(self.grid.shape, self.to_scan) if imported else file.grid)

    def _voxels(self, sign: int, squarings: int) -> np.ndarray:
        # The flow wraps around: lend each face as much of the opposite one as a path can reach.
        reach = int(np.abs(self.velocity).max()) + 1
        moved = exponentiate(np.pad(sign * self.velocity, [(0, 0), *[(reach, reach)] * 3], "wrap"), squarings)
        return moved[:, reach:-reach, reach:-reach, reach:-reach] + np.indices(self.grid.shape, np.float32)
