"""A warp of a few low-frequency cosines (Ashburner and Friston 1999), under the engine's own similarity."""

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.registration.affine import VARIANCE_FLOOR
from rodentspm.registration.brain import Brain
from rodentspm.registration.warp import Warp

_DIVISIONS = 28  # of the brain's size, for the voxel of the fit
_MEMBRANE = 0.5


def fit_cosine_warp(
    moving: Brain,
    fixed: Brain,
    matrix: np.ndarray,
    grid: Grid,
    counts: tuple[int, ...],
    *,
    stiffness: float = 1.0,
    iterations: int = 16,
) -> Warp:
    """Add to an affine `matrix` a displacement of `counts` cosines along each axis of `grid`, the template's
    own.

    Gauss-Newton steps raise the local correlation, less `stiffness` times the membrane energy.
    """
    spacing = max(fixed.size / _DIVISIONS, float(grid.voxel_size.min()))
    target, source = fixed.level(spacing), moving.blurred(spacing)
    to_grid = grid.to_voxels @ target.grid.affine
    steps = np.diag(to_grid)[:3]
    bases = [
        cosine_basis(length, count, step * np.arange(size) + start)
        for length, count, size, step, start in zip(
            grid.shape, counts, target.grid.shape, steps, to_grid[:3, 3], strict=True
        )
    ]
    waves = np.ix_(
        *(
            np.pi * np.arange(count) * step / length
            for count, step, length in zip(counts, steps, grid.shape, strict=True)
        )
    )
    energy = np.tile(
        _MEMBRANE * stiffness * np.ravel(sum(np.square(wave) for wave in waves) + 1e-4) / steps.prod(), 3
    )
    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, matrix)
    similarity = LocalCorrelation(target.data, weight, radius=2, floor=VARIANCE_FLOOR)

    def field(cosines: np.ndarray, on: list[np.ndarray]) -> np.ndarray:
        return np.array([expand(part, on) for part in cosines.reshape(3, *counts)], np.float32)

    best, accepted, stride = -np.inf, np.zeros(energy.size), 1.0
    trial = direction = accepted
    for _ in range(iterations + 1):
        warped = Warp(matrix, target.grid, field(trial, bases)).pull(source)
        match, pull, curvature = similarity.compare(warped)
        if (score := match.sum() - energy @ trial**2) > best:
            best, accepted, stride, gradient = score, trial, min(1.3 * stride, 3), weighted_gradient(warped)
            blocks = {
                (a, b): weighted_products(curvature * gradient[a] * gradient[b], bases)
                for a in range(3)
                for b in range(a + 1)
            }
            system = np.block([[blocks[max(a, b), min(a, b)] for b in range(3)] for a in range(3)]) + np.diag(
                energy
            )
            direction = np.linalg.solve(
                system, np.ravel([project(pull * part, bases) for part in gradient]) - energy * accepted
            )
        else:
            stride *= 0.4
        trial = accepted + stride * direction
    whole = [cosine_basis(length, count) for length, count in zip(grid.shape, counts, strict=True)]
    return Warp(matrix, grid, field(accepted, whole) * steps[:, None, None, None].astype(np.float32))
