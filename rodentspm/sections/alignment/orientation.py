"""Which way a stack lies: its midline by its symmetry, and its front and its top by the species' template."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.grid import Grid, translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.sections.alignment.matching import HALF, pyramid, search_pose
from rodentspm.sections.section import Pose, half_resolution_affine

FINE_VOXELS_ACROSS = 22  # voxels to a brain size in the last fit to the template; more are slower

_COARSE_VOXELS_ACROSS = 12  # voxels to a brain size in the search, where the outline is enough
_PLANE_SPACING = 1 / 60  # brain sizes between the planes that are measured; closer ones only take longer
_TISSUE_LEVEL = 0.4  # on a canvas, whose tissue is near 1: above this is tissue
_CLEARLY_HIGHER = 1.1  # height over width: a section beyond this lies on its side
_FARTHEST_SLAB = 0.7  # brain sizes from the brain's centre to a slab's, in either direction
_SLAB_STARTS = 15  # places that are scored within that range: a tenth of a brain size apart
_FINALISTS = 2  # the best of those places, from which a fit is made
_RIGID_STEPS = 10  # the most in a rigid fit, which only has to come near
_AFFINE_STEPS = 15  # the most in an affine fit, which has twice the parameters
_MOST_STRETCH = 1.45  # the longest axis over the shortest: beyond this, the template is squeezed into a slab


@dataclass(frozen=True, eq=False)
class Orientation:
    """The way in which a stack fits the species' template best.

    Attributes
    ----------
    turn
        1, or -1 if the canvases need half a turn to bring the dorsal side up.
    grid
        The stack's grid (S, planes, S), whose second axis runs in the direction of the series.
    matrix
        The affine (4, 4) from the template's world to that grid's.
    score_ratio
        How much better this direction and this side up fit than the next best. Near 1, they are in doubt.
    """

    turn: int
    grid: Grid
    matrix: np.ndarray
    score_ratio: float


class _Trial(NamedTuple):
    """One way in which a stack may lie, with the `score` and the `matrix` of the template's fit to it."""

    score: float
    matrix: np.ndarray
    turn: int
    grid: Grid


def spread_out(distances: np.ndarray, brain_size: float) -> np.ndarray:
    """Choose enough of the planes at these `distances` (mm) to measure a stack by, and return the indices."""
    return np.unique(distances // (_PLANE_SPACING * brain_size), return_index=True)[1]


def upright_pose(canvases: Sequence[np.ndarray]) -> Pose:
    """Return the pose that centres the midline of aligned canvases, and makes it vertical.

    It goes by the mean of the middle third of the stack.
    """
    mean = np.mean(canvases[len(canvases) // 3 : 1 + 2 * len(canvases) // 3], axis=0)
    pose = midline_pose(search_pose(pyramid(mean[::-1].copy()), pyramid(mean)).pose)
    # A coronal section is wider than it is high. If this one is not, the search has found the other axis.
    width, height = np.argwhere(pose.resample(mean) > _TISSUE_LEVEL).std(axis=0)
    return pose.after(Pose(1j)) if height > _CLEARLY_HIGHER * width else pose


def midline_pose(to_mirror_image: Pose) -> Pose:
    """Halve the pose that matches a canvas to its mirror image, which gives the pose that centres it."""
    half_turn = np.sqrt(complex(to_mirror_image.a))
    return Pose(half_turn, half_turn * (to_mirror_image.b / half_turn).real / 2)


def find_orientation(
    canvases: Sequence[np.ndarray],
    planes: np.ndarray,
    plane_count: int,
    template: Brain,
    pixel_size: float,
    spacing: float,
    direction: int | None,
) -> Orientation:
    """Fit the template to a stack both ways round and both ways up, and return the way that fits best.

    The `canvases` have a vertical midline, and lie at the indices `planes` of a stack of `plane_count`.
    `pixel_size` and `spacing` are in mm. `direction` is -1 for front to back, 1 for the reverse, or None if
    it is not known.
    """
    size = len(canvases[0])
    corner = np.array([1, 0, 1]) * -pixel_size * (size - 1) / 2
    directions = [direction] if direction else [-1, 1]
    trials = []
    for turn, sign in product((1, -1), directions):
        affine = from_matvec(np.diag([pixel_size, sign * spacing, pixel_size]), corner)
        grid = Grid((size, plane_count, size), affine)
        stack = stack_as_brain([canvas[::turn, ::turn] for canvas in canvases], planes, grid)
        score, matrix = _fit_template(stack, template)
        trials.append(_Trial(score, matrix, turn, grid))
    best, runner_up = sorted(trials, key=lambda trial: -trial.score)[:2]
    return Orientation(best.turn, best.grid, best.matrix, best.score / max(runner_up.score, 1e-9))


def stack_as_brain(canvases: Sequence[np.ndarray], planes: np.ndarray, grid: Grid) -> Brain:
    """Prepare aligned canvases, at the indices `planes` of a grid, for registration in 3D.

    The result has half the resolution. A plane with no canvas takes the nearest one.
    """
    step = max(int(np.median(np.diff(planes))), 1) if len(planes) > 1 else 1
    nearest = np.abs(np.arange(0, grid.shape[1], step)[:, None] - planes).argmin(axis=1)
    halved = [pyramid(canvas)[HALF] for canvas in canvases]
    values = np.stack([halved[index] for index in nearest], axis=1)
    volume = Volume(values, Grid(values.shape, half_resolution_affine(grid, step)))
    return prepare_brain(volume, "The stack", stack=True)


def _fit_template(stack: Brain, template: Brain) -> tuple[float, np.ndarray]:
    """Return the score and the matrix of the template's fit to a stack, which may be any slab of a brain."""
    coarse = AffineLevel(stack, template, template.size / _COARSE_VOXELS_ACROSS)
    centred = translation(stack.moments[0] - template.moments[0])
    shifts = np.linspace(-_FARTHEST_SLAB, _FARTHEST_SLAB, _SLAB_STARTS)
    starts = [centred @ translation(np.array([0, shift * template.size, 0])) for shift in shifts]
    finalists = sorted(starts, key=coarse.score)[-_FINALISTS:]
    matrices = [plausible_affine(coarse, coarse.improve(start, "rigid", _RIGID_STEPS)) for start in finalists]

    fine = AffineLevel(stack, template, template.size / FINE_VOXELS_ACROSS)
    scores = [fine.score(matrix) for matrix in matrices]
    best = scores.index(max(scores))
    return scores[best], matrices[best]


def plausible_affine(level: AffineLevel, matrix: np.ndarray) -> np.ndarray:
    """Improve a matrix by an affine fit, or by a rigid one if that would squeeze the template into a slab."""
    affine = level.improve(matrix, "affine", _AFFINE_STEPS)
    longest, _, shortest = np.linalg.svd(affine[:3, :3], compute_uv=False)
    if longest < _MOST_STRETCH * shortest:
        return affine
    return level.improve(matrix, "rigid", _RIGID_STEPS)
