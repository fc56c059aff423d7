"""Each section's own small distortion, against the mean of its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.sections.alignment.matching import pyramid
from rodentspm.sections.alignment.stacking import sound_neighbours
from rodentspm.sections.section import Pose, Section

_SMOOTHNESS, _STEPS = 4.0, 12  # in pixels of half a canvas: about a fourteenth of the brain's size


@dataclass(frozen=True, eq=False)
class PlaneShifts:
    """For each voxel of a coarse `grid`, a shift (2, X, Y, Z) in mm along x and z."""

    shifts: np.ndarray
    grid: Grid

    @classmethod
    def of(cls, fields: Sequence[np.ndarray], steps: Sequence[int], stack: Grid) -> "PlaneShifts":
        """From the displacements of the sections at `steps` of the `stack`."""
        shifts = np.zeros((2, fields[0].shape[1], stack.shape[1], fields[0].shape[2]), np.float32)
        shifts[:, :, steps] = np.stack(fields, axis=2) * stack.voxel_size[0]
        return cls(
            shifts,
            Grid(
                shifts.shape[1:],
                stack.affine @ translation(np.array([0.5, 0, 0.5])) @ scaling(np.array([2, 1, 2])),
            ),
        )

    def undone(self, positions: np.ndarray) -> np.ndarray:
        """The volume's points (3, X, Y, Z) that are shifted to `positions`."""
        found = positions.copy()
        for _ in range(4):
            found[::2] = positions[::2] - [
                sample_at(Volume(part, self.grid), found, fill=None) for part in self.shifts
            ]
        return found


def find_distortions(
    sections: Sequence[Section], poses: Sequence[Pose], damage: dict[int, str]
) -> list[np.ndarray]:
    """For each, a smooth displacement (2, S/2, S/2) of the stack's plane, in the canvas's pixels.

    Damaged sections and the two at the ends get none: they would be pulled into their neighbours' shape.
    """
    planes = [
        pyramid(pose.resample(section.canvas))[1] for section, pose in zip(sections, poses, strict=True)
    ]
    fields = [np.zeros((2, *plane.shape), np.float32) for plane in planes]
    for index in range(1, len(planes) - 1):
        if index not in damage and (near := sound_neighbours(index, len(planes), damage)):
            fields[index] = 2 * _demons(
                np.mean([planes[other] for other in [index, *near]], axis=0), planes[index]
            )
    return fields


def _demons(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Thirion 1998, with each step divided by the local curvature so that flat parts follow their edges."""
    field = np.zeros((2, *fixed.shape), np.float32)
    places = np.indices(fixed.shape)
    sigma = (0, _SMOOTHNESS, _SMOOTHNESS)
    for _ in range(_STEPS):
        moved = ndimage.map_coordinates(moving, places + field, order=1)
        slopes, error = np.array(np.gradient((moved + fixed) / 2)), fixed - moved
        curvature = ndimage.gaussian_filter(np.square(slopes).sum(axis=0), _SMOOTHNESS) + 2e-3
        field += (ndimage.gaussian_filter(slopes * error / (1 + (error / 0.4) ** 2), sigma) / curvature).clip(
            -0.5, 0.5
        )
    return field
