"""ImCalc's expressions, on two images of three voxels."""

import numpy as np
import pytest

from rodentspm.batch.matlab.formula import evaluate_formula
from rodentspm.batch.matlab.syntax import parse_expression
from rodentspm.batch.matlab.tokens import MatlabError

IMAGES = np.array([[-2.5, 0.5, 4.0], [1.5, 0.5, np.nan]])


def evaluate(expression):
    variables = {"X": IMAGES, "i1": IMAGES[:1], "c": np.array([[2.0], [-1.0]])}
    return evaluate_formula(parse_expression(expression), variables, voxels=3)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("round(i1)", [-3, 1, 4]),
        ("fix(i1)", [-2, 0, 4]),
        ("mod(i1, 2)", [1.5, 0.5, 0]),
        ("rem(i1, 2)", [-0.5, 0.5, 0]),
        ("mod(i1, 0)", [-2.5, 0.5, 4]),
        ("sqrt(i1) >= 0", [0, 1, 1]),
        ("max(X)", [1.5, 0.5, 4]),
        ("var(X, 0, 1)", [8, 0, np.nan]),
        ("nanmean(X)", [-0.5, 0.5, 4]),
        ("mean(i1, 1)", [-2.5, 0.5, 4]),
        ("c' * X", [-6.5, 0.5, np.nan]),
        ("sum(X(2:-1:1, :)) * c(2)", [1, -1, np.nan]),
    ],
)
def test_functions_follow_matlabs_rules(expression, expected):
    np.testing.assert_allclose(evaluate(expression), [expected])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("mean(X, 2)", "not across voxels"),
        ("std(X, 1)", "not across voxels"),
        ("i1(2)", "only whole images"),
        ("i1'", "no place"),
        ("'text'", "no place"),
        ("X(0, :)", "do not fit"),
        ("1 / i1", r"write \./"),
        ("i1" + "+1" * 2000, "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_what_would_mix_voxels_or_has_no_meaning_is_refused(expression, message):
    with pytest.raises(MatlabError, match=message):
        evaluate(expression)
