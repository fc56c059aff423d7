"""The Gauss-Newton driver, on functions of one number whose every step is known."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from rodentspm.registration.gauss_newton import Evaluation, Step, StrideRule, maximise


class Parabola:
    """The score -(x - 8)^2, whose steps are `step_scale` times the exact one. It records the calls to it."""

    def __init__(self, step_scale=1.0):
        self.step_scale = step_scale
        self.evaluated = []
        self.solved = []

    def evaluate(self, x):
        self.evaluated.append(x)
        return Evaluation(-((x - 8) ** 2), warped=x, comparison=None)

    def solve(self, x, evaluation):
        assert evaluation.warped == x
        self.solved.append(x)
        direction = self.step_scale * (8 - x)
        return Step(direction, abs(direction))

    def move(self, x, direction, stride):
        return x + stride * direction


def rule(growth=1.0, shrinkage=0.5, longest_move=np.inf, tolerance=1e-6):
    return StrideRule(growth, shrinkage, longest_move, tolerance)


def test_an_exact_step_reaches_the_maximum_and_ends_the_fit():
    problem = Parabola()
    assert maximise(problem, 0.0, rule(), 20) == 8
    assert problem.evaluated == [0, 8]


def test_the_stride_grows_after_each_success():
    problem = Parabola(step_scale=1 / 8)
    maximise(problem, 0.0, rule(growth=2), 20)
    assert problem.evaluated == [0, 2, 5, 8]  # a quarter, a half and the whole of what is left


def test_a_worse_or_equal_trial_is_rejected_and_the_same_direction_is_shortened():
    problem = Parabola(step_scale=4)
    assert maximise(problem, 0.0, rule(), 20) == 8
    assert problem.evaluated == [0, 32, 16, 8]
    assert problem.solved == [0, 8]


def test_no_move_is_longer_than_the_limit():
    problem = Parabola()
    maximise(problem, 0.0, rule(longest_move=2), 2)
    assert problem.evaluated == [0, 2]


def test_without_a_length_the_limit_is_on_the_stride_and_every_evaluation_is_used():
    class Slope(Parabola):
        def solve(self, x, evaluation):
            return Step(0.25)

    problem = Slope()
    maximise(problem, 0.0, StrideRule(growth=2, shrinkage=0.5, longest_move=3), 5)
    assert np.diff(problem.evaluated).tolist() == [0.5, 0.75, 0.75, 0.75]


@pytest.mark.parametrize("evaluations", [0, 1, 3])
def test_the_start_is_returned_if_no_trial_beats_it(evaluations):
    problem = Parabola(step_scale=-1)
    assert maximise(problem, 0.0, rule(), evaluations) == 0
    assert len(problem.evaluated) == evaluations


def test_a_score_of_nan_is_never_accepted():
    assert maximise(Parabola(step_scale=np.nan), 0.0, rule(), 5) == 0
    problem = Parabola()
    assert np.isnan(maximise(problem, np.nan, rule(), 5))
    assert not problem.solved


@given(st.floats(-100, 100), st.floats(0.05, 20))
def test_the_maximum_is_reached_however_wrong_the_curvature_is(start, step_scale):
    best = maximise(Parabola(step_scale), start, rule(growth=1.4, shrinkage=0.35), 200)
    assert best == pytest.approx(8, abs=1e-3)
