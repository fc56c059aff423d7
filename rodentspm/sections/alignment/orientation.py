"""Which way a stack lies: its midline by its symmetry, and its front and its top by the species' template."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.sections.alignment.matching import pyramid, search_pose
from rodentspm.sections.section import Pose

_SAMPLING = 1 / 60  # in brain sizes, between the planes that are measured
_MOST_STRETCH = 1.45


@dataclass(frozen=True, eq=False)
class Facing:
    """The `turn` (1 or -1) that brings the dorsal side up, the stack's `grid`, and the `matrix` from the
    template to that.

    `margin` is how much better this direction and this side up fit the template than the next best: a ratio.
    """

    turn: int
    grid: Grid
    matrix: np.ndarray
    margin: float


def spread_out(along: np.ndarray, brain_size: float) -> np.ndarray:
    """The indices of enough of the planes at `along` mm to measure the stack by."""
    return np.unique(along // (_SAMPLING * brain_size), return_index=True)[1]


def upright_turn(planes: Sequence[np.ndarray]) -> Pose:
    """What makes the midline of a stack of canvases vertical, going by its middle part."""
    mean = np.mean(planes[len(planes) // 3 : 1 + 2 * len(planes) // 3], axis=0)
    change = half_of(search_pose(pyramid(mean[::-1].copy()), pyramid(mean), 1)[0])
    # A coronal section is wider than it is high. If not, the search has found the other axis.
    spreads = np.argwhere(change.resample(mean) > 0.4).std(axis=0)
    return change.after(Pose(1j)) if spreads[1] > 1.1 * spreads[0] else change


def half_of(to_mirrored: Pose) -> Pose:
    """From the pose that matches a canvas to its mirror image, the one that centres its midline."""
    half = np.sqrt(complex(to_mirrored.a))
    return Pose(half, half * (to_mirrored.b / half).real / 2)


def face_template(
    planes: Sequence[np.ndarray],
    steps: np.ndarray,
    count: int,
    fixed: Brain,
    pixel: float,
    spacing: float,
    direction: int | None,
) -> Facing:
    """Try upright canvases, at `steps` of `count` positions, both ways round and both ways up."""
    size, trials = len(planes[0]), []
    for turn, sign in product((1, -1), [direction] if direction else (-1, 1)):
        grid = Grid(
            (size, count, size),
            from_matvec(
                np.diag([pixel, sign * spacing, pixel]), np.array([1, 0, 1]) * -pixel * (size - 1) / 2
            ),
        )
        trials.append(
            (
                *_fit_template(rough_brain([plane[::turn, ::turn] for plane in planes], steps, grid), fixed),
                turn,
                grid,
            )
        )
    (score, matrix, turn, grid), (second, *_), *_ = sorted(trials, key=lambda trial: -trial[0])
    return Facing(turn, grid, matrix, score / max(second, 1e-9))


def rough_brain(planes: Sequence[np.ndarray], steps: np.ndarray, grid: Grid) -> Brain:
    """The stack at half the resolution, with each plane from the nearest of those at `steps`."""
    step = max(int(np.median(np.diff(steps))), 1) if len(steps) > 1 else 1
    nearest = np.abs(np.arange(0, grid.shape[1], step)[:, None] - steps).argmin(axis=1)
    halves = [pyramid(plane)[1] for plane in planes]
    values = np.stack([halves[n] for n in nearest], axis=1)
    affine = grid.affine @ translation(np.array([0.5, 0, 0.5])) @ scaling(np.array([2, step, 2]))
    return prepare_brain(Volume(values, Grid(values.shape, affine)), "The stack", stack=True)


def _fit_template(moving: Brain, fixed: Brain) -> tuple[float, np.ndarray]:
    """The score and the matrix from the template to the stack. A slab may lie anywhere along the brain."""
    level = AffineLevel(moving, fixed, fixed.size / 12)
    centred = translation(moving.moments[0] - fixed.moments[0])
    starts = [
        centred @ translation(np.array([0, shift * fixed.size, 0])) for shift in np.linspace(-0.7, 0.7, 15)
    ]
    fits = [
        refined(level, level.improve(start, "rigid", 10)) for start in sorted(starts, key=level.score)[-2:]
    ]
    finer = AffineLevel(moving, fixed, fixed.size / 22)
    return max(((finer.score(fit), fit) for fit in fits), key=lambda pair: pair[0])


def refined(level: AffineLevel, matrix: np.ndarray) -> np.ndarray:
    """An affine fit, unless that would squeeze the whole template into a slab."""
    fitted = level.improve(matrix, "affine", 15)
    axes = np.linalg.svd(fitted[:3, :3], compute_uv=False)
    return fitted if axes[0] < _MOST_STRETCH * axes[-1] else level.improve(matrix, "rigid", 10)
