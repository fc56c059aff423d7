"""The one registration engine: pose, affine, then a diffeomorphic warp, coarse to fine."""

import numpy as np

from rodentspm.registration.affine import refine_affine
from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.diffeomorphic import TO_ANY, TO_OWN_AVERAGE, refine_warp
from rodentspm.registration.pose import find_pose
from rodentspm.registration.warp import Warp

# Multiples of the finest spacing, and the iterations at each.
_LEVELS = ((4, 50), (2, 36), (1, 14))
_FINEST, _COARSEST = 1 / 70, 1 / 36  # of the brain's size


def estimate_warp(
    moving: Brain,
    fixed: Brain,
    *,
    affine_only: bool = False,
    pose: np.ndarray | None = None,
    rough: bool = False,
    stiffness: float = 1.0,
) -> Warp:
    """Register `moving` to `fixed`, from `pose` if that is known.

    Where `fixed` has tissue maps, it takes on the scan's contrast. A `rough` warp leaves out the
    finest level. `stiffness` widens the smoothing of the warp.
    """
    coarser_image = max(fixed.grid.spacing, moving.grid.spacing)
    finest = float(np.clip(coarser_image, _FINEST * fixed.size, _COARSEST * fixed.size))
    matrix = refine_affine(moving, fixed, find_pose(moving, fixed) if pose is None else pose)
    warp = Warp.from_affine(matrix, fixed.grid.with_voxel_size(4 * finest))
    if affine_only:
        return warp
    for factor, iterations in _LEVELS[: -1 if rough else None]:
        target = fixed if fixed.own_average else imitate_contrast(moving, fixed, warp)
        signed, smoothness = (
            target is not fixed,
            TO_OWN_AVERAGE if fixed.own_average and factor == 1 else TO_ANY,
        )
        warp = refine_warp(
            moving,
            target,
            warp,
            spacing=factor * finest,
            iterations=iterations,
            signed=signed,
            smoothness=smoothness._replace(
                step=smoothness.step * stiffness**0.5, field=smoothness.field * stiffness**0.5
            ),
        )
    return warp
