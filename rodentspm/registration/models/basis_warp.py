"""A warp of a few smooth functions, under the engine's own similarity.

They are low-frequency cosines (Ashburner and Friston 1999), cubic B-splines (Rueckert et al. 1999) or
polynomials.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy

from rodentspm.images.grid import Grid
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.warp import Warp

_DIVISIONS = 28  # of the brain's size, for the voxel of the fit
_MEMBRANE = 0.5
_STEPS_A_FACTOR = 6  # the curvature changes slowly, and factoring it is most of the work

Basis = Callable[[int, int, np.ndarray | None], np.ndarray]


def fit_basis_warp(
    moving: Brain,
    fixed: Brain,
    matrix: np.ndarray,
    grid: Grid,
    counts: tuple[int, ...],
    *,
    regularisation: float = 1.0,
    iterations: int = 16,
    basis: Basis = cosine_basis,
    degree: int | None = None,
) -> Warp:
    """Add to an affine `matrix` a field of `counts` functions along each axis of the template's `grid`.

    Gauss-Newton steps raise the local correlation, less `regularisation` times the membrane energy. With a
    `degree`, only the products of functions whose numbers add up to no more than that are used.
    """
    spacing = max(fixed.size / _DIVISIONS, float(grid.voxel_size.min()))
    target, source = fixed.level(spacing), moving.blurred(spacing)
    to_grid = grid.to_voxels @ target.grid.affine
    steps = np.diag(to_grid)[:3]
    bases = [
        basis(length, count, step * np.arange(size) + start)
        for length, count, size, step, start in zip(
            grid.shape, counts, target.grid.shape, steps, to_grid[:3, 3], strict=True
        )
    ]
    energy = np.kron(
        np.eye(3), _MEMBRANE * regularisation * _membrane(basis, grid.shape, counts, steps) / steps.prod()
    )
    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, matrix)
    similarity = LocalCorrelation(target.data, weight, radius=2, floor=VARIANCE_FLOOR)

    def field(weights: np.ndarray, on: list[np.ndarray]) -> np.ndarray:
        return np.array([expand(part, on) for part in weights.reshape(3, *counts)], np.float32)

    free = np.tile(np.indices(counts).sum(axis=0).ravel() <= (sum(counts) if degree is None else degree), 3)
    best, accepted, stride, taken = -np.inf, np.zeros(len(energy)), 1.0, 0
    trial = direction = accepted
    for _ in range(iterations + 1):
        warped = Warp(matrix, target.grid, field(trial, bases)).resample(source)
        match, pull, curvature = similarity.compare(warped)
        if (score := match.sum() - trial @ energy @ trial) > best:
            best, accepted, stride, gradient = score, trial, min(1.3 * stride, 3), weighted_gradient(warped)
            if taken % _STEPS_A_FACTOR == 0:
                system = _curvature_of_weights(curvature, gradient, bases) + energy
                factor = scipy.linalg.cho_factor(system[np.ix_(free, free)], overwrite_a=True)
            slope = np.ravel([project(pull * part, bases) for part in gradient]) - energy @ accepted
            direction = np.zeros(len(free))
            direction[free] = scipy.linalg.cho_solve(factor, slope[free], check_finite=False)
            taken += 1
        else:
            stride *= 0.4
        trial = accepted + stride * direction
    whole = [basis(length, count, None) for length, count in zip(grid.shape, counts, strict=True)]
    return Warp(matrix, grid, field(accepted, whole) * steps[:, None, None, None].astype(np.float32))


def spline_basis(length: int, count: int, positions: np.ndarray | None = None) -> np.ndarray:
    """`count` cubic B-splines (4 or more) over `length` voxels, at each voxel or at `positions`."""
    where = (np.arange(length) if positions is None else positions) * (count - 3) / max(length - 1, 1) + 1
    distance = np.abs(where[:, None] - np.arange(count))
    return ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6


def polynomial_basis(length: int, count: int, positions: np.ndarray | None = None) -> np.ndarray:
    """The first `count` Legendre polynomials over `length` voxels, at each voxel or at `positions`."""
    return np.polynomial.legendre.legvander(
        2 * (np.arange(length) if positions is None else positions) / max(length - 1, 1) - 1, count - 1
    )


def _curvature_of_weights(curvature: np.ndarray, gradient: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    blocks = {
        (a, b): weighted_products(curvature * gradient[a] * gradient[b], bases)
        for a in range(3)
        for b in range(a + 1)
    }
    return np.block([[blocks[max(a, b), min(a, b)] for b in range(3)] for a in range(3)])


def _membrane(basis: Basis, shape: tuple[int, ...], counts: tuple[int, ...], steps: np.ndarray) -> np.ndarray:
    """The matrix of the summed squared slopes of one direction's displacement, and a little of its size."""
    values, slopes = [], []
    for length, count, step in zip(shape, counts, steps, strict=True):
        here, ahead = (basis(length, count, np.arange(length) + shift) for shift in (0, 1e-3))
        values.append(here.T @ here)
        slopes.append((ahead - here).T @ (ahead - here) * (step / 1e-3) ** 2)
    terms = (reduce(np.kron, [*values[:axis], slopes[axis], *values[axis + 1 :]]) for axis in range(3))
    return sum(terms) + 1e-4 * reduce(np.kron, values)
