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
from rodentspm.sections.alignment.matching import pyramid, refine_pose
from rodentspm.sections.alignment.orientation import (
    face_template,
    half_of,
    refined,
    rough_brain,
    spread_out,
    upright_turn,
)
from rodentspm.sections.alignment.stacking import Stack
from rodentspm.sections.section import Pose, Section

# In brain sizes along the stack: drift that is slower than this is removed.
_BY_SYMMETRY, _BY_TEMPLATE = 0.03, 0.05
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Placement:
    """The sections' `poses`, upright, and the `grid` (S, positions, S) of the stack, near bregma.

    `margin` is how much better this direction and this side up fit the template than the next best: a ratio.
    """

    poses: list[Pose]
    grid: Grid
    margin: float


def straighten(
    sections: Sequence[Section],
    stack: Stack,
    fixed: Brain,
    pixel: float,
    spacing: float,
    direction: int | None = None,
) -> Placement:
    """Place a stack with `pixel` and `spacing` in mm.

    `direction` is -1 for front to back, 1 for the reverse.
    """
    steps = np.array([section.position - sections[0].position for section in sections])
    along = steps * spacing
    sound = [index for index in range(len(sections)) if index not in stack.damage] or list(
        range(len(sections))
    )
    measured = [sound[n] for n in spread_out(along[sound], fixed.size)]
    weights = np.array([sections[index].tissue.sum() for index in measured], float)

    def corrected(poses: list[Pose], changes: list[Pose], width: float) -> list[Pose]:
        numbers = np.array([(np.angle(change.a), change.b.real, change.b.imag) for change in changes])
        smooth = _smoothed(along[measured], numbers, weights, along, max(width * fixed.size, spacing))
        return [
            pose.after(Pose(np.exp(1j * turn), complex(x, y)))
            for pose, (turn, x, y) in zip(poses, smooth, strict=True)
        ]

    def planes(poses: list[Pose]) -> list[np.ndarray]:
        return [poses[index].resample(sections[index].canvas) for index in measured]

    upright = upright_turn(planes(stack.poses))
    poses = [pose.after(upright) for pose in stack.poses]
    poses = corrected(poses, list(map(_to_midline, planes(poses))), _BY_SYMMETRY)
    facing = face_template(
        planes(poses), steps[measured], int(steps[-1]) + 1, fixed, pixel, spacing, direction
    )
    poses, grid, matrix = [pose.after(Pose(facing.turn)) for pose in poses], facing.grid, facing.matrix
    size = grid.shape[0]
    for _ in range(_ROUNDS):
        moving = rough_brain(planes(poses), steps[measured], grid)
        matrix = refined(AffineLevel(moving, fixed, fixed.size / 22), matrix)
        painted = imitate_contrast(
            moving, fixed, Warp.from_affine(matrix, fixed.grid.with_voxel_size(fixed.size / 10))
        ).volume
        changes = []
        for index in measured:
            first = np.array([0, steps[index], 0])
            plane = sample_at(
                painted,
                grid.box(first, np.add(first, (size - 1, 0, size - 1))).positions(np.linalg.inv(matrix)),
            )[:, 0]
            changes.append(
                refine_pose(
                    pyramid(plane), pyramid(poses[index].resample(sections[index].canvas)), Pose(), range(3)
                )[0]
                if plane.max() > 0.3
                else Pose()
            )
        poses = corrected(poses, changes, _BY_TEMPLATE)
    return Placement(poses, Grid(grid.shape, translation(-matrix[:3, 3]) @ grid.affine), facing.margin)


def _to_midline(canvas: np.ndarray) -> Pose:
    start = Pose(
        1, 2 * (np.average(np.arange(len(canvas)), weights=canvas.sum(axis=1) + 1e-9) - (len(canvas) - 1) / 2)
    )
    return half_of(refine_pose(pyramid(canvas[::-1].copy()), pyramid(canvas), start, range(3))[0])


def _smoothed(
    known: np.ndarray, values: np.ndarray, weights: np.ndarray, wanted: np.ndarray, sigma: float
) -> np.ndarray:
    """A local line through `values` (N, K), in which outliers count little."""

    def local_line(at: np.ndarray, trust: np.ndarray) -> np.ndarray:
        offsets = (known - at[:, None]) / sigma
        near = np.exp(-0.5 * (offsets**2 - (offsets**2).min(axis=1, keepdims=True))) * trust
        s0, s1, s2 = ((near * offsets**power).sum(axis=1, keepdims=True) for power in range(3))
        shares = near * (s2 + 0.1 * s0 - s1 * offsets)
        return shares @ values / shares.sum(axis=1, keepdims=True)

    trust = weights
    for _ in range(2):
        errors = np.abs(values - local_line(known, trust))
        trust = weights / (1 + np.square(errors / (4 * np.median(errors, axis=0) + 1e-6)).sum(axis=1))
    return local_line(wanted, trust)
