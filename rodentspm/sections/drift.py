"""Removing the bend and twist that stacking leaves: by the brain's symmetry, then by its template.

The template also tells front from back and dorsal from ventral. Left and right cannot be told.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.affine import AffineLevel
from rodentspm.registration.brain import Brain, prepare
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.warp import Warp
from rodentspm.sections.matching import pyramid, refine_pose, search_pose
from rodentspm.sections.section import Pose, Section
from rodentspm.sections.stacking import Stack

# In brain sizes along the stack: drift that is slower than this is removed.
_BY_SYMMETRY, _BY_TEMPLATE = 0.03, 0.05
_SAMPLING = 1 / 60  # between the sections that are measured
_ROUNDS = 2
_MOST_STRETCH = 1.45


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
    along = np.array([section.position - sections[0].position for section in sections]) * spacing
    sound = [index for index in range(len(sections)) if index not in stack.damage] or list(
        range(len(sections))
    )
    measured = [sound[n] for n in np.unique(along[sound] // (_SAMPLING * fixed.size), return_index=True)[1]]
    weights = np.array([sections[index].tissue.sum() for index in measured], float)

    def corrected(poses: list[Pose], changes: list[Pose], width: float) -> list[Pose]:
        numbers = np.array([(np.angle(change.a), change.b.real, change.b.imag) for change in changes])
        smooth = _smoothed(along[measured], numbers, weights, along, max(width * fixed.size, spacing))
        return [
            pose.after(Pose(np.exp(1j * turn), complex(x, y)))
            for pose, (turn, x, y) in zip(poses, smooth, strict=True)
        ]

    poses = _upright(sections, stack.poses, measured)
    poses = corrected(
        poses, [_to_midline(poses[index].pull(sections[index].canvas)) for index in measured], _BY_SYMMETRY
    )
    size, steps = len(sections[0].canvas), sections[-1].position - sections[0].position + 1

    def grid_for(sign: int) -> Grid:
        return Grid(
            (size, steps, size),
            from_matvec(
                np.diag([pixel, sign * spacing, pixel]), np.array([1, 0, 1]) * -pixel * (size - 1) / 2
            ),
        )

    def brain_of(poses: list[Pose], sign: int) -> Brain:
        return prepare(_rough_volume(sections, poses, measured, grid_for(sign)), "The stack", stack=True)

    trials = []
    for turn, sign in product((1, -1), [direction] if direction else (-1, 1)):
        turned = [pose.after(Pose(turn)) for pose in poses]
        trials.append((*_fit_template(brain_of(turned, sign), fixed), turned, sign))
    (score, matrix, poses, sign), (second, *_), *_ = sorted(trials, key=lambda trial: -trial[0])
    grid = grid_for(sign)
    for _ in range(_ROUNDS):
        moving = brain_of(poses, sign)
        matrix = _refined(AffineLevel(moving, fixed, fixed.size / 22), matrix)
        painted = imitate_contrast(
            moving, fixed, Warp.from_affine(matrix, fixed.grid.with_voxel_size(fixed.size / 10))
        ).volume
        changes = []
        for index in measured:
            first = np.array([0, sections[index].position - sections[0].position, 0])
            plane = sample_at(
                painted,
                grid.box(first, np.add(first, (size - 1, 0, size - 1))).positions(np.linalg.inv(matrix)),
            )[:, 0]
            changes.append(
                refine_pose(
                    pyramid(plane), pyramid(poses[index].pull(sections[index].canvas)), Pose(), range(3)
                )[0]
                if plane.max() > 0.3
                else Pose()
            )
        poses = corrected(poses, changes, _BY_TEMPLATE)
    return Placement(
        poses, Grid(grid.shape, translation(-matrix[:3, 3]) @ grid.affine), score / max(second, 1e-9)
    )


def _upright(sections: Sequence[Section], poses: list[Pose], measured: list[int]) -> list[Pose]:
    """Turn the whole stack so that its midline is vertical, going by its middle part."""
    part = measured[len(measured) // 3 : 1 + 2 * len(measured) // 3]
    mean = np.mean([poses[index].pull(sections[index].canvas) for index in part], axis=0)
    change = _half_of(search_pose(pyramid(mean[::-1].copy()), pyramid(mean), 1)[0])
    # A coronal section is wider than it is high. If not, the search has found the other axis.
    spreads = np.argwhere(change.pull(mean) > 0.4).std(axis=0)
    if spreads[1] > 1.1 * spreads[0]:
        change = change.after(Pose(1j))
    return [pose.after(change) for pose in poses]


def _to_midline(canvas: np.ndarray) -> Pose:
    start = Pose(
        1, 2 * (np.average(np.arange(len(canvas)), weights=canvas.sum(axis=1) + 1e-9) - (len(canvas) - 1) / 2)
    )
    return _half_of(refine_pose(pyramid(canvas[::-1].copy()), pyramid(canvas), start, range(3))[0])


def _half_of(to_mirrored: Pose) -> Pose:
    """From the pose that matches a canvas to its mirror image, the one that puts its midline in the middle."""
    half = np.sqrt(complex(to_mirrored.a))
    return Pose(half, half * (to_mirrored.b / half).real / 2)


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


def _rough_volume(sections: Sequence[Section], poses: list[Pose], measured: list[int], grid: Grid) -> Volume:
    """At half the resolution, each plane from the nearest measured section."""
    steps = np.array([sections[index].position - sections[0].position for index in measured])
    step = max(int(np.median(np.diff(steps))), 1) if len(steps) > 1 else 1
    nearest = np.abs(np.arange(0, grid.shape[1], step)[:, None] - steps).argmin(axis=1)
    planes = [pyramid(poses[index].pull(sections[index].canvas))[1] for index in measured]
    values = np.stack([planes[n] for n in nearest], axis=1)
    return Volume(
        values,
        Grid(
            values.shape, grid.affine @ translation(np.array([0.5, 0, 0.5])) @ scaling(np.array([2, step, 2]))
        ),
    )


def _fit_template(moving: Brain, fixed: Brain) -> tuple[float, np.ndarray]:
    """The score and the matrix from the template to the stack. A slab may lie anywhere along the brain."""
    level = AffineLevel(moving, fixed, fixed.size / 12)
    centred = translation(moving.moments[0] - fixed.moments[0])
    starts = [
        centred @ translation(np.array([0, shift * fixed.size, 0])) for shift in np.linspace(-0.7, 0.7, 15)
    ]
    fits = [
        _refined(level, level.improve(start, "rigid", 10)) for start in sorted(starts, key=level.score)[-2:]
    ]
    finer = AffineLevel(moving, fixed, fixed.size / 22)
    return max(((finer.score(fit), fit) for fit in fits), key=lambda pair: pair[0])


def _refined(level: AffineLevel, matrix: np.ndarray) -> np.ndarray:
    """An affine fit, unless that would squeeze the whole template into a slab."""
    fitted = level.improve(matrix, "affine", 15)
    axes = np.linalg.svd(fitted[:3, :3], compute_uv=False)
    return fitted if axes[0] < _MOST_STRETCH * axes[-1] else level.improve(matrix, "rigid", 10)
