"""Where an image's voxels lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

OTHER_AXES = ((1, 2), (0, 2), (0, 1))  # for each axis of a volume, the two that its planes span
_ROUNDING = 1e-3  # voxels: an extent that overshoots by less than this gets no further voxel
_SAME_VOXEL_SIZE = 0.02  # a relative change of voxel size this small would only blur, and is not made
_SAME_POSITION = 0.01  # voxels: grids whose corners are this close match, in spite of a header's rounding
_SLAB_VOXELS = 2**21  # larger slabs take more memory, and smaller ones more calls


def transform_points(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4 x 4 matrix to points of shape (..., 3)."""
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def transform_vectors(matrix: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Apply a 4 x 4 matrix, without its translation, to a float32 field of shape (3, ...)."""
    # einsum, not a matrix product: BLAS threads would compete with the kernels' for the cores.
    return np.einsum("ab,b...->a...", matrix[:3, :3].astype(np.float32), field)


def transform_field(matrix: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Apply a 4 x 4 matrix to a float32 field of positions (3, X, Y, Z)."""
    return transform_vectors(matrix, field) + matrix[:3, 3, None, None, None].astype(np.float32)


def translation(offset: np.ndarray) -> np.ndarray:
    """Make the 4 x 4 matrix that adds `offset`."""
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


# From voxel indices that count from 1, as SPM's do, to indices that count from 0.
FROM_ONE_BASED = translation(np.full(3, -1.0))


def scaling(factors: float | np.ndarray) -> np.ndarray:
    """Make the 4 x 4 matrix that multiplies by `factors`: one number, or one for each axis."""
    return np.diag([*np.broadcast_to(factors, 3), 1.0])


def bounding_box(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the first and the last index along each axis at which a mask is set. It must not be empty."""
    occupied = [np.flatnonzero(mask.any(axis=other_axes)) for other_axes in OTHER_AXES]
    first = np.array([planes[0] for planes in occupied])
    last = np.array([planes[-1] for planes in occupied])
    return first, last


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of voxels. `affine` takes 0-based indices to RAS world coordinates."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def covering(cls, points: np.ndarray, voxel_size: float) -> "Grid":
        """Make the smallest RAS grid around `points` (N, 3) whose lattice passes through the origin."""
        first = np.floor(points.min(axis=0) / voxel_size + _ROUNDING)
        last = np.ceil(points.max(axis=0) / voxel_size - _ROUNDING)
        shape = tuple(int(length) for length in last - first + 1)
        return cls(shape, scaling(voxel_size) @ translation(first))

    @property
    def voxel_size(self) -> np.ndarray:
        """The length of a voxel along each axis."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        """The volume of a voxel."""
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    @property
    def spacing(self) -> float:
        """The side of a cube with a voxel's volume."""
        return float(np.cbrt(self.voxel_volume))

    @property
    def to_voxels(self) -> np.ndarray:
        """The matrix from world coordinates to indices."""
        return np.linalg.inv(self.affine)

    def corners(self) -> np.ndarray:
        """Return the world positions of the eight corner voxels' centres, (8, 3)."""
        ends = [(0, length - 1) for length in self.shape]
        return transform_points(self.affine, np.array(list(product(*ends))))

    def positions(self, matrix: np.ndarray | None = None) -> np.ndarray:
        """Return every voxel's world position, after `matrix` if one is given: (3, X, Y, Z) in float32."""
        to_world = self.affine if matrix is None else matrix @ self.affine
        i, j, k = np.ogrid[tuple(slice(length) for length in self.shape)]
        positions = np.empty((3, *self.shape), np.float32)
        for axis, row in enumerate(to_world[:3]):
            # Only the last sum has the size of the grid, and it goes straight into the result.
            np.add(row[0] * i + row[1] * j + row[3], row[2] * k, out=positions[axis], casting="same_kind")
        return positions

    def scaled(self, factor: float) -> "Grid":
        """Return the same voxels, with every world coordinate multiplied by `factor`."""
        return Grid(self.shape, scaling(factor) @ self.affine)

    def box(self, first: np.ndarray, last: np.ndarray) -> "Grid":
        """Return the grid from index `first` to `last`, both included. It may reach beyond this grid."""
        shape = tuple(int(length) for length in last - first + 1)
        return Grid(shape, self.affine @ translation(first))

    def slabs(self, voxels: int = _SLAB_VOXELS) -> Iterator[tuple[slice, "Grid"]]:
        """Split the grid along its first axis into slabs of about so many `voxels`, to bound the memory.

        Yields each slab's planes, as a slice of the first axis, and the slab's own grid.
        """
        thickness = max(1, voxels // (self.shape[1] * self.shape[2]))
        for start in range(0, self.shape[0], thickness):
            shape = (min(thickness, self.shape[0] - start), *self.shape[1:])
            affine = self.affine @ translation(np.array([start, 0, 0]))
            yield slice(start, start + thickness), Grid(shape, affine)

    def with_voxel_size(self, voxel_size: float | np.ndarray) -> "Grid":
        """Return a grid at another resolution, with the same axes and centre and at least the same extent."""
        # Steps and extents are in voxels of this grid.
        steps = voxel_size / self.voxel_size
        steps[np.abs(steps - 1) < _SAME_VOXEL_SIZE] = 1
        extent = np.array(self.shape) - 1
        step_counts = np.ceil(extent / steps - _ROUNDING)
        affine = self.affine @ translation((extent - step_counts * steps) / 2) @ scaling(steps)
        return Grid(tuple(int(count) + 1 for count in step_counts), affine)

    def matches(self, other: "Grid") -> bool:
        """Tell whether both grids have the same voxels, to a hundredth of a voxel."""
        if self.shape != other.shape:
            return False
        largest_shift = np.abs(self.corners() - other.corners()).max()
        return bool(largest_shift <= _SAME_POSITION * self.voxel_size.min())

    def describe(self) -> str:
        """Write the shape, the voxel size and the position of the first voxel, for a message."""
        shape = " x ".join(map(str, self.shape))
        size = " x ".join(f"{length:.4g}" for length in self.voxel_size)
        start = ", ".join(f"{value:.4g}" for value in self.affine[:3, 3])
        return f"{shape} voxels of {size}, starting at ({start})"
