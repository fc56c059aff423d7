"""A cleaned section, small and centred on a square canvas, ready to be stacked."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import from_nearest
from rodentspm.kernels.planar import resample_plane
from rodentspm.sections.pictures.cleaning import Reduced
from rodentspm.sections.pictures.files import Picture

_BRIGHTEST = 2.0  # in tissue levels


class Pose(NamedTuple):
    """The stack's centred pixel z, as a complex number, lies at `a` z + `b` on a section's canvas."""

    a: complex = 1
    b: complex = 0

    def after(self, first: "Pose") -> "Pose":
        """This pose, applied to where `first` leads."""
        return Pose(self.a * first.a, self.a * first.b + self.b)

    def inverse(self) -> "Pose":
        """The way back."""
        return Pose(1 / self.a, -self.b / self.a)

    def matrix(self) -> np.ndarray:
        """The same as a 3 x 3 matrix."""
        a, b = complex(self.a), complex(self.b)
        return np.array([[a.real, -a.imag, b.real], [a.imag, a.real, b.imag], [0, 0, 1]])

    def resample(self, canvas: np.ndarray) -> np.ndarray:
        """A canvas as it lies in the stack."""
        return resample_plane(canvas.astype(np.float32, copy=False), complex(self.a), complex(self.b))


@dataclass(frozen=True, eq=False)
class Section:
    """`canvas` (S, S) has x to the right and y up, the tissue near 1 and the rest 0. `tissue` is its mask.

    `to_picture` (3, 3) takes its centred pixels to the picture's (column, row). `mask` and `dust` lie on the
    `reduced` picture.
    """

    picture: Picture
    position: int
    reduced: Reduced
    mask: np.ndarray
    dust: np.ndarray
    canvas: np.ndarray
    tissue: np.ndarray
    to_picture: np.ndarray


def reach_of(mask: np.ndarray) -> float:
    """How far the tissue lies from its centre at most, in its own pixels."""
    points = np.argwhere(mask)
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def centre_section(
    picture: Picture,
    position: int,
    reduced: Reduced,
    mask: np.ndarray,
    dust: np.ndarray,
    size: int,
    zoom: float,
    flip: bool,
) -> Section:
    """Put a section on a canvas of `size` pixels, each `zoom` of the reduced picture's."""
    clean = reduced.density
    if dust.any():
        clean = from_nearest(clean, dust)
    values = (clean / max(np.median(clean[mask]), 1e-9)).clip(0, _BRIGHTEST) * ndimage.binary_dilation(mask)
    row, column = np.argwhere(mask).mean(axis=0)
    to_reduced = np.array([[-zoom if flip else zoom, 0, column], [0, -zoom, row], [0, 0, 1]])
    linear = to_reduced[1::-1, :2]
    offset = (row, column) - linear @ np.full(2, (size - 1) / 2)
    canvas, tissue = (
        ndimage.affine_transform(
            ndimage.gaussian_filter(np.float32(part), 0.5 * zoom), linear, offset, (size, size), order=1
        )
        for part in (values, mask)
    )
    factor = reduced.factor
    to_picture = (
        np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]]) @ to_reduced
    )
    return Section(picture, position, reduced, mask, dust, canvas, tissue > 0.5, to_picture)
