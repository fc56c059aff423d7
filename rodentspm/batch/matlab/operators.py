"""MATLAB's operators, and its tests of equality."""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.joining import as_strings, common_dtype
from rodentspm.batch.matlab.values import (
    Cell,
    Strings,
    Struct,
    Value,
    array_of,
    cast,
    described,
    elements_of,
    is_char,
    like,
    numbers_of,
    plain,
    single_struct,
)

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "\\": lambda left, right: right / left,
    "^": np.power,
}
# The functions of one number, which scripts and ImCalc's expressions share.
ON_EACH_NUMBER: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "fix": np.trunc,
    "real": np.real,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "atanh": np.arctanh,
    "deg2rad": np.deg2rad,
    "rad2deg": np.rad2deg,
}
_COMPARISONS = {
    "==": operator.eq,
    "~=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LOGIC = {"&": np.logical_and, "|": np.logical_or}
_RANGE_TOLERANCE = 1e-10  # steps: rounding must not cost a range such as 0:0.1:0.3 its last value


def is_matrix_algebra(symbol: str, left: np.ndarray, right: np.ndarray) -> bool:
    """Tell whether MATLAB would take `left symbol right` as matrix algebra, and not element by element."""
    if symbol == "*":
        return left.size != 1 and right.size != 1
    if symbol == "/":
        return right.size != 1
    if symbol == "\\":
        return left.size != 1
    if symbol == "^":
        return left.size != 1 or right.size != 1
    return False


def aligned(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give two arrays as many dimensions, so that numpy expands a length of 1 as MATLAB does."""
    if left.shape == right.shape:
        return left, right
    dimensions = max(left.ndim, right.ndim)
    first, second = (array.reshape(array.shape + (1,) * (dimensions - array.ndim)) for array in (left, right))
    pairs: list[tuple[int, int]] = list(zip(first.shape, second.shape, strict=True))
    if any(one != other and 1 not in (one, other) for one, other in pairs):
        sizes = [" x ".join(map(str, array.shape)) for array in (left, right)]
        raise Misuse(f"the two sides differ in size: {sizes[0]} and {sizes[1]}.")
    require_size(prod(other if one == 1 else one for one, other in pairs))
    return first, second


def elementwise(function: Callable[..., Any], left: Value, right: Value) -> np.ndarray:
    """Apply a function of two doubles to each pair of elements, and give the result MATLAB's class."""
    return cast(function(*aligned(numbers_of(left), numbers_of(right))), common_dtype([left, right]))


def binary(symbol: str, left: Value, right: Value) -> Value:
    """Return `left symbol right`."""
    if isinstance(left, Strings) or isinstance(right, Strings):
        return _on_strings(symbol, as_strings(left), as_strings(right))
    if is_char(left) and is_char(right):
        left, right = plain(left), plain(right)
    first, second = numbers_of(left), numbers_of(right)
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](*aligned(first, second))
    if symbol in _LOGIC:
        return _LOGIC[symbol](*aligned(cast(first, bool), cast(second, bool)))
    if is_matrix_algebra(symbol, first, second):
        return cast(_matrix_algebra(symbol, first, second), common_dtype([left, right]))
    if symbol.endswith("^"):
        base, exponent = aligned(first, second)
        if ((base < 0) & (exponent % 1 > 0)).any():
            raise Unsupported("the result is complex, which is not supported.")
    return elementwise(_ARITHMETIC[symbol.removeprefix(".")], left, right)


def _on_strings(symbol: str, left: Strings, right: Strings) -> Value:
    first, second = aligned(left.items, right.items)
    count = np.broadcast(first, second).size
    require_size(count, cells=True)
    letters = count * sum(max(map(len, side.contents()), default=0) for side in (left, right))
    spend(count / 10 + letters / 200)
    if symbol == "+":
        require_size(letters)
        return Strings(first + second)
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](first, second)
    raise Misuse("strings can only be joined with +, or compared.")


def _matrix_algebra(symbol: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.ndim > 2 or right.ndim > 2 or symbol == "^":
        raise Unsupported(f"this is matrix algebra. For each element on its own, write .{symbol}")
    if symbol == "/":
        return _matrix_algebra("\\", right.T, left.T).T
    inner = left.shape[1] if symbol == "*" else len(left)
    if inner != len(right):
        raise Misuse(f"the matrices do not fit. For each element on its own, write .{symbol}")
    require_size((len(left) if symbol == "*" else left.shape[1]) * right.shape[1])
    if symbol == "*":
        spend(left.size * right.shape[1] / ELEMENTS_PER_OPERATION / 10)
        return left @ right
    require_full_rank(left)
    spend(left.size * right.shape[1] / ELEMENTS_PER_OPERATION)
    return np.linalg.solve(left, right) if len(left) == left.shape[1] else np.linalg.lstsq(left, right)[0]


def require_full_rank(matrix: np.ndarray) -> None:
    """Refuse a matrix for which MATLAB's solution is one of many, and so could not be matched."""
    spend(matrix.size * min(matrix.shape) / ELEMENTS_PER_OPERATION)
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise Unsupported("the matrix is singular, or holds NaN.")


def prefix(symbol: str, operand: Value) -> np.ndarray:
    """Return -operand, +operand or ~operand."""
    numbers = numbers_of(operand)
    if symbol == "~":
        return ~cast(numbers, bool)
    # Unlike -numbers, this makes no negative zero.
    return cast(0 - numbers if symbol == "-" else numbers, common_dtype([operand]))


def transpose(value: Value) -> Value:
    """Return value'."""
    if len(value.shape) > 2:
        raise Misuse(f"{described(value)} cannot be transposed.")
    return like(value, array_of(value).T)


def make_range(operands: list[Value]) -> np.ndarray:
    """Return the row `first:last` or `first:step:last`. Only the first element of each counts."""
    if not all(operand.size for operand in operands):
        return np.zeros((1, 0))
    if any(is_char(operand) and not operand.flat[0].isascii() for operand in operands):
        raise Misuse("a range takes numbers or letters.")
    first, *steps, last = (float(numbers_of(operand).flat[0]) for operand in operands)
    step = steps[0] if steps else 1.0
    count = max(np.floor((last - first) / step + _RANGE_TOLERANCE) + 1, 0) if step else 0
    require_size(count)
    row = first + step * np.arange(count, dtype=float)[None]
    row = np.minimum(row, last) if step > 0 else np.maximum(row, last)
    return cast(row, operands[0].dtype) if is_char(operands[0]) and is_char(operands[-1]) else row


def are_equal(left: Value, right: Value) -> bool:
    """Tell whether two values have the same size and contents, as `isequal` does."""
    spend(1 + left.size / ELEMENTS_PER_OPERATION)
    left, right = plain(left), plain(right)
    if isinstance(left, Strings) or isinstance(right, Strings):
        return as_strings(left).items.tolist() == as_strings(right).items.tolist()
    if type(left) is not type(right):
        return False
    if is_char(left) and is_char(right) and not left.size and not right.size:
        return True
    if left.shape != right.shape:
        return False
    if isinstance(left, Cell):
        return all(map(are_equal, left.contents(), right.contents()))
    if isinstance(left, Struct):
        return set(left.fields) == set(right.fields) and all(
            map(_structs_are_equal, elements_of(left), elements_of(right))
        )
    return np.array_equal(numbers_of(array_of(left)), numbers_of(right))


def _structs_are_equal(left: Struct, right: Struct) -> bool:
    others = single_struct(right)
    return all(are_equal(value, others[name]) for name, value in single_struct(left).items())
