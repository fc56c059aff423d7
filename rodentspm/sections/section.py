"""A cleaned section, small and centred on a square canvas, and the pose that puts it into the stack."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import fill_from_nearest
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.kernels.planar import resample_plane
from rodentspm.sections.pictures.cleaning import TissueMasks
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.reduction import ReducedPicture, enlarging_matrix

BRIGHTEST = 2.0  # times the tissue's median: a canvas is clipped here, so that hot spots do not lead a fit

_CANVAS_QUARTER = 0.3  # of the widest section: a canvas is 1.2 times as wide, which leaves room for shifts
_ANTIALIASING = 0.5  # canvas pixels: the SD of the smoothing before a picture is sampled on its canvas


class Pose(NamedTuple):
    """A rigid motion in the plane: the stack's point z lies at `a` z + `b` on a section's canvas.

    Points are complex numbers, in pixels from the centre. So `a`, of length 1, is the turn, and `b` the
    shift.

    Examples
    --------
    >>> quarter_turn = Pose(a=1j, b=2)
    >>> quarter_turn.after(quarter_turn.inverse()) == Pose()
    True
    """

    a: complex = 1
    b: complex = 0

    def after(self, first: "Pose") -> "Pose":
        """Return the pose that applies `first`, and then this pose."""
        return Pose(self.a * first.a, self.a * first.b + self.b)

    def inverse(self) -> "Pose":
        """Return the pose that undoes this one."""
        return Pose(1 / self.a, -self.b / self.a)

    def matrix(self) -> np.ndarray:
        """Return the pose as a matrix (3, 3) that acts on (real part, imaginary part, 1)."""
        turn = complex(self.a)
        shift = complex(self.b)
        return np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]])

    def resample(self, canvas: np.ndarray) -> np.ndarray:
        """Return a canvas as it lies in the stack under this pose, in float32."""
        return resample_plane(canvas.astype(np.float32, copy=False), complex(self.a), complex(self.b))


@dataclass(frozen=True, eq=False)
class Section:
    """One section, cleaned and ready to be aligned.

    Attributes
    ----------
    picture
        Where its picture is stored.
    position
        Its number along the series.
    reduced
        Its picture as a coarse map of optical density.
    mask, dust
        The tissue, and the specks on the tissue, in the reduced picture.
    canvas
        The section (S, S), with x to the right and y up. The tissue is near 1, and the rest is 0.
    tissue
        The mask (S, S) of the tissue on the canvas.
    to_picture
        The matrix (3, 3) from the canvas's centred pixels to the picture's (column, row).
    """

    picture: Picture
    position: int
    reduced: ReducedPicture
    mask: np.ndarray
    dust: np.ndarray
    canvas: np.ndarray
    tissue: np.ndarray
    to_picture: np.ndarray


def plane_indices(sections: Sequence[Section]) -> np.ndarray:
    """Return the index of each section's plane in the stack. The sections are in order."""
    return np.array([section.position - sections[0].position for section in sections])


def stack_plane(stack: Grid, plane_index: float) -> Grid:
    """Return the grid (S, 1, S) of one plane of a stack. The index need not be a whole number."""
    first = np.array([0, plane_index, 0])
    return stack.box(first, np.add(first, (stack.shape[0] - 1, 0, stack.shape[2] - 1)))


def half_resolution_affine(stack: Grid, plane_step: int = 1) -> np.ndarray:
    """Return the affine of a stack whose canvases are halved, and of whose planes every so many is kept."""
    return stack.affine @ translation(np.array([0.5, 0, 0.5])) @ scaling(np.array([2, plane_step, 2]))


def tissue_radius(mask: np.ndarray) -> float:
    """Return the greatest distance of the tissue from its centre of mass, in the mask's pixels."""
    points = np.argwhere(mask)
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def canvas_size(width: float, pixel_size: float) -> int:
    """Return the side in pixels of a canvas for sections `width` mm wide. It can be halved twice."""
    return 4 * int(np.ceil(_CANVAS_QUARTER * width / pixel_size))


def centre_section(
    picture: Picture,
    position: int,
    reduced: ReducedPicture,
    masks: TissueMasks,
    *,
    size: int,
    zoom: float,
    flip: bool,
) -> Section:
    """Centre a section on a canvas of `size` pixels, each as wide as `zoom` pixels of the reduced picture.

    With `flip`, the section is mirrored from left to right.
    """
    mask, dust = masks
    density = fill_from_nearest(reduced.density, dust) if dust.any() else reduced.density
    level = max(np.median(density[mask]), 1e-9)
    values = (density / level).clip(0, BRIGHTEST) * ndimage.binary_dilation(mask)

    row, column = np.argwhere(mask).mean(axis=0)
    to_reduced = np.array([[-zoom if flip else zoom, 0, column], [0, -zoom, row], [0, 0, 1]])
    to_row_and_column = to_reduced[1::-1, :2]
    offset = (row, column) - to_row_and_column @ np.full(2, (size - 1) / 2)

    def onto_canvas(plane: np.ndarray) -> np.ndarray:
        smooth = ndimage.gaussian_filter(np.float32(plane), _ANTIALIASING * zoom)
        return ndimage.affine_transform(smooth, to_row_and_column, offset, (size, size), order=1)

    return Section(
        picture,
        position,
        reduced,
        mask,
        dust,
        canvas=onto_canvas(values),
        tissue=onto_canvas(mask) > 0.5,
        to_picture=enlarging_matrix(reduced.factor) @ to_reduced,
    )
