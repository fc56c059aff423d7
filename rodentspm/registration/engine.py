"""The one registration engine: pose, affine, then a diffeomorphic warp, coarse to fine."""

import numpy as np

from rodentspm.registration.brain import Brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.models.diffeomorphic import TO_ANY, TO_OWN_AVERAGE, refine_warp
from rodentspm.registration.models.label_term import LabelTerm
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
    regularisation: float = 1.0,
) -> Warp:
    """Register `moving` to `fixed`, from `pose` if that is known.

    Where `fixed` has tissue maps, it takes on the scan's contrast. A `rough` warp leaves out the
    finest level. `regularisation` widens the smoothing of the warp.
    """
    matrix = refine_affine(moving, fixed, find_pose(moving, fixed) if pose is None else pose)
    warp = Warp.from_affine(matrix, fixed.grid.with_voxel_size(4 * _finest(moving, fixed)))
    return warp if affine_only else deform(moving, fixed, warp, rough=rough, regularisation=regularisation)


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
    """The diffeomorphic part, from `warp` on, with a `share` of the usual iterations.

    Any `labels` drive it too.
    """
    for factor, iterations in _LEVELS[: -1 if rough else None]:
        target = fixed if fixed.own_average else imitate_contrast(moving, fixed, warp)
        usual = TO_OWN_AVERAGE if fixed.own_average and factor == 1 else TO_ANY
        warp = refine_warp(
            moving,
            target,
            warp,
            spacing=factor * _finest(moving, fixed),
            iterations=round(share * iterations),
            signed=target is not fixed,
            smoothness=usual._replace(
                step=usual.step * regularisation**0.5, field=usual.field * regularisation**0.5
            ),
            labels=labels,
        )
    return warp


def _finest(moving: Brain, fixed: Brain) -> float:
    return float(
        np.clip(max(fixed.grid.spacing, moving.grid.spacing), _FINEST * fixed.size, _COARSEST * fixed.size)
    )
