"""Where an image's voxels lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np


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
    """The 4 x 4 matrix that adds `offset`."""
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


FROM_ONE = translation(np.full(3, -1.0))  # from voxel indices that count from 1, as SPM's do, to ours


def scaling(factors: float | np.ndarray) -> np.ndarray:
    """The 4 x 4 matrix that multiplies by `factors` (one, or one per axis)."""
    return np.diag([*np.broadcast_to(factors, 3), 1.0])


def bounding_box(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last index along each axis at which a mask, not empty, is set."""
    spans = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return np.array([span[0] for span in spans]), np.array([span[-1] for span in spans])


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of voxels. `affine` takes 0-based indices to RAS world coordinates."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def covering(cls, points: np.ndarray, voxel_size: float) -> "Grid":
        """The RAS grid around `points` (N, 3) that has a voxel centre at the origin."""
        first = np.floor(points.min(axis=0) / voxel_size + 1e-3)
        last = np.ceil(points.max(axis=0) / voxel_size - 1e-3)
        return cls(tuple(int(n) for n in last - first + 1), scaling(voxel_size) @ translation(first))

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
        """The centres of the eight corner voxels, (8, 3)."""
        return transform_points(self.affine, np.array(list(product(*[(0, n - 1) for n in self.shape]))))

    def positions(self, matrix: np.ndarray | None = None) -> np.ndarray:
        """Every voxel's world position, after `matrix` if one is given: (3, X, Y, Z) in float32."""
        full = self.affine if matrix is None else matrix @ self.affine
        i, j, k = np.ogrid[tuple(slice(n) for n in self.shape)]
        out = np.empty((3, *self.shape), np.float32)
        for axis, row in enumerate(full[:3]):
            np.add(row[0] * i + row[1] * j + row[3], row[2] * k, out=out[axis], casting="same_kind")
        return out

    def scaled(self, factor: float) -> "Grid":
        """The same voxels, with every world coordinate multiplied by `factor`."""
        return Grid(self.shape, scaling(factor) @ self.affine)

    def box(self, first: np.ndarray, last: np.ndarray) -> "Grid":
        """The part from index `first` to `last`, both included. It may reach beyond this grid."""
        return Grid(tuple(int(n) for n in last - first + 1), self.affine @ translation(first))

    def slabs(self, voxels: int = 2**21) -> Iterator[tuple[slice, "Grid"]]:
        """Parts of about so many voxels along the first axis, to bound the memory: each one's planes, and
        its grid.
        """
        step = max(1, voxels // (self.shape[1] * self.shape[2]))
        for start in range(0, self.shape[0], step):
            yield (
                slice(start, start + step),
                Grid(
                    (min(step, self.shape[0] - start), *self.shape[1:]),
                    self.affine @ translation(np.array([start, 0, 0])),
                ),
            )

    def with_voxel_size(self, voxel_size: float | np.ndarray) -> "Grid":
        """A grid with the same axes and centre, and at least the same extent, at another resolution."""
        steps = voxel_size / self.voxel_size
        steps[np.abs(steps - 1) < 0.02] = 1  # resampling by nearly one would only blur
        extent = np.array(self.shape) - 1
        count = np.ceil(extent / steps - 1e-3)
        affine = self.affine @ translation((extent - count * steps) / 2) @ scaling(steps)
        return Grid(tuple(int(n) + 1 for n in count), affine)

    def matches(self, other: "Grid") -> bool:
        """Whether both grids have the same voxels, to a hundredth of one."""
        if self.shape != other.shape:
            return False
        return bool(np.abs(self.corners() - other.corners()).max() <= 0.01 * self.voxel_size.min())

    def describe(self) -> str:
        """The shape, voxel size and first voxel, for a message."""
        shape = " x ".join(map(str, self.shape))
        size = " x ".join(f"{length:.4g}" for length in self.voxel_size)
        start = ", ".join(f"{value:.4g}" for value in self.affine[:3, 3])
        return f"{shape} voxels of {size}, starting at ({start})"
