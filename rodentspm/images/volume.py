"""A 3D image in memory, and the space that its coordinates belong to."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid, bounding_box


@dataclass(frozen=True)
class Frame:
    """A coordinate system: a named space, or the header of one scan.

    `key` identifies it, and is None for a file that does not say. `label` is for messages.
    `scale` is the number of header units to a true millimetre in the files stored in it.
    """

    key: str | None
    label: str
    scale: float = 1.0

    def conflicts_with(self, other: "Frame") -> bool:
        """Whether the two are known to be different spaces."""
        if self.key is None or other.key is None:
            return False
        # A scan's key is STEM#DIGEST, and a copy under another name is still that scan.
        return self.key.rpartition("#")[2] != other.key.rpartition("#")[2]


@dataclass(frozen=True, eq=False)
class Volume:
    """Values (X, Y, Z) on a grid in true millimetres. NaN marks what is missing."""

    data: np.ndarray
    grid: Grid

    def moved(self, matrix: np.ndarray) -> "Volume":
        """The same voxels, with their coordinates changed by `matrix`."""
        return Volume(self.data, Grid(self.grid.shape, matrix @ self.grid.affine))

    def cube_side(self) -> float:
        """The side (mm) of a cube with the volume of what is not 0: for a brain's mask, its size."""
        return float(np.cbrt(np.count_nonzero(self.data) * self.grid.voxel_volume))

    def without_blank_faces(self) -> "Volume":
        """The part that holds anything: a blank slice at the end of a scan was not scanned."""
        return self.cropped(*bounding_box(np.nan_to_num(self.data) != 0))

    def cropped(self, first: np.ndarray, last: np.ndarray) -> "Volume":
        """The part from index `first` to `last`, both included, as far as the image reaches."""
        first, last = np.maximum(first, 0), np.minimum(last, np.array(self.grid.shape) - 1)
        part = self.data[tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))]
        return Volume(np.ascontiguousarray(part), self.grid.box(first, last))
