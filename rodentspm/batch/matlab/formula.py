"""ImCalc's expressions: MATLAB's arithmetic on images, evaluated from a parsed tree.

An image is a row of shape (1, voxels), and the data matrix X has a row for each image. Every operation works
on each voxel by itself, so that ImCalc can evaluate a large image in pieces.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rodentspm.batch.matlab.budget import require_size
from rodentspm.batch.matlab.errors import MatlabError, Unsupported
from rodentspm.batch.matlab.operators import ON_EACH_NUMBER, is_matrix_algebra
from rodentspm.batch.matlab.syntax import Node
from rodentspm.batch.matlab.tokens import number_value
from rodentspm.batch.matlab.values import rounded

# Elements: a variable this large may hold voxels, so its single elements cannot be selected.
_SMALLEST_IMAGE = 1000
_RANGE_TOLERANCE = 1e-9  # added to a range's last value, which np.arange would leave out
_SMALLEST_STEP = 1e-300  # stands for a step of 0 when a range's values are counted, to avoid dividing by 0

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
# MATLAB's named numbers.
_CONSTANTS = {
    "pi": np.pi,
    "eps": np.finfo(float).eps,
    "NaN": np.nan,
    "nan": np.nan,
    "Inf": np.inf,
    "inf": np.inf,
    "true": 1,
    "false": 0,
}
_UNARY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ON_EACH_NUMBER,
    "round": rounded,
    "isnan": np.isnan,
    "isinf": np.isinf,
    "isfinite": np.isfinite,
    "not": np.logical_not,
    "logical": lambda x: x != 0,
    "double": np.asarray,
    "single": np.float32,
}
_BINARY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "max": np.fmax,
    "min": np.fmin,
    "rem": np.fmod,
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)),  # MATLAB's mod(x, 0) is x
    "power": np.power,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "and": np.logical_and,
    "or": np.logical_or,
    "xor": np.logical_xor,
}
# These combine the rows of X into one image.
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "sum": np.sum,
    "median": np.median,
    "prod": np.prod,
    "any": np.any,
    "all": np.all,
    "nanmean": np.nanmean,
    "nansum": np.nansum,
    "max": np.fmax.reduce,
    "min": np.fmin.reduce,
    "std": partial(np.std, ddof=1),  # MATLAB divides by n - 1
    "var": partial(np.var, ddof=1),
}


def evaluate_formula(tree: Node, variables: Mapping[str, np.ndarray], voxels: int) -> np.ndarray:
    """Evaluate a parsed expression into a matrix of floats. A fault raises MatlabError.

    `variables` has the images and any other matrices by name, and each image has `voxels` columns.
    """
    with np.errstate(all="ignore"):
        return _Evaluator(variables, voxels).evaluate(tree)


class _Evaluator:
    """The variables of one expression, and a method to evaluate each kind of node."""

    def __init__(self, variables: Mapping[str, np.ndarray], voxels: int) -> None:
        self._variables = variables
        self._voxels = voxels

    def evaluate(self, node: Node) -> np.ndarray:
        """Return a node's value as a matrix of floats, from the method `_evaluate_KIND` for its kind."""
        evaluate_kind = getattr(self, f"_evaluate_{node.kind}", self._refuse)
        try:
            return np.atleast_2d(np.asarray(evaluate_kind(node), float))
        except (LookupError, TypeError, Unsupported, ValueError):
            raise MatlabError(node.token, "the values here do not fit together.") from None
        except RecursionError:
            raise MatlabError(node.token, "the expression is too long.") from None

    def _refuse(self, node: Node) -> NoReturn:
        """Refuse a node such as text or a field. A fault in one of its children is reported first."""
        for child in node.children:
            self.evaluate(child)
        raise _misplaced(node)

    def _evaluate_number(self, node: Node) -> float:
        return number_value(node.token)

    def _evaluate_name(self, node: Node) -> Any:
        name = node.token.word
        if name in self._variables:
            return self._variables[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        raise MatlabError(node.token, f"there is no such variable. There are {', '.join(self._variables)}.")

    def _evaluate_matrix(self, node: Node) -> np.ndarray:
        blocks = []
        for row in node.children:
            blocks.append([self.evaluate(child) for child in row.children])
        return np.block(blocks) if blocks else np.zeros((0, 0))

    def _evaluate_prefix(self, node: Node) -> np.ndarray:
        operand = self.evaluate(node.children[0])
        if node.token.word == "-":
            return -operand
        if node.token.word == "~":
            return operand == 0
        return operand

    def _evaluate_transpose(self, node: Node) -> np.ndarray:
        """Transpose a matrix of weights, but no image, whose voxels must stay in the columns."""
        operand = self.evaluate(node.children[0])
        if operand.shape[1] == self._voxels:
            raise _misplaced(node)
        return operand.T

    def _evaluate_range(self, node: Node) -> np.ndarray:
        """Evaluate `first:last` or `first:step:last`."""
        operands = [self.evaluate(child) for child in node.children]
        first = operands[0].item()
        last = operands[-1].item()
        step = operands[1].item() if len(operands) == 3 else 1
        require_size(abs(last - first) / (abs(step) or _SMALLEST_STEP))
        return np.arange(first, last + np.copysign(_RANGE_TOLERANCE, step), step)

    def _evaluate_binary(self, node: Node) -> np.ndarray:
        """Apply an operator to each voxel. The only matrix algebra is a product, such as weights times X."""
        operator = node.token.word
        left = self.evaluate(node.children[0])
        right = self.evaluate(node.children[1])
        if not is_matrix_algebra(operator, left, right):
            return _OPERATORS[operator.removeprefix(".")](left, right)
        if operator == "*" and left.shape[1] == len(right):
            return np.einsum("ai,in->an", left, right)
        raise MatlabError(
            node.token, f"this is matrix algebra in MATLAB. For each voxel on its own, write .{operator}"
        )

    def _evaluate_index(self, node: Node) -> Any:
        """Evaluate `name(...)`, which selects from a variable or else calls a function."""
        name, *arguments = node.children
        if name.kind != "name" or node.token.word != "(":
            self._refuse(node)
        if name.token.word in self._variables:
            return self._select(name, arguments)
        return self._call(name, arguments)

    def _select(self, name: Node, subscripts: list[Node]) -> np.ndarray:
        """Select whole rows of a variable, as in X(2,:), or elements of a variable that is no image."""
        variable = self._variables[name.token.word]
        if len(subscripts) == 2 and subscripts[1].kind == "colon":
            if subscripts[0].kind == "colon":
                return variable[:]
            return variable[_zero_based(self.evaluate(subscripts[0]))]
        may_be_image = variable.size >= _SMALLEST_IMAGE or name.token.word.startswith(("i", "X"))
        if len(subscripts) == 1 and subscripts[0].kind != "colon" and not may_be_image:
            return variable.ravel(order="F")[_zero_based(self.evaluate(subscripts[0]))]
        raise MatlabError(name.token, "only whole images can be selected, as in X(2,:).")

    def _call(self, name: Node, arguments: list[Node]) -> Any:
        """Call a function on each voxel, or across the images."""
        function = name.token.word
        if function not in {*_UNARY_FUNCTIONS, *_BINARY_FUNCTIONS, *_REDUCTIONS}:
            raise MatlabError(name.token, "this function is not supported. The manual lists those that are.")
        values = [self.evaluate(argument) for argument in arguments]
        if function in _UNARY_FUNCTIONS and len(values) == 1:
            return _UNARY_FUNCTIONS[function](values[0])
        if function in _BINARY_FUNCTIONS and len(values) == 2:
            return _BINARY_FUNCTIONS[function](*values)
        if function in _REDUCTIONS and values and _reduces_across_images(function, values):
            return _REDUCTIONS[function](values[0], axis=0)
        raise MatlabError(
            name.token,
            f"it works on each voxel, or across the images as in {function}(X), but not across voxels.",
        )


def _reduces_across_images(function: str, arguments: list[np.ndarray]) -> bool:
    """Tell whether MATLAB would run a reduction with these arguments down the columns of the first."""
    if function in ("max", "min"):
        down_the_columns = [[], [1]]  # max(X, [], 1)
    elif function in ("std", "var"):
        down_the_columns = [[0], [1]]  # std(X, 0, 1)
    else:
        down_the_columns = [[1]]  # mean(X, 1)
    matrix, *options = arguments
    given = [option.ravel().tolist() for option in options]
    if given == down_the_columns:
        return True
    # With the dimension left out, MATLAB reduces a single row along its length, which is across voxels.
    return len(matrix) > 1 and given == down_the_columns[: len(given)]


def _zero_based(indices: np.ndarray) -> np.ndarray:
    """Turn MATLAB's indices, which are whole numbers from 1, into Python's."""
    if (indices < 1).any() or (indices % 1).any():
        raise IndexError
    return indices.ravel().astype(int) - 1


def _misplaced(node: Node) -> MatlabError:
    """Make the error for a construct that ImCalc does not take."""
    return MatlabError(node.token, "this has no place in an expression.")
