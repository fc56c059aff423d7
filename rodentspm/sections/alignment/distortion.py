"""Each section's own small distortion, measured against the mean of its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.sections.alignment.matching import HALF, pyramid
from rodentspm.sections.alignment.stacking import undamaged_neighbours
from rodentspm.sections.section import Pose, Section, half_resolution_affine

# Lengths are in the pixels of a canvas at half its resolution.
_SMOOTHING = 4.0  # the SD of each step, about 1/14 of the brain's size: less would also undo real anatomy
_STEPS = 12  # with the longest step, this bounds how far tissue can move
_LONGEST_STEP = 0.5  # along each axis: the slopes hold only nearby
_OUTLIER_DIFFERENCE = 0.4  # of the tissue's level: larger differences count little
_LEAST_CURVATURE = 2e-3  # keeps the steps short where the picture is flat all around
_INVERSION_STEPS = 4  # of the fixed-point iteration, which converges quickly for smooth shifts


@dataclass(frozen=True, eq=False)
class PlaneShifts:
    """The distortions of a whole stack: `shifts` (2, X, Y, Z) in mm along x and z, on a coarse `grid`."""

    shifts: np.ndarray
    grid: Grid

    @classmethod
    def from_displacements(
        cls, displacements: Sequence[np.ndarray], planes: np.ndarray, stack: Grid
    ) -> "PlaneShifts":
        """Gather the displacements (2, S/2, S/2), in canvas pixels, of the sections at these `planes`."""
        _, width, height = displacements[0].shape
        shifts = np.zeros((2, width, stack.shape[1], height), np.float32)
        shifts[:, :, planes] = np.stack(displacements, axis=2) * stack.voxel_size[0]
        return cls(shifts, Grid(shifts.shape[1:], half_resolution_affine(stack)))

    def undo(self, positions: np.ndarray) -> np.ndarray:
        """Return the points (3, X, Y, Z) of the volume that the shifts take to `positions`, in mm."""
        points = positions.copy()
        for _ in range(_INVERSION_STEPS):
            shifts = [sample_at(Volume(shift, self.grid), points, fill=None) for shift in self.shifts]
            points[::2] = positions[::2] - shifts
        return points


def find_distortions(
    sections: Sequence[Section], poses: Sequence[Pose], damage: dict[int, str]
) -> list[np.ndarray]:
    """Return for each section a smooth displacement (2, S/2, S/2) of its plane, in canvas pixels.

    Damaged sections and the two at the ends get none: they would be pulled into their neighbours' shape.
    """
    canvases = [
        pyramid(pose.resample(section.canvas))[HALF] for section, pose in zip(sections, poses, strict=True)
    ]
    displacements = [np.zeros((2, *canvas.shape), np.float32) for canvas in canvases]
    for index in range(1, len(canvases) - 1):
        neighbours = undamaged_neighbours(index, len(canvases), damage)
        if neighbours and index not in damage:
            local_mean = np.mean([canvases[other] for other in [index, *neighbours]], axis=0)
            displacements[index] = 2 * demons(local_mean, canvases[index])
    return displacements


def demons(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Return the displacement (2, rows, columns), in pixels, at which `moving` looks like `fixed`.

    This is the method of Thirion 1998, with each step divided by the local curvature, so that flat parts
    follow their edges.
    """
    displacement = np.zeros((2, *fixed.shape), np.float32)
    pixels = np.indices(fixed.shape)
    for _ in range(_STEPS):
        moved = ndimage.map_coordinates(moving, pixels + displacement, order=1)
        slopes = np.array(np.gradient((moved + fixed) / 2))
        difference = fixed - moved
        force = slopes * difference / (1 + (difference / _OUTLIER_DIFFERENCE) ** 2)
        curvature = ndimage.gaussian_filter(np.square(slopes).sum(axis=0), _SMOOTHING) + _LEAST_CURVATURE
        step = ndimage.gaussian_filter(force, (0, _SMOOTHING, _SMOOTHING)) / curvature
        displacement += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
    return displacement
