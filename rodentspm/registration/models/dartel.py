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

_LEAST_SHARE = 1e-3
_IDENTITY = np.eye(4)


def exponentiate(velocity: np.ndarray, squarings: int) -> np.ndarray:
    """The displacement after flowing for unit time, in 2 ** `squarings` steps, by scaling and squaring."""
    displacement = velocity / np.float32(2**squarings)
    for _ in range(squarings):
        displacement = compose(displacement, displacement)
    return displacement


def jacobian_of(displacement: np.ndarray) -> np.ndarray:
    """The Jacobian determinant of a displacement in voxels."""
    return determinant(displacement + np.indices(displacement.shape[1:], np.float32))


@dataclass(frozen=True)
class Stage:
    """Some Gauss-Newton `iterations` under one penalty, against a template blurred by `blur`
    voxels (sigma).
    """

    iterations: int
    weights: PenaltyWeights
    squarings: int
    blur: float = 0.0


@dataclass(frozen=True, eq=False)
class WarpedClasses:
    """An animal's classes in the template's space under a `velocity`, with the Jacobian of its warp."""

    velocity: np.ndarray
    classes: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def of(cls, classes: np.ndarray, velocity: np.ndarray, squarings: int) -> "WarpedClasses":
        """Warp `classes` (classes, X, Y, Z)."""
        displacement = exponentiate(-velocity, squarings)
        return cls(
            velocity,
            sample_linear(classes, classes.shape[1:], _IDENTITY, displacement),
            jacobian_of(displacement),
        )


class Target:
    """A template (classes, X, Y, Z), ready for any number of animals to be matched to it.

    Under the multinomial objective, what its classes leave of each voxel is one more class.
    """

    def __init__(self, template: np.ndarray, stage: Stage, objective: Objective = "multinomial") -> None:
        self._stage, self._multinomial = stage, objective == "multinomial"
        self._penalty = Penalty(template.shape[1:], np.ones(3), stage.weights)
        self._template = self._levels = template
        if self._multinomial:
            shares = np.concatenate([template, 1 - template.sum(axis=0, keepdims=True)]).clip(_LEAST_SHARE)
            shares /= shares.sum(axis=0)
            self._template, self._rest = shares[:-1], np.log(shares[-1])
            self._levels = np.log(shares[:-1]) - self._rest
        self._slopes = np.array([weighted_gradient(level) for level in self._levels])
        weighted = self._slopes * self._template[:, None] if self._multinomial else self._slopes
        self._curvature = np.einsum("kaxyz,kbxyz->abxyz", weighted, self._slopes)
        if self._multinomial:
            mean = weighted.sum(axis=0)
            self._curvature -= mean * mean[:, None]

    def improve(
        self, classes: np.ndarray, velocity: np.ndarray, damping: float = 0.01, solver_steps: int = 6
    ) -> WarpedClasses:
        """One Gauss-Newton step for an animal, shortened until it lowers the objective and folds nothing."""
        squarings = self._stage.squarings
        start, resistance = WarpedClasses.of(classes, velocity, squarings), self._penalty.apply(velocity)
        weight = start.jacobian.clip(0)
        pull = np.einsum("kaxyz,kxyz->axyz", self._slopes, (start.classes - self._template) * weight)
        if squarings:  # the velocity acts all along each path: take its middle
            pull = sample_linear(pull, pull.shape[1:], _IDENTITY, velocity / 2)
        step = self._penalty.solve(self._curvature * weight, pull - resistance, damping, solver_steps)
        stiffness, before = dot(step, self._penalty.apply(step)), self.mismatch(start)
        for share in (1.0, 0.5, 0.25):
            trial = WarpedClasses.of(classes, velocity + np.float32(share) * step, squarings)
            roughening = share * dot(step, resistance) + share**2 * stiffness / 2
            if self.mismatch(trial) + roughening < before and trial.jacobian.min() > min(
                start.jacobian.min(), 0
            ):
                return trial
        return start

    def mismatch(self, animal: WarpedClasses) -> float:
        """The negative log likelihood, up to a constant, summed over the animal's own voxels."""
        if self._multinomial:
            misfit = -np.einsum("kxyz,kxyz->xyz", animal.classes, self._levels) - self._rest
            # No warp changes the animal's own entropy, but interpolation does, and would veto every first
            # step.
            for share in (*animal.classes, 1 - animal.classes.sum(axis=0)):
                misfit += share * np.log(share.clip(1e-6))
        else:
            misfit = np.square(animal.classes - self._template).sum(axis=0) / 2
        return dot(misfit, animal.jacobian.clip(0))
