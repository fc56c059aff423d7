"""Indexing, assignment and the limits of a script."""

import numpy as np
import pytest

from rodentspm.batch.matlab.script import read_variables
from rodentspm.batch.matlab.tokens import MatlabError


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("x = [1 2]; x(4) = 9", [[1, 2, 0, 9]]),
        ("x = [1; 2]; x(4) = 9", [[1], [2], [0], [9]]),
        ("x = [1 2; 3 4]; x(3) = 9", [[1, 9], [3, 4]]),
        ("x = [1 2; 3 4]; x(end+1, :) = 7", [[1, 2], [3, 4], [7, 7]]),
        ("x = zeros(2); x(:, :) = [1 2; 3 4]", [[1, 2], [3, 4]]),
        ("x = [1 2; 3 4]; x = x(:)", [[1], [3], [2], [4]]),
        ("x = 0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("x = ~[0 2] + -2^2", [[-3, -4]]),
    ],
)
def test_matrices_are_indexed_down_their_columns_and_grow(script, expected):
    np.testing.assert_allclose(read_variables(script)["x"], expected)


@pytest.mark.parametrize(
    ("command", "left"), [("clear a", ["b"]), ("clear('a')", ["b"]), ("clear all", []), ("clc", ["a", "b"])]
)
def test_clear_removes_the_variables_that_it_names(command, left):
    assert list(read_variables(f"a = 1; b = 2; {command}")) == left


def test_a_long_sum_and_deep_brackets_are_within_the_limits():
    assert read_variables("x = 1" + "+1" * 200)["x"].item() == 201
    assert read_variables("x = " + "[" * 39 + "1" + "]" * 39)["x"].item() == 1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("x = " + "[" * 40 + "1" + "]" * 40, "nested too deeply"),
        ("x = zeros(1001, 1000)", "too large"),
        ("x = zeros(1000);" + "y = x;" * 30, "builds more values"),
        ("x = [1 2] * [1; 2]", "matrix algebra"),
        ("x = {1}; x(2) = 1", "another kind"),
        ("x = 1:3; x(1:2) = 1:3", "3 values do not fit into 2 places"),
    ],
    ids=["depth", "one value", "all values", "product", "kind", "count"],
)
def test_what_exceeds_a_limit_or_does_not_fit_is_refused(script, message):
    with pytest.raises(MatlabError, match=message):
        read_variables(script)
