"""Fitting the unified model (Ashburner and Friston 2005, NeuroImage 26:839).

One objective, the log posterior, is raised in turn over the Gaussians, the classes' weights, the bias
fields and the warp of the priors. A step that would lower it is shortened or left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rodentspm.images.grid import Grid, scaling, transform_points, transform_vectors, translation
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.models.penalty import Penalty, PenaltyWeights, dot, fast_shape
from rodentspm.registration.warp import Warp
from rodentspm.segmentation.bias import BiasBasis
from rodentspm.segmentation.mixture import Mixture, normalise_logs
from rodentspm.segmentation.priors import Priors
from rodentspm.support.errors import InputError
from rodentspm.support.lazy import lazy

# Lengths are in brain sizes: 7.9 mm for a mouse, 12.6 mm for a rat.
_MARGIN, _SAMPLING, _BIAS_FWHM = 0.15, 1 / 26, 0.76
_STIFFNESS = PenaltyWeights(absolute=0.0, membrane=0.0, bending=0.004, shear=0.8, dilation=0.8)
_OPENING_ROUNDS, _ROUNDS, _TOLERANCE = 5, 10, 5e-4
_LARGEST_WEIGHT = 2.0
_FEWEST_VOXELS = 100


@dataclass(frozen=True)
class SegmentationOptions:
    """The model's settings. Lengths are in true mm, and None takes the default for the brain's size.

    `gaussians` has a count for each class. `bias_fwhm` and `bias_penalty` have a value for each channel,
    or are empty. `regularisation` multiplies the warp's penalty, and `sampling` is the distance between the
    voxels that are fitted. Unless `warped`, the priors stay where they start.
    """

    gaussians: Sequence[int]
    bias_fwhm: Sequence[float | None] = ()
    bias_penalty: Sequence[float] = ()
    regularisation: float = 1.0
    sampling: float | None = None
    warped: bool = True


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model.

    `warp` takes the scan's voxels to the priors. `gains` are the channels' levels in the brain, and
    `history` the objective per voxel after each step.
    """

    priors: Priors
    mixture: Mixture
    log_weights: np.ndarray
    warp: Warp
    bases: list[BiasBasis]
    coefficients: list[np.ndarray]
    gains: np.ndarray
    history: list[float]

    def correction(self, channel: int, grid: Grid) -> np.ndarray:
        """What a channel is multiplied by, on a grid with the scan's axes."""
        return np.exp(self.bases[channel].field_on(self.coefficients[channel], grid))


def fit_unified(
    channels: Sequence[Volume],
    empty: np.ndarray | None,
    priors: Priors,
    matrix: np.ndarray,
    tuning: SegmentationOptions,
) -> Model:
    """Fit the model to channels on one grid in true mm, from the affine `matrix` (priors to scan).

    `empty` marks what brain extraction removed: it has no intensity, but is known not to be brain.
    """
    problem = _Problem(channels, empty, priors, matrix, tuning)
    state = problem.first_state()
    for _ in range(_OPENING_ROUNDS):
        state = problem.better_bias(problem.better_mixture(state))
    state = replace(state, mixture=state.mixture.split(tuning.gaussians))
    history = [state.objective]
    steps = (problem.better_mixture, problem.better_bias, problem.better_mixture, problem.better_warp)
    for _ in range(_ROUNDS):
        start = history[-1]
        for improve in steps if tuning.warped else steps[:-1]:
            state = improve(state)
            history.append(state.objective)
        if history[-1] - start < _TOLERANCE:
            break
    grid = problem.grid
    warp = Warp(
        problem.to_priors, grid, state.shift.field / grid.voxel_size[:, None, None, None].astype(np.float32)
    )
    return Model(
        priors,
        state.mixture,
        state.log_weights,
        warp,
        problem.bases,
        state.coefficients,
        problem.gains,
        history,
    )


@dataclass(frozen=True, eq=False)
class _Shift:
    """The warp's displacement in mm, the penalty's gradient at it, and the priors' logarithms under it."""

    field: np.ndarray
    resistance: np.ndarray
    logs: np.ndarray


@dataclass(frozen=True, eq=False)
class _State:
    problem: "_Problem"
    mixture: Mixture
    log_weights: np.ndarray
    coefficients: list[np.ndarray]
    shift: _Shift

    @lazy
    def log_bias(self) -> np.ndarray:
        pairs = zip(self.problem.bases, self.coefficients, strict=True)
        return np.array([basis.field(part).ravel()[self.problem.seen] for basis, part in pairs])

    @lazy
    def corrected(self) -> np.ndarray:
        return self.problem.values * np.exp(self.log_bias)

    @lazy
    def expectation(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The classes' priors, the Gaussians' memberships, the empty voxels' classes, and the
        log likelihood.
        """
        problem, count = self.problem, self.problem.seen.size
        logs = self.shift.logs + self.log_weights[:, None]
        memberships = self.mixture.log_densities(self.corrected) + logs[self.mixture.classes, :count]
        outside = logs[:, count:].copy()
        outside[: problem.priors.brain_classes] -= 20
        terms = [normalise_logs(memberships), normalise_logs(outside), -normalise_logs(logs), self.log_bias]
        return logs, memberships, outside, sum(float(term.sum(dtype=float)) for term in terms)

    @lazy
    def posteriors(self) -> np.ndarray:
        _, memberships, outside, _ = self.expectation
        return np.hstack([self.mixture.by_class(memberships), outside])

    @lazy
    def objective(self) -> float:
        bias = sum(
            basis.penalty(part) for basis, part in zip(self.problem.bases, self.coefficients, strict=True)
        )
        roughness = dot(self.shift.field, self.shift.resistance) / 2
        return (self.expectation[3] + self.mixture.log_prior() - bias - roughness) / self.problem.seen.size


class _Problem:
    """The sampled voxels around the brain, and each way of improving a state."""

    def __init__(
        self,
        channels: Sequence[Volume],
        empty: np.ndarray | None,
        priors: Priors,
        matrix: np.ndarray,
        tuning: SegmentationOptions,
    ) -> None:
        self.priors, self.to_priors, size = priors, np.linalg.inv(matrix), priors.size
        self.grid, near = _sampling_grid(
            channels[0].grid, priors, matrix, tuning.sampling or _SAMPLING * size
        )
        values = np.array([resample(channel, self.grid, "nearest", fill=np.nan).data for channel in channels])
        removed = near & (
            False if empty is None else resample(Volume(empty, channels[0].grid), self.grid, "nearest").data
        )
        self.seen = np.flatnonzero(near & ~removed & np.isfinite(values).all(axis=0))
        self._used = np.r_[self.seen, np.flatnonzero(removed)]
        self._from_mm = (
            priors.grid.to_voxels @ self.to_priors @ self.grid.affine @ scaling(1 / self.grid.voxel_size)
        )
        self._still = self._shifted(*np.zeros((2, 3, *self.grid.shape), np.float32))
        values = values.reshape(len(values), -1)[:, self.seen]
        in_brain = np.exp(self._still.logs[: priors.brain_classes, : self.seen.size]).sum(axis=0) > 0.5
        if in_brain.sum() < _FEWEST_VOXELS or not (values[:, in_brain] != 0).any(axis=1).all():
            raise InputError("Too few voxels of the brain have values in every channel to segment it.")
        self.gains = np.abs(values[:, in_brain]).mean(axis=1)
        self.values = (values / self.gains[:, None]).clip(-20, 20)
        widths = tuning.bias_fwhm or [None] * len(values)
        penalties = tuning.bias_penalty or [1e-3] * len(values)
        self.bases = [
            BiasBasis(self.grid, w or _BIAS_FWHM * size, p, size)
            for w, p in zip(widths, penalties, strict=True)
        ]
        # Sampled more finely, voxels say more; the penalty is per voxel, so that it keeps pace.
        weights = PenaltyWeights(
            *(
                tuning.regularisation * weight * size**power
                for weight, power in zip(_STIFFNESS, (-2, 0, 2, 0, 0), strict=True)
            )
        )
        self._penalty = Penalty(self.grid.shape, self.grid.voxel_size, weights)

    def first_state(self) -> _State:
        """One Gaussian for each class, from the priors alone."""
        memberships = np.exp(self._still.logs[:, : self.seen.size])
        mixture = Mixture.fit(np.arange(self.priors.count), self.values, memberships**2)
        flat = [np.zeros(basis.shape) for basis in self.bases]
        return _State(self, mixture, np.zeros(self.priors.count, np.float32), flat, self._still)

    def better_mixture(self, state: _State) -> _State:
        priors, memberships, *_ = state.expectation
        mixture = Mixture.fit(state.mixture.classes, state.corrected, memberships)
        ratios = state.posteriors.sum(axis=1).clip(1e-6) / priors.sum(axis=1)
        log_weights = (state.log_weights + np.log(ratios)).clip(
            -np.log(_LARGEST_WEIGHT), np.log(_LARGEST_WEIGHT)
        )
        return _best_of(
            state, lambda _: replace(state, mixture=mixture, log_weights=log_weights.astype(np.float32)), 1
        )

    def better_bias(self, state: _State) -> _State:
        for channel in range(len(self.bases)):
            state = self._better_bias_of(state, channel)
        return state

    def _better_bias_of(self, state: _State, channel: int) -> _State:
        memberships, values, old = state.expectation[1], state.corrected, state.coefficients
        precisions = state.mixture.precisions[:, channel].astype(np.float32)
        weights = np.einsum("kn,kc->cn", memberships, precisions)
        wanted = np.einsum(
            "kn,k->n", memberships, (precisions * state.mixture.means).sum(axis=1, dtype=np.float32)
        )
        slope = 1 + values[channel] * (wanted - (weights * values).sum(axis=0))
        curvature = 1 + weights[channel] * values[channel] ** 2
        step = self.bases[channel].step(old[channel], *self._on_grid(np.array([slope, curvature]), self.seen))
        return _best_of(
            state,
            lambda t: replace(
                state, coefficients=[*old[:channel], old[channel] + t * step, *old[channel + 1 :]]
            ),
        )

    def better_warp(self, state: _State) -> _State:
        old, surprise = state.shift, state.posteriors - state.expectation[0]
        slopes = self.priors.slopes_at(self.grid.shape, *self._mapping(old.field)).reshape(
            self.priors.count, 3, -1
        )
        pull = np.einsum("tan,tn->an", slopes.take(self._used, axis=2), surprise)
        pull = self._on_grid(transform_vectors(self._from_mm.T, pull), self._used)
        step = self._penalty.solve(pull * pull[:, None], pull - old.resistance, 1e-2, 8)
        resistance = self._penalty.apply(step)
        return _best_of(
            state,
            lambda t: replace(
                state, shift=self._shifted(old.field + t * step, old.resistance + t * resistance)
            ),
        )

    def _mapping(self, field: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._from_mm @ scaling(self.grid.voxel_size), field, self._from_mm

    def _shifted(self, field: np.ndarray, resistance: np.ndarray) -> _Shift:
        logs = self.priors.logs_at(self.grid.shape, *self._mapping(field))
        return _Shift(field, resistance, logs.reshape(len(logs), -1).take(self._used, axis=1))

    def _on_grid(self, rows: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        fields = np.zeros((len(rows), int(np.prod(self.grid.shape))), np.float32)
        fields[:, voxels] = rows
        return fields.reshape(-1, *self.grid.shape)


def _best_of(state: _State, moved: Callable[[float], _State], tries: int = 4) -> _State:
    """The first of a whole step, half of it and so on that raises the objective, or else no step."""
    trials = (moved(0.5**halvings) for halvings in range(tries))
    return next((trial for trial in trials if trial.objective > state.objective), state)


def _sampling_grid(
    scan: Grid, priors: Priors, matrix: np.ndarray, distance: float
) -> tuple[Grid, np.ndarray]:
    """Every few voxels of the scan around the brain, and which of them are near enough to it to count."""
    from scipy import ndimage

    step = np.rint(distance / scan.voxel_size).clip(1).astype(int)
    margin = _MARGIN * priors.size
    brain = np.exp(priors.logs_at(priors.grid.shape)[: priors.brain_classes]).sum(axis=0) > 0.5
    voxels = transform_points(scan.to_voxels @ matrix @ priors.grid.affine, np.argwhere(brain)[::7])
    reach = margin / scan.voxel_size
    # Beyond a slab's face the grid goes on a little, since the warp wraps around.
    first = np.floor(np.maximum(voxels.min(axis=0), 0) - reach)
    last = np.minimum(voxels.max(axis=0), np.array(scan.shape) - 1) + reach
    grid = Grid(
        fast_shape(np.maximum((last - first) // step + 1, 4)),
        scan.affine @ translation(first) @ scaling(step),
    )
    inside = resample(Volume(brain, Grid(brain.shape, matrix @ priors.grid.affine)), grid, "nearest").data
    return grid, ndimage.distance_transform_edt(~inside, grid.voxel_size) < margin
