"""An affine and a stiff warp between images with little anatomy, such as PET scans."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.registration.brain import Brain
from rodentspm.registration.coregister import coregister_brains
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.models.basis_warp import fit_basis_warp
from rodentspm.registration.pose import find_pose
from rodentspm.registration.warp import Warp


def estimate_stiff_warp(
    moving: Brain,
    fixed: Brain,
    labels: tuple[str, str],
    grid: Grid,
    counts: tuple[int, ...],
    *,
    regularisation: float = 1.0,
    iterations: int = 16,
    pose: np.ndarray | None = None,
) -> Warp:
    """Fit an affine matrix, and then a warp of `counts` cosines along each axis of the template's `grid`.

    With a single cosine, or no `iterations`, the result is the affine alone. `regularisation` multiplies the
    warp's penalty. Without a starting `pose` one is sought, and `labels` name the two images if that fails.
    """
    if pose is None:
        if moving.whole and fixed.whole:
            pose = find_pose(moving, fixed)
        else:
            pose = coregister_brains(moving, fixed, labels).matrix
    matrix = refine_affine(moving, fixed, pose)
    if not iterations or np.prod(counts) == 1:
        return Warp.from_affine(matrix, grid)
    return fit_basis_warp(
        moving, fixed, matrix, grid, counts, regularisation=regularisation, iterations=iterations
    )
