"""The one registration engine: pose, affine, then a diffeomorphic warp, coarse to fine."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.registration.absent_parts import with_gaps_filled
from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.models.diffeomorphic import WarpSettings, refine_warp
from rodentspm.registration.models.label_term import LabelTerm
from rodentspm.registration.models.ventricles import (
    compare_contrasts,
    fluid_term,
    has_ventricle_map,
    stiffness_map,
    with_fluid_dimmed,
)
from rodentspm.registration.pose import find_pose
from rodentspm.registration.warp import Warp

_COARSENESS = (4, 2, 1)  # of each level's voxels, as multiples of the finest spacing

# The settings of each level. On coarse levels the window is small, since a wide one would hold little but the
# brain's outline. The finest has eight times the voxels of the one before, so it is content with less.
_FINEST = WarpSettings(tolerance=1e-3, most_iterations=60)
_TO_IMAGE = (
    WarpSettings(window_radius=1, field_sigma=0.7),
    WarpSettings(window_radius=2, field_sigma=1.0),
    _FINEST._replace(window_radius=6, step_sigma=1.75, field_sigma=1.3, gain=2.5, tolerance=2e-3),
)
# An average has less noise than one scan, so the field can be freer.
_TO_OWN_AVERAGE = (
    *_TO_IMAGE[:2],
    _FINEST._replace(window_radius=7, step_sigma=2.5, field_sigma=0.7, gain=1.5),
)
# A template that is painted from tissue maps is true only locally. It has no noise, so faint contrast counts.
_PAINTED_FLOOR = 2e-4
_TO_TISSUE_MAPS = (
    WarpSettings(window_radius=1, field_sigma=0.87, variance_floor=_PAINTED_FLOOR),
    WarpSettings(window_radius=2, field_sigma=1.0, variance_floor=_PAINTED_FLOOR),
    _FINEST._replace(
        window_radius=2, step_sigma=3.0, field_sigma=0.8, gain=4.0, variance_floor=_PAINTED_FLOOR
    ),
)

_GAP_ROUNDS = 3  # a gap draws the affine towards it, and so is found too small at first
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
    `regularisation` widens the smoothing of the warp. Nothing is stretched over a part that a brain lacks.
    """
    if pose is None:
        pose = find_pose(moving, fixed)
    matrix = refine_affine(moving, fixed, pose)
    completed = with_gaps_filled(moving, fixed, matrix)
    if completed is not moving:
        for _ in range(_GAP_ROUNDS):
            matrix = refine_affine(completed, fixed, matrix)
            completed = with_gaps_filled(moving, fixed, matrix)
        moving = completed
    if not (fixed.tissues or fixed.own_average):  # another animal may lack a part too
        fixed = with_gaps_filled(fixed, moving, np.linalg.inv(matrix))
    coarsest_grid = fixed.grid.with_voxel_size(_COARSENESS[0] * _finest_spacing(moving, fixed))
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
    labels: LabelTerm | None = None,
) -> Warp:
    """Improve `warp` diffeomorphically, coarse to fine, until each level has converged.

    Any `labels` drive the warp too. See `estimate_warp` for `rough` and `regularisation`.
    """
    levels = list(zip(_COARSENESS, _settings_for(fixed), strict=True))
    for coarseness, settings in levels[:-1] if rough else levels:
        grid = _level_grid(fixed, coarseness * _finest_spacing(moving, fixed))
        warp = _refine_level(
            moving, fixed, warp.on(grid), settings.regularised(regularisation), labels, fine=coarseness == 1
        )
    return warp


def _refine_level(
    moving: Brain, fixed: Brain, warp: Warp, settings: WarpSettings, labels: LabelTerm | None, *, fine: bool
) -> Warp:
    """Gather all that drives a warp on its present grid, and improve it there."""
    grid = warp.grid
    weight = fixed.coverage(grid, np.eye(4)) * moving.warped_coverage(warp)
    terms = []
    if labels:
        terms.append(labels.on(grid))
        if labels.alone:
            weight *= 0
    fluid = compare_contrasts(moving, fixed, warp)
    if fluid.sign and not labels:  # labels say better where the ventricles are
        terms.append(fluid_term(moving, fixed, grid, fluid.sign, weight, fine=fine))

    target = fixed if fixed.own_average else imitate_contrast(moving, fixed, warp)
    signed = fluid.same_contrast or target is not fixed  # a repainted template has the scan's contrast
    if fluid.same_contrast and fluid.sign > 0:
        moving = with_fluid_dimmed(moving)
        target = with_fluid_dimmed(target)
    return refine_warp(
        moving,
        target,
        warp,
        settings,
        weight=weight,
        stiffness=stiffness_map(fixed, grid),
        signed=signed,
        terms=terms,
    )


def _settings_for(fixed: Brain) -> tuple[WarpSettings, ...]:
    """Choose each level's settings by the kind of template."""
    if fixed.own_average:
        return _TO_OWN_AVERAGE
    return _TO_TISSUE_MAPS if has_ventricle_map(fixed) else _TO_IMAGE


def _level_grid(fixed: Brain, spacing: float) -> Grid:
    """Make a level's grid, on the results' lattice if it can, so that the warp reaches them unblurred."""
    grid = fixed.grid.with_voxel_size(spacing)
    if fixed.tissues and not grid.matches(fixed.grid):
        return Grid.covering(fixed.grid.corners(), spacing)
    return grid


def _finest_spacing(moving: Brain, fixed: Brain) -> float:
    """Return the voxel size (mm) of the finest level: that of the coarser image, within limits."""
    coarser = max(fixed.grid.spacing, moving.grid.spacing)
    return float(np.clip(coarser, _LEAST_SPACING * fixed.size, _MOST_SPACING * fixed.size))
