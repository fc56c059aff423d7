"""DARTEL: a diffeomorphism as the flow of one stationary velocity field (Ashburner 2007, NeuroImage 38:95).

The multinomial objective is that of Ashburner and Friston 2009 (NeuroImage 45:333). Velocities are
(3, X, Y, Z) in voxels. As in SPM, an animal is read at exp(-velocity) of each template voxel.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rodentspm.kernels.fields import compose, determinant, weighted_gradient
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.models.penalty import Penalty, PenaltyWeights, dot

Objective = Literal["multinomial", "least-squares"]

# Voxels, by `step_length`. On real mice, steps level off under 0.1, and the first of a stage reach 0.25.
CONVERGED_STEP = 0.15

_LEAST_SHARE = 1e-3  # of a voxel, for each class of the template, so that its logarithm is finite
_STRIDES = (1.0, 0.5, 0.25)  # the shares of a step that are tried in turn; each costs one exponentiation


def exponentiate(velocity: np.ndarray, squarings: int) -> np.ndarray:
    """Return the displacement after flowing for unit time, by scaling and so many `squarings`."""
    displacement = velocity / np.float32(2**squarings)
    for _ in range(squarings):
        displacement = compose(displacement, displacement)
    return displacement


def jacobian_of(displacement: np.ndarray) -> np.ndarray:
    """Return the Jacobian determinant (X, Y, Z) of a displacement (3, X, Y, Z) in voxels."""
    return determinant(displacement + np.indices(displacement.shape[1:], np.float32))


def step_length(before: np.ndarray, after: np.ndarray, template: np.ndarray) -> float:
    """Measure how far a step moved a velocity, in voxels: the root mean square in a template's classes."""
    weight = template.sum(axis=0).clip(0)
    return float(np.sqrt(dot(np.square(after - before).sum(axis=0), weight) / max(weight.sum(), 1e-9)))


@dataclass(frozen=True)
class Stage:
    """One of DARTEL's outer iterations.

    Attributes
    ----------
    iterations
        The number of Gauss-Newton steps for each animal.
    weights
        The weights of the penalty on the velocity.
    squarings
        The flow is integrated in 2 ** `squarings` time steps.
    blur
        The sigma, in voxels, by which the template is blurred.
    further_iterations
        The most steps that may follow, for as long as the animals have not converged.
    """

    iterations: int
    weights: PenaltyWeights
    squarings: int
    blur: float = 0.0
    further_iterations: int = 0


@dataclass(frozen=True, eq=False)
class WarpedClasses:
    """An animal's tissue `classes` in the template's space under a `velocity`, with the warp's `jacobian`."""

    velocity: np.ndarray
    classes: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def of(cls, classes: np.ndarray, velocity: np.ndarray, squarings: int) -> "WarpedClasses":
        """Warp an animal's `classes` (classes, X, Y, Z) into the template's space."""
        displacement = exponentiate(-velocity, squarings)
        warped = sample_linear(classes, classes.shape[1:], field=displacement)
        return cls(velocity, warped, jacobian_of(displacement))


class Target:
    """A template (classes, X, Y, Z), ready for any number of animals to be matched to it.

    Under the multinomial objective, the share of each voxel that no class takes is one more class, the
    background. The template is then matched by its log odds against that background.
    """

    def __init__(self, template: np.ndarray, stage: Stage, objective: Objective = "multinomial") -> None:
        self._stage = stage
        self._multinomial = objective == "multinomial"
        self._penalty = Penalty(template.shape[1:], np.ones(3), stage.weights)
        if self._multinomial:
            shares = np.concatenate([template, 1 - template.sum(axis=0, keepdims=True)]).clip(_LEAST_SHARE)
            shares /= shares.sum(axis=0)
            self._template = shares[:-1]
            self._log_background = np.log(shares[-1])
            self._log_odds = np.log(shares[:-1]) - self._log_background
            self._slopes = np.array([weighted_gradient(log_odds) for log_odds in self._log_odds])
            self._curvature = _multinomial_curvature(self._template, self._slopes)
        else:
            self._template = template
            self._slopes = np.array([weighted_gradient(tissue) for tissue in template])
            self._curvature = np.einsum("kaxyz,kbxyz->abxyz", self._slopes, self._slopes)

    def improve(
        self, classes: np.ndarray, velocity: np.ndarray, damping: float = 0.01, solver_steps: int = 6
    ) -> WarpedClasses:
        """Take one Gauss-Newton step on an animal's `velocity`, and return its newly warped `classes`.

        The step is shortened until it lowers the objective and folds nothing, or else it is left out.
        `damping` is added to the curvature, and `solver_steps` counts the conjugate-gradient iterations.
        """
        squarings = self._stage.squarings
        start = WarpedClasses.of(classes, velocity, squarings)
        penalty_gradient = self._penalty.apply(velocity)
        weight = start.jacobian.clip(0)
        force = np.einsum("kaxyz,kxyz->axyz", self._slopes, (start.classes - self._template) * weight)
        if squarings:  # the velocity acts all along each path: take the path's middle
            force = sample_linear(force, force.shape[1:], field=velocity / 2)
        step = self._penalty.solve(self._curvature * weight, force - penalty_gradient, damping, solver_steps)

        # The penalty is quadratic, so two numbers give its change at any stride.
        penalty_slope = dot(step, penalty_gradient)
        penalty_curvature = dot(step, self._penalty.apply(step))
        start_mismatch = self.mismatch(start)
        least_jacobian = min(start.jacobian.min(), 0)  # a fold that is already there may not deepen
        for stride in _STRIDES:
            trial = WarpedClasses.of(classes, velocity + np.float32(stride) * step, squarings)
            added_penalty = stride * penalty_slope + stride**2 * penalty_curvature / 2
            is_better = self.mismatch(trial) + added_penalty < start_mismatch
            if is_better and trial.jacobian.min() > least_jacobian:
                return trial
        return start

    def mismatch(self, animal: WarpedClasses) -> float:
        """Return the negative log likelihood, up to a constant, summed over the animal's own voxels."""
        if self._multinomial:
            misfit = -np.einsum("kxyz,kxyz->xyz", animal.classes, self._log_odds) - self._log_background
            # No warp changes the animal's own entropy, but interpolation does, and would veto every first
            # step. So the entropy is taken out.
            for share in (*animal.classes, 1 - animal.classes.sum(axis=0)):
                misfit += share * np.log(share.clip(1e-6))
        else:
            misfit = np.square(animal.classes - self._template).sum(axis=0) / 2
        return dot(misfit, animal.jacobian.clip(0))


def _multinomial_curvature(shares: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the covariance (3, 3, X, Y, Z) of the log odds' `slopes`, over classes with these `shares`."""
    weighted = slopes * shares[:, None]
    curvature = np.einsum("kaxyz,kbxyz->abxyz", weighted, slopes)
    mean = weighted.sum(axis=0)
    curvature -= mean * mean[:, None]
    return curvature
