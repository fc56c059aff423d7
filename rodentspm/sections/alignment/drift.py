"""Removing the bend and twist that stacking leaves: by the brain's symmetry, then by its template.

The template also tells front from back and dorsal from ventral. Left and right cannot be told.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid, translation
from rodentspm.images.resampling import sample_at
from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.registration.warp import Warp
from rodentspm.sections.alignment.matching import ALL_LEVELS, pyramid, refine_pose
from rodentspm.sections.alignment.orientation import (
    FINE_VOXELS_ACROSS,
    find_orientation,
    midline_pose,
    plausible_affine,
    spread_out,
    stack_as_brain,
    upright_pose,
)
from rodentspm.sections.alignment.stacking import Stack
from rodentspm.sections.section import Pose, Section, plane_indices, stack_plane

# Corrections are smoothed along the stack, so that only slow drift is removed. With less smoothing, each
# section's own error of measurement would undo the alignment to its neighbours.
_SYMMETRY_SMOOTHING = 0.03  # an SD in brain sizes
_TEMPLATE_SMOOTHING = 0.05  # an SD in brain sizes: wider, since an animal differs from the template

_TEMPLATE_ROUNDS = 2  # a straighter stack fits the template better, so the fit is repeated
_WARP_VOXELS_ACROSS = 10  # voxels to a brain size in a warp that only holds an affine, for which few suffice
_SHOWS_TISSUE = 0.3  # of the tissue's level: a plane of the template with nothing brighter misses the brain

_REWEIGHTINGS = 2  # passes that lower the weight of outliers in the smoothing
_OUTLIER_ERROR = 4  # median errors: a measurement that is off by so much counts half
_SLOPE_DAMPING = 0.1  # steadies the local line's slope where few planes lie near, as at the ends


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the sections of a series lie.

    Attributes
    ----------
    poses
        Each section's pose in the upright stack.
    grid
        The stack's grid (S, planes, S), with its origin near bregma.
    score_ratio
        How much better this direction and this side up fit the template than the next best.
    """

    poses: list[Pose]
    grid: Grid
    score_ratio: float


def straighten(
    sections: Sequence[Section],
    stack: Stack,
    template: Brain,
    pixel_size: float,
    spacing: float,
    direction: int | None = None,
) -> Placement:
    """Turn a stack upright, remove its drift, and put its origin near bregma.

    `pixel_size`, of the canvases, and `spacing` are in mm. `direction` is -1 for front to back, 1 for the
    reverse, or None to find it.
    """
    sample = _MeasuredSections(sections, stack, template.size, spacing)

    upright = upright_pose(sample.canvases(stack.poses))
    poses = [pose.after(upright) for pose in stack.poses]
    to_midline = [_onto_midline(canvas) for canvas in sample.canvases(poses)]
    poses = sample.correct(poses, to_midline, _SYMMETRY_SMOOTHING)

    orientation = find_orientation(
        sample.canvases(poses), sample.planes, sample.plane_count, template, pixel_size, spacing, direction
    )
    poses = [pose.after(Pose(orientation.turn)) for pose in poses]

    grid = orientation.grid
    matrix = orientation.matrix
    for _ in range(_TEMPLATE_ROUNDS):
        matrix, to_template = _onto_template(sample.canvases(poses), sample.planes, grid, template, matrix)
        poses = sample.correct(poses, to_template, _TEMPLATE_SMOOTHING)

    bregma = matrix[:3, 3]
    return Placement(poses, Grid(grid.shape, translation(-bregma) @ grid.affine), orientation.score_ratio)


class _MeasuredSections:
    """The undamaged sections, evenly spread along a stack, on which its drift is measured.

    Attributes
    ----------
    planes
        Their plane indices.
    plane_count
        The number of planes in the whole stack, gaps included.
    """

    def __init__(self, sections: Sequence[Section], stack: Stack, brain_size: float, spacing: float) -> None:
        self._sections = sections
        self._brain_size = brain_size
        self._spacing = spacing
        all_planes = plane_indices(sections)
        self._distances = all_planes * spacing  # of every section from the first, in mm

        everyone = list(range(len(sections)))
        undamaged = [index for index in everyone if index not in stack.damage] or everyone
        self._indices = [undamaged[chosen] for chosen in spread_out(self._distances[undamaged], brain_size)]
        self._areas = np.array([sections[index].tissue.sum() for index in self._indices], float)
        self.planes = all_planes[self._indices]
        self.plane_count = int(all_planes[-1]) + 1

    def canvases(self, poses: Sequence[Pose]) -> list[np.ndarray]:
        """Return the measured sections' canvases as they lie under the `poses` of all the sections."""
        return [poses[index].resample(self._sections[index].canvas) for index in self._indices]

    def correct(self, poses: Sequence[Pose], corrections: Sequence[Pose], smoothing: float) -> list[Pose]:
        """Smooth the measured sections' `corrections` along the stack, and apply them to all the `poses`.

        `smoothing` is an SD in brain sizes. A larger section has more weight.
        """
        measured = np.array([(np.angle(pose.a), pose.b.real, pose.b.imag) for pose in corrections])
        sigma = max(smoothing * self._brain_size, self._spacing)
        smooth = robust_smooth(self._distances[self._indices], measured, self._areas, self._distances, sigma)
        return [
            pose.after(Pose(np.exp(1j * angle), complex(x, y)))
            for pose, (angle, x, y) in zip(poses, smooth, strict=True)
        ]


def _onto_midline(canvas: np.ndarray) -> Pose:
    """Return the pose that makes a nearly upright canvas symmetric about its vertical centre line."""
    centre_of_mass = np.average(np.arange(len(canvas)), weights=canvas.sum(axis=1) + 1e-9)
    start = Pose(1, 2 * (centre_of_mass - (len(canvas) - 1) / 2))
    return midline_pose(refine_pose(pyramid(canvas[::-1].copy()), pyramid(canvas), start, ALL_LEVELS).pose)


def _onto_template(
    canvases: Sequence[np.ndarray], planes: np.ndarray, grid: Grid, template: Brain, matrix: np.ndarray
) -> tuple[np.ndarray, list[Pose]]:
    """Fit the template to the stack, and then each canvas to its plane of the template.

    Returns the improved `matrix` from the template to the stack, and the correction of each canvas.
    """
    stack = stack_as_brain(canvases, planes, grid)
    matrix = plausible_affine(AffineLevel(stack, template, template.size / FINE_VOXELS_ACROSS), matrix)
    warp = Warp.from_affine(matrix, template.grid.with_voxel_size(template.size / _WARP_VOXELS_ACROSS))
    in_stack_contrast = imitate_contrast(stack, template, warp).volume

    to_template = np.linalg.inv(matrix)
    corrections = []
    for canvas, plane in zip(canvases, planes, strict=True):
        target = sample_at(in_stack_contrast, stack_plane(grid, plane).positions(to_template))[:, 0]
        if target.max() > _SHOWS_TISSUE:
            corrections.append(refine_pose(pyramid(target), pyramid(canvas), Pose(), ALL_LEVELS).pose)
        else:
            corrections.append(Pose())
    return matrix, corrections


def robust_smooth(
    measured_at: np.ndarray, values: np.ndarray, weights: np.ndarray, wanted_at: np.ndarray, sigma: float
) -> np.ndarray:
    """Smooth `values` (N, K) by a local line in which outliers count little, and return it at `wanted_at`.

    `sigma` is the SD of the Gaussian window, in the unit of `measured_at`.
    """
    robust_weights = weights
    for _ in range(_REWEIGHTINGS):
        errors = np.abs(values - _local_line(measured_at, values, robust_weights, measured_at, sigma))
        outlier_error = _OUTLIER_ERROR * np.median(errors, axis=0) + 1e-6
        robust_weights = weights / (1 + np.square(errors / outlier_error).sum(axis=1))
    return _local_line(measured_at, values, robust_weights, wanted_at, sigma)


def _local_line(
    measured_at: np.ndarray, values: np.ndarray, weights: np.ndarray, wanted_at: np.ndarray, sigma: float
) -> np.ndarray:
    """Fit a weighted line to `values` (N, K) in a Gaussian window about each wanted place, and read it."""
    offsets = (measured_at - wanted_at[:, None]) / sigma
    # The window is scaled to 1 at the nearest measurement, so that it cannot underflow in a long gap.
    window = np.exp(-0.5 * (offsets**2 - (offsets**2).min(axis=1, keepdims=True))) * weights
    total, first_moment, second_moment = (
        (window * offsets**power).sum(axis=1, keepdims=True) for power in range(3)
    )
    shares = window * (second_moment + _SLOPE_DAMPING * total - first_moment * offsets)
    return shares @ values / shares.sum(axis=1, keepdims=True)
