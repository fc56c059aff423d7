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

_QFORM_TOLERANCE = 1e-3  # header units: a qform is stored in single precision, so copies of it differ


def scan_matrix(image: nib.Nifti1Image) -> np.ndarray:
    """Return the matrix (4, 4) from an imported image's voxels to its scan's header coordinates."""
    has_qform = isinstance(image.header, nib.Nifti1Header) and image.header["qform_code"]
    return np.array(image.header.get_qform() if has_qform else image.affine, float)


@dataclass(frozen=True, eq=False)
class Flow:
    """An animal's flow field.

    Attributes
    ----------
    velocity
        The velocity (3, X, Y, Z), in voxels of `grid`.
    grid
        The template's grid, in header units.
    to_scan
        The matrix (4, 4) from those voxels to the header coordinates of the animal's scan.
    """

    velocity: np.ndarray
    grid: Grid
    to_scan: np.ndarray

    @classmethod
    def load(cls, path: str) -> "Flow":
        """Read a u_ file of rodentspm or of SPM."""
        image = load_image(split_volume_number(path)[0])
        if image.shape[3:] != (1, 3):
            raise InputError(f"{path} has the shape {image.shape}. A u_ file has (X, Y, Z, 1, 3).")
        with reading(path):
            velocity = np.asarray(image.dataobj, np.float32)[:, :, :, 0]
            velocity = np.ascontiguousarray(np.moveaxis(velocity, -1, 0))
        if not np.abs(velocity).max() < max(image.shape[:3]):  # NaN fails the comparison too
            raise InputError(f"{path} holds positions or NaN, not velocities. Give a u_ file, not a y_ file.")
        return cls(velocity, Grid(image.shape[:3], image.affine), scan_matrix(image))

    def save(self, path: Path) -> Path:
        """Write the flow field as a u_ file, and return its path."""
        values = np.moveaxis(self.velocity, 0, -1)[:, :, :, None]
        image = make_image(values, self.grid, description="Flow Field")
        image.set_qform(self.to_scan, "aligned", update_affine=False)
        return save_image(image, path)

    @property
    def zoom(self) -> float:
        """The scan's header scale over the template's.

        Importing is rigid, so this is 1 if the scan and the template have the same header scale.
        """
        return self._grid_in_scan.spacing / self.grid.spacing

    def backward(self, squarings: int) -> PositionField:
        """Return where each voxel of the template lies in the scan, after 2 ** `squarings` time steps."""
        return PositionField(transform_field(self.to_scan, self._integrate(-1, squarings)), self.grid)

    def forward(self, squarings: int) -> PositionField:
        """Return where each voxel of the imported image, placed in the scan's space, lies in the template."""
        positions = transform_field(self.grid.affine, self._integrate(1, squarings))
        return PositionField(positions, self._grid_in_scan)

    def read_in_scan(self, file: ImageFile) -> Volume:
        """Read one of the animal's images in its scan's coordinates. The qform places an imported image."""
        is_imported = file.grid.matches(self.grid) and np.allclose(
            scan_matrix(file.image), self.to_scan, atol=_QFORM_TOLERANCE
        )
        return Volume(file.values(), self._grid_in_scan if is_imported else file.grid)

    @property
    def _grid_in_scan(self) -> Grid:
        """The grid of the imported images, in the scan's coordinates."""
        return Grid(self.grid.shape, self.to_scan)

    def _integrate(self, direction: int, squarings: int) -> np.ndarray:
        """Return the voxel coordinates (3, X, Y, Z) to which each voxel flows. `direction` is 1 or -1."""
        # The flow wraps around: lend each face as much of the opposite one as a path can reach.
        margin = int(np.abs(self.velocity).max()) + 1
        padding = [(0, 0), (margin, margin), (margin, margin), (margin, margin)]
        displacement = exponentiate(np.pad(direction * self.velocity, padding, "wrap"), squarings)
        inner = slice(margin, -margin)
        return displacement[:, inner, inner, inner] + np.indices(self.grid.shape, np.float32)
