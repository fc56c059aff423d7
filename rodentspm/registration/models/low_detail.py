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
    """The warp on the template's `grid`, with `counts` cosines; one of them, or no `iterations`, is the
    affine alone.

    `labels` name the two images if no `pose` is given and none is found.
    """
    if pose is None:
        whole = moving.whole and fixed.whole
        pose = find_pose(moving, fixed) if whole else coregister_brains(moving, fixed, labels).matrix
    matrix = refine_affine(moving, fixed, pose)
    if not iterations or np.prod(counts) == 1:
        return Warp.from_affine(matrix, grid)
    return fit_basis_warp(
        moving, fixed, matrix, grid, counts, regularisation=regularisation, iterations=iterations
    )
