"""A 3D image in memory, and the space that its coordinates belong to."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid, bounding_box


@dataclass(frozen=True)
class Frame:
    """A coordinate system: a named space, or the header of one scan.

    Attributes
    ----------
    key
        What identifies the coordinate system, or None for a file that does not say.
    label
        Its name in messages.
    scale
        The number of header units to a true millimetre, in the files that are stored in it.
    """

    key: str | None
    label: str
    scale: float = 1.0

    def conflicts_with(self, other: "Frame") -> bool:
        """Tell whether the two frames are known to be different spaces."""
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
        """Return the same voxels, with their world coordinates changed by a 4 x 4 `matrix`."""
        return Volume(self.data, Grid(self.grid.shape, matrix @ self.grid.affine))

    def cube_side(self) -> float:
        """Return the side in mm of a cube as large as the non-zero voxels.

        For a brain mask, this is the "brain size" in which other lengths are given.
        """
        return float(np.cbrt(np.count_nonzero(self.data) * self.grid.voxel_volume))

    def without_blank_faces(self) -> "Volume":
        """Crop the blank slices from the ends of a scan, since those were not scanned."""
        return self.cropped(*bounding_box(np.nan_to_num(self.data) != 0))

    def cropped(self, first: np.ndarray, last: np.ndarray) -> "Volume":
        """Crop to the box from index `first` to `last`, both included, as far as the image reaches."""
        first = np.maximum(first, 0)
        last = np.minimum(last, np.array(self.grid.shape) - 1)
        box = tuple(slice(start, end + 1) for start, end in zip(first, last, strict=True))
        return Volume(np.ascontiguousarray(self.data[box]), self.grid.box(first, last))
