"""Affine registration by Gauss-Newton steps on squared local correlation.

Every matrix here takes the fixed image's world coordinates to the moving image's.
"""

from typing import Literal

import numpy as np

from rodentspm.images.grid import translation
from rodentspm.kernels.affine import normal_equations
from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.brain import Brain

Model = Literal["rigid", "affine"]

VARIANCE_FLOOR = 1e-3  # in squared tissue levels: local contrast under about 3% counts as flat
_TOLERANCE = 0.02  # voxels


class AffineLevel:
    """The affine problem at one resolution."""

    def __init__(self, moving: Brain, fixed: Brain, spacing: float) -> None:
        self._moving, self._fixed = moving, fixed.level(spacing)
        self._source = moving.blurred(spacing)
        self._fixed_coverage = fixed.coverage(self._fixed.grid, np.eye(4))
        self._centre = translation(fixed.moments[0])
        self._complete = self._correlation(self._fixed_coverage) if moving.trusted.all() else None

    def score(self, matrix: np.ndarray) -> float:
        """The summed squared local correlation under `matrix`."""
        return float(self._similarity(matrix).compare(self._warp(matrix)).match.sum())

    def improve(self, matrix: np.ndarray, model: Model, iterations: int) -> np.ndarray:
        """Climb from `matrix` until a step moves no voxel noticeably."""
        grid, basis = self._fixed.grid, self._basis(model)
        similarity = self._similarity(matrix)
        corners = np.c_[grid.corners(), np.ones(8)].T
        trial, best, stride = matrix, -1.0, 1.0
        for _ in range(iterations):
            warped = self._warp(trial)
            match, pull, stiffness = similarity.compare(warped)
            if match.sum() > best:
                # The curvature ignores what the local fits absorb, so steps fall short: lengthen them.
                matrix, best, stride = trial, match.sum(), stride * 1.4
                curvature, slope = normal_equations(weighted_gradient(warped), pull, stiffness)
                weights = np.linalg.lstsq(basis @ curvature @ basis.T, basis @ slope, rcond=1e-9)[0]
                direction = grid.affine[:, :3] @ (weights @ basis).reshape(3, 4) @ grid.to_voxels
                reach = np.abs(direction @ corners).max() / grid.spacing
            else:
                stride *= 0.35
            if stride * reach < _TOLERANCE:
                break
            stride = min(stride, 2 / reach)
            trial = matrix @ _exponential(stride * direction)
        return matrix

    def _basis(self, model: Model) -> np.ndarray:
        """The changes that `model` allows, as rows of 12 numbers that act on voxel positions."""
        single = np.eye(16)[:12].reshape(3, 4, 4, 4)
        changes = list(single.reshape(12, 4, 4))
        if model == "rigid":
            changes = [*single[:, 3], *(single[a, b] - single[b, a] for a, b in ((0, 1), (0, 2), (1, 2)))]
        to_centred = np.linalg.inv(self._centre) @ self._fixed.grid.affine
        return (np.linalg.inv(to_centred) @ np.array(changes) @ to_centred)[:, :3].reshape(-1, 12)

    def _warp(self, matrix: np.ndarray) -> np.ndarray:
        grid = self._fixed.grid
        return sample_linear(
            self._source.data, grid.shape, self._source.grid.to_voxels @ matrix @ grid.affine
        )

    def _similarity(self, matrix: np.ndarray) -> LocalCorrelation:
        if self._complete:
            return self._complete
        return self._correlation(self._fixed_coverage * self._moving.coverage(self._fixed.grid, matrix))

    def _correlation(self, weight: np.ndarray) -> LocalCorrelation:
        return LocalCorrelation(self._fixed.data, weight, radius=2, floor=VARIANCE_FLOOR)


def _exponential(change: np.ndarray) -> np.ndarray:
    """The matrix exponential, which keeps a rigid step rigid and can never mirror."""
    small = change / 256
    return np.linalg.matrix_power(np.eye(4) + small + small @ small / 2, 256)


def refine_affine(moving: Brain, fixed: Brain, matrix: np.ndarray) -> np.ndarray:
    """Fit all 12 parameters from a rough pose, coarse to fine."""
    for divisions in (14, 26):
        matrix = AffineLevel(moving, fixed, fixed.size / divisions).improve(matrix, "affine", 25)
    return matrix
