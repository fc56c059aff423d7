"""Fitting the unified model (Ashburner and Friston 2005, NeuroImage 26:839).

One objective, the log posterior, is raised in turn over the Gaussians, the classes' weights, the bias
fields and the warp of the priors. A step that would lower it is shortened or left out.

Lengths are in brain sizes: 7.9 mm for a mouse, 12.6 mm for a rat.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import Grid, scaling, transform_vectors
from rodentspm.images.volume import Volume
from rodentspm.registration.models.penalty import Penalty, PenaltyWeights, dot
from rodentspm.registration.warp import Warp
from rodentspm.segmentation.bias import BiasBasis
from rodentspm.segmentation.mixture import Mixture, normalise_logs
from rodentspm.segmentation.model import LARGEST_VALUE, Model
from rodentspm.segmentation.priors import Priors
from rodentspm.segmentation.samples import Samples
from rodentspm.support.errors import InputError
from rodentspm.support.lazy import lazy

_SAMPLING = 1 / 26  # brain sizes between fitted voxels, 0.3 mm in a mouse; the time grows with their number
_BIAS_FWHM = 0.76  # brain sizes, 6 mm in a mouse: a narrower field starts to absorb the tissues' contrast
_BIAS_PENALTY = 1e-3  # more leaves a coil's gradient behind, and less flattens anatomy
# Elastic, with a little bending. More keeps the priors' shape, and less lets them follow noise.
_WARP_PENALTY = PenaltyWeights(absolute=0.0, membrane=0.0, bending=0.004, shear=0.8, dilation=0.8)
_WARP_DAMPING = 1e-2  # added to the curvature, since the penalty leaves a plain shift free
_WARP_SOLVER_STEPS = 8  # of conjugate gradients: a rough step will do, since the next round corrects it
_OPENING_ROUNDS = 5  # with one Gaussian to a class, so that further Gaussians do not soak up the bias
_MOST_ROUNDS = 40  # bounds the time of a fit that does not converge
_TOLERANCE = 5e-4  # a round that adds less to the log posterior per voxel ends the fit
_STRIDES = (1.0, 0.5, 0.25, 0.125)  # the shares of a step that are tried; each costs one evaluation
_LARGEST_WEIGHT = 2.0  # the factor by which a class may outgrow its prior, so that none takes over another
_EMPTY_LOG_PENALTY = 20  # on the brain's classes in a voxel that extraction removed: all but impossible
_FEWEST_VOXELS = 100  # of the brain: fewer cannot determine the Gaussians


@dataclass(frozen=True)
class SegmentationOptions:
    """The model's settings. Lengths are in true mm, and None takes the default for the brain's size.

    Attributes
    ----------
    gaussians
        The number of Gaussians for each class.
    bias_fwhm
        The width of the bias field's finest detail for each channel, or empty for the defaults.
    bias_penalty
        The regularisation of the bias field for each channel, or empty for the defaults.
    regularisation
        The factor on the warp's penalty.
    sampling
        The distance between the voxels that are fitted.
    warped
        Whether the priors are warped. Otherwise they stay where they start.
    """

    gaussians: Sequence[int]
    bias_fwhm: Sequence[float | None] = ()
    bias_penalty: Sequence[float] = ()
    regularisation: float = 1.0
    sampling: float | None = None
    warped: bool = True


def fit_unified(
    channels: Sequence[Volume],
    empty: np.ndarray | None,
    priors: Priors,
    matrix: np.ndarray,
    options: SegmentationOptions,
) -> Model:
    """Fit the model to `channels` on one grid in true mm, from the affine `matrix` (priors to scan).

    `empty` marks what brain extraction removed: it has no intensity, but is known not to be brain.
    """
    problem = _Problem(channels, empty, priors, matrix, options)
    state = problem.first_state()
    for _ in range(_OPENING_ROUNDS):
        state = problem.improve_mixture(state)
        state = problem.improve_bias(state)
    state = replace(state, mixture=state.mixture.split(options.gaussians))

    steps = [problem.improve_mixture, problem.improve_bias, problem.improve_mixture]
    if options.warped:
        steps.append(problem.improve_warp)
    history = [state.objective]
    for _ in range(_MOST_ROUNDS):
        before_round = state.objective
        for improve in steps:
            state = improve(state)
            history.append(state.objective)
        if state.objective - before_round < _TOLERANCE:
            return problem.model(state, history, converged=True)
    return problem.model(state, history, converged=False)


class _WarpedPriors(NamedTuple):
    """A `displacement` in mm, the penalty's gradient at it, and the priors' `logs` at the used voxels."""

    displacement: np.ndarray
    penalty_gradient: np.ndarray
    logs: np.ndarray


class _Expectation(NamedTuple):
    """The result of the expectation step.

    Attributes
    ----------
    class_priors
        The weighted prior of each class (classes, used voxels).
    memberships
        The posterior of each Gaussian (Gaussians, measured voxels).
    empty_posteriors
        The posterior of each class (classes, empty voxels).
    log_likelihood
        The log likelihood of all used voxels.
    """

    class_priors: np.ndarray
    memberships: np.ndarray
    empty_posteriors: np.ndarray
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class _State:
    """One setting of all the model's parameters. What follows from them is worked out once, on demand."""

    problem: "_Problem"
    mixture: Mixture
    log_weights: np.ndarray
    coefficients: list[np.ndarray]
    warped_priors: _WarpedPriors

    @lazy
    def log_bias(self) -> np.ndarray:
        """The logarithm of the correction (channels, measured voxels)."""
        measured = self.problem.samples.measured
        channels = zip(self.problem.bases, self.coefficients, strict=True)
        return np.array([basis.field(coefficients).ravel()[measured] for basis, coefficients in channels])

    @lazy
    def corrected(self) -> np.ndarray:
        """The values without their bias (channels, measured voxels)."""
        return self.problem.values * np.exp(self.log_bias)

    @lazy
    def expectation(self) -> _Expectation:
        """The priors, the posteriors and the log likelihood."""
        measured_count = self.problem.samples.measured.size
        # Each of these three holds logarithms until `normalise_logs` turns it into probabilities.
        class_priors = self.warped_priors.logs + self.log_weights[:, None]
        memberships = (
            self.mixture.log_densities(self.corrected) + class_priors[self.mixture.classes, :measured_count]
        )
        empty_posteriors = class_priors[:, measured_count:].copy()
        empty_posteriors[: self.problem.priors.brain_classes] -= _EMPTY_LOG_PENALTY
        terms = [
            normalise_logs(memberships),
            normalise_logs(empty_posteriors),
            -normalise_logs(class_priors),
            self.log_bias,  # the correction's Jacobian
        ]
        log_likelihood = sum(float(term.sum(dtype=float)) for term in terms)
        return _Expectation(class_priors, memberships, empty_posteriors, log_likelihood)

    @lazy
    def posteriors(self) -> np.ndarray:
        """The posterior of each class (classes, used voxels)."""
        expectation = self.expectation
        return np.hstack([self.mixture.by_class(expectation.memberships), expectation.empty_posteriors])

    @lazy
    def objective(self) -> float:
        """The log posterior per measured voxel."""
        channels = zip(self.problem.bases, self.coefficients, strict=True)
        bias_penalty = sum(basis.penalty(coefficients) for basis, coefficients in channels)
        warp_penalty = dot(self.warped_priors.displacement, self.warped_priors.penalty_gradient) / 2
        log_posterior = (
            self.expectation.log_likelihood + self.mixture.log_prior() - bias_penalty - warp_penalty
        )
        return log_posterior / self.problem.samples.measured.size


class _Problem:
    """What stays fixed during a fit, and each way of improving a state."""

    def __init__(
        self,
        channels: Sequence[Volume],
        empty: np.ndarray | None,
        priors: Priors,
        matrix: np.ndarray,
        options: SegmentationOptions,
    ) -> None:
        self.priors = priors
        self.samples = Samples(channels, empty, priors, matrix, options.sampling or _SAMPLING * priors.size)
        grid = self.samples.grid
        self._to_priors = np.linalg.inv(matrix)
        # From millimetres along the samples' axes to the priors' voxels.
        self._from_mm = priors.grid.to_voxels @ self._to_priors @ grid.affine @ scaling(1 / grid.voxel_size)
        no_displacement = np.zeros((3, *grid.shape), np.float32)
        self._affine_priors = self._warped_priors(no_displacement, penalty_gradient=no_displacement)
        self._gains = self._brain_levels()
        self.values = (self.samples.values / self._gains[:, None]).clip(-LARGEST_VALUE, LARGEST_VALUE)
        self.bases = _bias_bases(grid, len(channels), options, priors.size)
        self._penalty = _warp_penalty(grid, options.regularisation, priors.size)

    def first_state(self) -> _State:
        """Start with one Gaussian for each class, from the priors alone, with no bias and no warp."""
        class_count = self.priors.count
        class_priors = np.exp(self._affine_priors.logs[:, : self.samples.measured.size])
        # Squaring favours the voxels of which the priors are surest.
        mixture = Mixture.fit(np.arange(class_count), self.values, class_priors**2)
        no_bias = [np.zeros(basis.shape) for basis in self.bases]
        return _State(self, mixture, np.zeros(class_count, np.float32), no_bias, self._affine_priors)

    def model(self, state: _State, history: list[float], *, converged: bool) -> Model:
        """Turn the last `state` of a fit into its model."""
        grid = self.samples.grid
        in_voxels = state.warped_priors.displacement / grid.voxel_size[:, None, None, None].astype(np.float32)
        warp = Warp(self._to_priors, grid, in_voxels)
        return Model(
            self.priors,
            state.mixture,
            state.log_weights,
            warp,
            self.bases,
            state.coefficients,
            self._gains,
            history,
            converged,
        )

    def improve_mixture(self, state: _State) -> _State:
        """Refit the Gaussians and the classes' weights, if that raises the objective."""
        expectation = state.expectation
        mixture = Mixture.fit(state.mixture.classes, state.corrected, expectation.memberships)
        ratios = state.posteriors.sum(axis=1).clip(1e-6) / expectation.class_priors.sum(axis=1)
        limit = np.log(_LARGEST_WEIGHT)
        log_weights = (state.log_weights + np.log(ratios)).clip(-limit, limit)
        trial = replace(state, mixture=mixture, log_weights=log_weights.astype(np.float32))
        return trial if trial.objective > state.objective else state

    def improve_bias(self, state: _State) -> _State:
        """Take a Gauss-Newton step on each channel's bias field in turn."""
        for channel in range(len(self.bases)):
            state = self._improve_channel_bias(state, channel)
        return state

    def _improve_channel_bias(self, state: _State, channel: int) -> _State:
        """Take a Gauss-Newton step on one channel's bias field."""
        memberships = state.expectation.memberships
        values = state.corrected
        # This channel's row of each precision matrix, and its product with the mean, averaged for each voxel.
        precisions = state.mixture.precisions[:, channel].astype(np.float32)
        weighted_means = (precisions * state.mixture.means).sum(axis=1, dtype=np.float32)
        voxel_precisions = np.einsum("kn,kc->cn", memberships, precisions)
        voxel_means = np.einsum("kn,k->n", memberships, weighted_means)
        gradient = 1 + values[channel] * (voxel_means - (voxel_precisions * values).sum(axis=0))
        curvature = 1 + voxel_precisions[channel] * values[channel] ** 2
        gradient, curvature = self.samples.on_grid(np.array([gradient, curvature]), self.samples.measured)
        step = self.bases[channel].step(state.coefficients[channel], gradient, curvature)

        def moved(stride: float) -> _State:
            coefficients = list(state.coefficients)
            coefficients[channel] = coefficients[channel] + stride * step
            return replace(state, coefficients=coefficients)

        return _line_search(state, moved)

    def improve_warp(self, state: _State) -> _State:
        """Take a Gauss-Newton step on the warp of the priors."""
        samples = self.samples
        displacement, penalty_gradient, _ = state.warped_priors
        residuals = state.posteriors - state.expectation.class_priors
        slopes = self.priors.slopes_at(samples.grid.shape, *self._mapping(displacement))
        slopes = slopes.reshape(self.priors.count, 3, -1)
        gradient = np.einsum("tan,tn->an", slopes.take(samples.used, axis=2), residuals)
        gradient = samples.on_grid(transform_vectors(self._from_mm.T, gradient), samples.used)
        # Each voxel's curvature is taken to be the outer product of its gradient.
        step = self._penalty.solve(
            gradient * gradient[:, None], gradient - penalty_gradient, _WARP_DAMPING, _WARP_SOLVER_STEPS
        )
        penalty_change = self._penalty.apply(step)

        def moved(stride: float) -> _State:
            warped = self._warped_priors(
                displacement + stride * step, penalty_gradient + stride * penalty_change
            )
            return replace(state, warped_priors=warped)

        return _line_search(state, moved)

    def _brain_levels(self) -> np.ndarray:
        """Return each channel's mean magnitude where the unwarped priors expect the brain."""
        brain_logs = self._affine_priors.logs[: self.priors.brain_classes, : self.samples.measured.size]
        brain_values = self.samples.values[:, np.exp(brain_logs).sum(axis=0) > 0.5]
        every_channel_has_signal = (brain_values != 0).any(axis=1).all()
        if brain_values.shape[1] < _FEWEST_VOXELS or not every_channel_has_signal:
            raise InputError("Too few voxels of the brain have values in every channel to segment it.")
        return np.abs(brain_values).mean(axis=1)

    def _mapping(self, displacement: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the mapping from the samples' grid to the priors' voxels, as `Priors.logs_at` takes it."""
        return self._from_mm @ scaling(self.samples.grid.voxel_size), displacement, self._from_mm

    def _warped_priors(self, displacement: np.ndarray, penalty_gradient: np.ndarray) -> _WarpedPriors:
        """Sample the priors at the used voxels under a `displacement` in mm."""
        logs = self.priors.logs_at(self.samples.grid.shape, *self._mapping(displacement))
        used_logs = logs.reshape(len(logs), -1).take(self.samples.used, axis=1)
        return _WarpedPriors(displacement, penalty_gradient, used_logs)


def _line_search(state: _State, moved: Callable[[float], _State]) -> _State:
    """Return the first of a whole step, half of it and so on that raises the objective, or else `state`."""
    for stride in _STRIDES:
        trial = moved(stride)
        if trial.objective > state.objective:
            return trial
    return state


def _bias_bases(
    grid: Grid, channel_count: int, options: SegmentationOptions, brain_size: float
) -> list[BiasBasis]:
    """Make the basis of each channel's bias field."""
    widths = options.bias_fwhm or [None] * channel_count
    penalties = options.bias_penalty or [_BIAS_PENALTY] * channel_count
    return [
        BiasBasis(grid, fwhm or _BIAS_FWHM * brain_size, penalty, brain_size)
        for fwhm, penalty in zip(widths, penalties, strict=True)
    ]


def _warp_penalty(grid: Grid, regularisation: float, brain_size: float) -> Penalty:
    """Make the warp's penalty, with its weights converted from brain sizes to millimetres.

    Sampled more finely, the voxels say more. The penalty is per voxel, so that it keeps pace.
    """
    weights = PenaltyWeights(
        absolute=regularisation * _WARP_PENALTY.absolute * brain_size**-2,
        membrane=regularisation * _WARP_PENALTY.membrane,
        bending=regularisation * _WARP_PENALTY.bending * brain_size**2,
        shear=regularisation * _WARP_PENALTY.shear,
        dilation=regularisation * _WARP_PENALTY.dilation,
    )
    return Penalty(grid.shape, grid.voxel_size, weights)
