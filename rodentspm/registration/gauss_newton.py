"""The Gauss-Newton iteration that fits a transformation with few parameters by local correlation.

`maximise` evaluates a trial, accepts it if it scores best so far, solves for a new direction from there, and
moves a stride along that direction. The stride grows after a success and shrinks after a failure. It fits the
affine and the basis warp (`models.affine`, `models.basis_warp`), and a section's pose and its B-spline warp
(`sections.alignment.cross_contrast`).

These fits have other mathematics, and so have loops of their own:

- DARTEL (`models.dartel`) and the unified model (`segmentation.unified`, with the step of
  `segmentation.bias`) take one step at a time, always from full length and halved on failure, since the
  template or the other parameters change between their steps.
- Realignment (`realign`) takes every least-squares step whole, and never evaluates a score.
- The diffeomorphic warp (`models.diffeomorphic`) composes smoothed steps, and rejects none.
- Coregistration (`coregister`) has no curvature for its histogram, and learns one by BFGS updates.
- `kernels.planar.fit_pose` is reweighted least squares that rejects no step, inside a compiled kernel.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from rodentspm.kernels.correlation import Comparison

Parameters = TypeVar("Parameters")


class Evaluation(NamedTuple):
    """The `score` of some parameters, the moving image as `warped` by them, and its `comparison`."""

    score: float
    warped: np.ndarray
    comparison: Comparison


class Step(NamedTuple):
    """A whole Gauss-Newton step: its `direction` in the problem's own form, and its `length`.

    The length is how far the step moves the image, in voxels. A problem that does not measure that leaves it
    at 1, so that the lengths of its `StrideRule` are in whole steps.
    """

    direction: np.ndarray
    length: float = 1.0


class Problem(Protocol[Parameters]):
    """The three operations that `maximise` needs of a transformation."""

    def evaluate(self, parameters: Parameters, /) -> Evaluation:
        """Warp the moving image by `parameters`, and score it. A higher score is better."""

    def solve(self, parameters: Parameters, evaluation: Evaluation, /) -> Step:
        """Solve the normal equations at `parameters`, which have just been evaluated and accepted."""

    def move(self, parameters: Parameters, direction: np.ndarray, stride: float, /) -> Parameters:
        """Return new parameters that lie `stride` whole steps along `direction` from `parameters`."""


@dataclass(frozen=True)
class StrideRule:
    """How the stride, which is the multiple of a whole step that is tried, changes during a fit.

    The curvature of local correlation ignores what the local fits absorb. So whole steps fall short, and the
    stride is allowed to grow beyond 1.

    Attributes
    ----------
    growth
        The factor on the stride after a trial is accepted. The start counts as an accepted trial.
    shrinkage
        The factor on the stride after a trial is rejected.
    longest_move
        The limit on the stride times the step's length.
    tolerance
        The fit ends when the stride times the step's length is below this. With 0, it never ends early.
    """

    growth: float
    shrinkage: float
    longest_move: float
    tolerance: float = 0.0


def maximise(
    problem: Problem[Parameters], start: Parameters, rule: StrideRule, evaluations: int
) -> Parameters:
    """Return the best parameters found in at most so many `evaluations`, the first of which is of `start`."""
    best = trial = start
    best_score = -np.inf
    stride = 1.0
    step = None
    for _ in range(evaluations):
        evaluation = problem.evaluate(trial)
        if evaluation.score > best_score:
            best = trial
            best_score = evaluation.score
            step = problem.solve(best, evaluation)
            stride *= rule.growth
        else:
            stride *= rule.shrinkage
        # There is no step only if the start has no finite score.
        if step is None or stride * step.length < rule.tolerance:
            break
        stride = min(stride, rule.longest_move / step.length)
        trial = problem.move(best, step.direction, stride)
    return best
