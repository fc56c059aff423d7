"""A warp that is a sum of a few smooth functions, fitted by squared local correlation.

The functions are low-frequency cosines (Ashburner and Friston 1999), cubic B-splines (Rueckert et al. 1999)
or polynomials.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.registration.brain import Brain
from rodentspm.registration.gauss_newton import Evaluation, Step, StrideRule, maximise
from rodentspm.registration.models.affine import VARIANCE_FLOOR, WINDOW_RADIUS
from rodentspm.registration.warp import Warp

_DIVISIONS = 28  # voxels of the fit to a brain size: a smooth warp gains little from finer ones
_MEMBRANE_WEIGHT = 0.5  # against the summed correlation: more makes a smoother warp that fits less closely
_DISPLACEMENT_WEIGHT = 1e-4  # beside the membrane energy, which alone would leave a plain shift free
_DIFFERENCE_STEP = 1e-3  # voxels, for the functions' slopes by finite differences
_STEPS_PER_FACTORISATION = 6  # the curvature changes slowly, and factoring it is most of the work
# The stride grows gently and falls back fast, up to three Gauss-Newton steps, since single steps fall short.
# There is no tolerance, so the caller's number of iterations decides the time.
_STRIDES = StrideRule(growth=1.3, shrinkage=0.4, longest_move=3)

# From an axis's length, a count of functions and positions (None: each voxel), to values (positions, count).
Basis = Callable[[int, int, np.ndarray | None], np.ndarray]


def spline_basis(length: int, count: int, positions: np.ndarray | None = None) -> np.ndarray:
    """Evaluate `count` cubic B-splines (4 or more) over `length` voxels, at each voxel or at `positions`."""
    if positions is None:
        positions = np.arange(length)
    in_knots = positions * (count - 3) / max(length - 1, 1) + 1
    distance = np.abs(in_knots[:, None] - np.arange(count))
    return ((2 - distance).clip(0) ** 3 - 4 * (1 - distance).clip(0) ** 3) / 6


def polynomial_basis(length: int, count: int, positions: np.ndarray | None = None) -> np.ndarray:
    """Evaluate the first `count` Legendre polynomials over `length` voxels, at each one or at `positions`."""
    if positions is None:
        positions = np.arange(length)
    return np.polynomial.legendre.legvander(2 * positions / max(length - 1, 1) - 1, count - 1)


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
    target = fixed.level(spacing)
    to_grid = grid.to_voxels @ target.grid.affine
    zooms = np.diag(to_grid)[:3]  # the voxels of `grid` to one voxel of the fit
    bases = []
    for axis in range(3):
        positions = zooms[axis] * np.arange(target.grid.shape[axis]) + to_grid[axis, 3]
        bases.append(basis(grid.shape[axis], counts[axis], positions))

    weight = fixed.coverage(target.grid, np.eye(4)) * moving.coverage(target.grid, matrix)
    membrane = _membrane_energy(basis, grid.shape, counts, zooms)
    problem = _BasisProblem(
        source=moving.blurred(spacing),
        matrix=matrix,
        grid=target.grid,
        similarity=LocalCorrelation(target.data, weight, radius=WINDOW_RADIUS, floor=VARIANCE_FLOOR),
        bases=bases,
        penalty=np.kron(np.eye(3), _MEMBRANE_WEIGHT * regularisation * membrane / zooms.prod()),
        is_free=_free_coefficients(counts, degree),
    )
    coefficients = maximise(problem, np.zeros(len(problem.penalty)), _STRIDES, iterations + 1)

    bases_on_grid = [basis(length, count, None) for length, count in zip(grid.shape, counts, strict=True)]
    displacement = _displacement(coefficients, bases_on_grid) * zooms[:, None, None, None].astype(np.float32)
    return Warp(matrix, grid, displacement)


@dataclass(eq=False)
class _BasisProblem:
    """The fit of a basis warp as a `gauss_newton.Problem`.

    The parameters are the coefficients c of the three displacement components, in one flat array. `bases` are
    the functions on `grid`, c' `penalty` c is the warp's roughness, and `is_free` marks the fitted entries.
    """

    source: Volume
    matrix: np.ndarray
    grid: Grid
    similarity: LocalCorrelation
    bases: list[np.ndarray]
    penalty: np.ndarray
    is_free: np.ndarray
    _steps_solved: int = field(default=0, init=False)
    _cholesky: tuple = field(default=(), init=False)

    def evaluate(self, coefficients: np.ndarray) -> Evaluation:
        warped = Warp(self.matrix, self.grid, _displacement(coefficients, self.bases)).resample(self.source)
        comparison = self.similarity.compare(warped)
        roughness = coefficients @ self.penalty @ coefficients
        return Evaluation(comparison.match.sum() - roughness, warped, comparison)

    def solve(self, coefficients: np.ndarray, evaluation: Evaluation) -> Step:
        is_free = self.is_free
        comparison = evaluation.comparison
        image_gradient = weighted_gradient(evaluation.warped)
        if self._steps_solved % _STEPS_PER_FACTORISATION == 0:
            system = _coefficient_curvature(comparison.curvature, image_gradient, self.bases) + self.penalty
            self._cholesky = scipy.linalg.cho_factor(system[np.ix_(is_free, is_free)], overwrite_a=True)
        self._steps_solved += 1

        projections = [project(comparison.gradient * component, self.bases) for component in image_gradient]
        gradient = np.ravel(projections) - self.penalty @ coefficients
        direction = np.zeros(len(is_free))
        direction[is_free] = scipy.linalg.cho_solve(self._cholesky, gradient[is_free], check_finite=False)
        return Step(direction)

    def move(self, coefficients: np.ndarray, direction: np.ndarray, stride: float) -> np.ndarray:
        return coefficients + stride * direction


def _free_coefficients(counts: tuple[int, ...], degree: int | None) -> np.ndarray:
    """Mark, for all three components, the products of functions whose numbers add up to at most `degree`."""
    degrees = np.indices(counts).sum(axis=0).ravel()
    highest = sum(counts) if degree is None else degree
    return np.tile(degrees <= highest, 3)


def _displacement(coefficients: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    """Expand flat `coefficients` into a displacement (3, X, Y, Z), in voxels of the fit."""
    counts = [basis.shape[1] for basis in bases]
    return np.array([expand(component, bases) for component in coefficients.reshape(3, *counts)], np.float32)


def _coefficient_curvature(
    curvature: np.ndarray, image_gradient: np.ndarray, bases: list[np.ndarray]
) -> np.ndarray:
    """Turn the similarity's curvature by each voxel's value into its curvature by the coefficients."""
    blocks = {}
    for a in range(3):
        for b in range(a + 1):
            block = weighted_products(curvature * image_gradient[a] * image_gradient[b], bases)
            blocks[a, b] = blocks[b, a] = block
    return np.block([[blocks[a, b] for b in range(3)] for a in range(3)])


def _membrane_energy(
    basis: Basis, shape: tuple[int, ...], counts: tuple[int, ...], zooms: np.ndarray
) -> np.ndarray:
    """Return the matrix of one component's summed squared slopes, plus a little of its squared size."""
    value_products = []
    slope_products = []
    for length, count, zoom in zip(shape, counts, zooms, strict=True):
        here = basis(length, count, np.arange(length))
        ahead = basis(length, count, np.arange(length) + _DIFFERENCE_STEP)
        value_products.append(here.T @ here)
        slope_products.append((ahead - here).T @ (ahead - here) * (zoom / _DIFFERENCE_STEP) ** 2)
    along_each_axis = (
        reduce(np.kron, [*value_products[:axis], slope_products[axis], *value_products[axis + 1 :]])
        for axis in range(3)
    )
    return sum(along_each_axis) + _DISPLACEMENT_WEIGHT * reduce(np.kron, value_products)
