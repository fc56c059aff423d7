"""Affine registration by Gauss-Newton steps on squared local correlation.

Every matrix here takes the fixed image's world coordinates to the moving image's.
"""

from typing import Literal

import numpy as np

from rodentspm.images.grid import Grid, translation
from rodentspm.images.volume import Volume
from rodentspm.kernels.affine import normal_equations
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.brain import Brain
from rodentspm.registration.gauss_newton import Evaluation, Step, StrideRule, maximise

Model = Literal["rigid", "similarity", "affine"]

VARIANCE_FLOOR = 1e-3  # in squared tissue levels: local contrast under about 3% counts as flat
WINDOW_RADIUS = 2  # voxels: a smaller window of local correlation is noisier, a larger one feels bias fields

_LEVEL_DIVISIONS = (14, 26)  # voxels to a brain size: the coarse level reaches far, the fine one is exact
_ITERATIONS = 60  # at most, on each level; the tolerance nearly always ends it sooner
# In voxels. The image's gradient holds for a move of about two, and a fiftieth of one changes nothing.
_STRIDES = StrideRule(growth=1.4, shrinkage=0.35, longest_move=2, tolerance=0.02)
_EXPONENTIAL_STEPS = 256  # a change divided by this is small enough for a second-order series


def refine_affine(moving: Brain, fixed: Brain, matrix: np.ndarray) -> np.ndarray:
    """Fit all 12 parameters, coarse to fine, starting from the rough pose `matrix`, and return the matrix."""
    for divisions in _LEVEL_DIVISIONS:
        level = AffineLevel(moving, fixed, fixed.size / divisions)
        matrix = level.improve(matrix, "affine", _ITERATIONS)
    return matrix


class AffineLevel:
    """Two brains at one resolution, with voxels `spacing` mm apart, for scoring and improving matrices."""

    def __init__(self, moving: Brain, fixed: Brain, spacing: float) -> None:
        self._moving = moving
        self._target = fixed.level(spacing)
        self.grid = self._target.grid
        self._source = moving.blurred(spacing)
        self._fixed_coverage = fixed.coverage(self._target.grid, np.eye(4))
        self._centre = translation(fixed.moments.centre)
        # If the whole moving image is trusted, the weights are the same under every matrix.
        self._constant_similarity = self._correlation(self._fixed_coverage) if moving.trusted.all() else None

    def score(self, matrix: np.ndarray) -> float:
        """Return the summed squared local correlation under `matrix`."""
        warped = _resample(self._source, self._target.grid, matrix)
        return float(self._similarity(matrix).compare(warped).match.sum())

    def improve(self, matrix: np.ndarray, model: Model, iterations: int) -> np.ndarray:
        """Improve `matrix` until a step moves no voxel noticeably, or for at most so many `iterations`."""
        problem = _AffineProblem(
            self._source, self._target.grid, self._similarity(matrix), self._allowed_changes(model)
        )
        return maximise(problem, matrix, _STRIDES, iterations)

    def _allowed_changes(self, model: Model) -> np.ndarray:
        """List the changes that `model` allows, as rows of 12 numbers that act on voxel positions."""
        # unit[row, column] is the 4 x 4 matrix with a single 1, in that row and column.
        unit = np.eye(16)[:12].reshape(3, 4, 4, 4)
        if model != "affine":
            translations = unit[:, 3]
            rotations = [unit[a, b] - unit[b, a] for a, b in ((0, 1), (0, 2), (1, 2))]
            zooms = [unit[0, 0] + unit[1, 1] + unit[2, 2]] if model == "similarity" else []
            changes = np.array([*translations, *rotations, *zooms])
        else:
            changes = unit.reshape(12, 4, 4)
        to_centred = np.linalg.inv(self._centre) @ self._target.grid.affine
        return (np.linalg.inv(to_centred) @ changes @ to_centred)[:, :3].reshape(-1, 12)

    def _similarity(self, matrix: np.ndarray) -> LocalCorrelation:
        """Return the similarity that counts only the voxels which both images cover under `matrix`."""
        if self._constant_similarity:
            return self._constant_similarity
        return self._correlation(self._fixed_coverage * self._moving.coverage(self._target.grid, matrix))

    def _correlation(self, weight: np.ndarray) -> LocalCorrelation:
        return LocalCorrelation(self._target.data, weight, radius=WINDOW_RADIUS, floor=VARIANCE_FLOOR)


class _AffineProblem:
    """The fit of a matrix as a `gauss_newton.Problem`. A direction is a small 4 x 4 change in the world."""

    def __init__(
        self, source: Volume, grid: Grid, similarity: LocalCorrelation, allowed_changes: np.ndarray
    ) -> None:
        self._source = source
        self._grid = grid
        self._similarity = similarity
        self._allowed_changes = allowed_changes
        self._corners = np.c_[grid.corners(), np.ones(8)].T

    def evaluate(self, matrix: np.ndarray) -> Evaluation:
        warped = _resample(self._source, self._grid, matrix)
        comparison = self._similarity.compare(warped)
        return Evaluation(comparison.match.sum(), warped, comparison)

    def solve(self, matrix: np.ndarray, evaluation: Evaluation) -> Step:
        grid = self._grid
        changes = self._allowed_changes
        comparison = evaluation.comparison
        curvature, gradient = normal_equations(
            weighted_gradient(evaluation.warped), comparison.gradient, comparison.curvature
        )
        amounts = np.linalg.lstsq(changes @ curvature @ changes.T, changes @ gradient, rcond=1e-9)[0]
        direction = grid.affine[:, :3] @ (amounts @ changes).reshape(3, 4) @ grid.to_voxels
        # No voxel moves farther than the corners do.
        return Step(direction, np.abs(direction @ self._corners).max() / grid.spacing)

    def move(self, matrix: np.ndarray, direction: np.ndarray, stride: float) -> np.ndarray:
        return matrix @ _exponential(stride * direction)


def _resample(source: Volume, grid: Grid, matrix: np.ndarray) -> np.ndarray:
    """Resample the moving image onto the fixed image's `grid` under `matrix`, with its edges extended."""
    return sample_linear(source.data, grid.shape, source.grid.to_voxels @ matrix @ grid.affine)


def _exponential(change: np.ndarray) -> np.ndarray:
    """Return the matrix exponential, which keeps a rigid step rigid and can never mirror."""
    small = change / _EXPONENTIAL_STEPS
    return np.linalg.matrix_power(np.eye(4) + small + small @ small / 2, _EXPONENTIAL_STEPS)
