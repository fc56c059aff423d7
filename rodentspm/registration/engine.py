"""The one registration engine: pose, affine, then a diffeomorphic warp, coarse to fine."""

from typing import NamedTuple

import numpy as np

from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.models.diffeomorphic import TO_ANY_TEMPLATE, TO_OWN_AVERAGE, refine_warp
from rodentspm.registration.models.label_term import LabelTerm
from rodentspm.registration.pose import find_pose
from rodentspm.registration.warp import Warp


class _Level(NamedTuple):
    """One resolution of the warp: its voxel as a multiple of the finest spacing, and its iterations."""

    coarseness: int
    iterations: int


# Each level has eight times the voxels of the level before, so most iterations go where they are cheap.
_LEVELS = (
    _Level(coarseness=4, iterations=50),
    _Level(coarseness=2, iterations=36),
    _Level(coarseness=1, iterations=14),
)
_LEAST_SPACING = 1 / 70  # brain sizes, 0.11 mm in a mouse: bounds the time that a very fine scan takes
_MOST_SPACING = 1 / 36  # brain sizes, 0.22 mm in a mouse: leaves the coarsest level enough voxels


def estimate_warp(
    moving: Brain,
    fixed: Brain,
    *,
    affine_only: bool = False,
    pose: np.ndarray | None = None,
    rough: bool = False,
    regularisation: float = 1.0,
) -> Warp:
    """Register `moving` to `fixed`, starting from the matrix `pose` if that is known, and return the warp.

    If `fixed` has tissue maps, it takes on the scan's contrast. A `rough` warp leaves out the finest level.
    `regularisation` widens the smoothing of the warp.
    """
    if pose is None:
        pose = find_pose(moving, fixed)
    matrix = refine_affine(moving, fixed, pose)
    coarsest_grid = fixed.grid.with_voxel_size(_LEVELS[0].coarseness * _finest_spacing(moving, fixed))
    warp = Warp.from_affine(matrix, coarsest_grid)
    if affine_only:
        return warp
    return deform(moving, fixed, warp, rough=rough, regularisation=regularisation)


def deform(
    moving: Brain,
    fixed: Brain,
    warp: Warp,
    *,
    rough: bool = False,
    regularisation: float = 1.0,
    share: float = 1.0,
    labels: LabelTerm | None = None,
) -> Warp:
    """Improve `warp` diffeomorphically, coarse to fine, with a `share` of the usual iterations.

    Any `labels` drive the warp too. See `estimate_warp` for `rough` and `regularisation`.
    """
    levels = _LEVELS[:-1] if rough else _LEVELS
    for level in levels:
        target = fixed if fixed.own_average else imitate_contrast(moving, fixed, warp)
        is_finest = level.coarseness == 1
        settings = TO_OWN_AVERAGE if fixed.own_average and is_finest else TO_ANY_TEMPLATE
        warp = refine_warp(
            moving,
            target,
            warp,
            spacing=level.coarseness * _finest_spacing(moving, fixed),
            iterations=round(share * level.iterations),
            signed=target is not fixed,  # a repainted template has the scan's contrast
            settings=settings.regularised(regularisation),
            labels=labels,
        )
    return warp


def _finest_spacing(moving: Brain, fixed: Brain) -> float:
    """Return the voxel size (mm) of the finest level: that of the coarser image, within limits."""
    coarser = max(fixed.grid.spacing, moving.grid.spacing)
    return float(np.clip(coarser, _LEAST_SPACING * fixed.size, _MOST_SPACING * fixed.size))
