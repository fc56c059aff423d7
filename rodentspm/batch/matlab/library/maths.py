"""Arithmetic, sums and simple statistics."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rodentspm.batch.matlab import operators
from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.joining import common_dtype
from rodentspm.batch.matlab.library.arrays import axis_of, with_axis
from rodentspm.batch.matlab.library.calls import Call, function, split_flags
from rodentspm.batch.matlab.values import (
    Value,
    cast,
    flat_numbers,
    is_logical,
    is_vector,
    number_of,
    numbers_of,
    rounded,
    whole_number_of,
)

_TESTS = {"isnan": np.isnan, "isinf": np.isinf, "isfinite": np.isfinite}
_OPERATORS = {
    **{"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^", "mtimes": "*"},
    **{"eq": "==", "ne": "~=", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "and": "&", "or": "|"},
}
# Each with its form that leaves out NaN.
_REDUCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "sum": (np.sum, np.nansum),
    "prod": (np.prod, np.nanprod),
    "mean": (np.mean, np.nanmean),
    "median": (np.median, np.nanmedian),
    "std": (np.std, np.nanstd),
    "var": (np.var, np.nanvar),
}
_ROUNDING = 4 * np.finfo(float).eps  # relative: a quotient this near a whole number leaves no remainder


@function("pi", "eps", "realmax", "realmin")
def _constant(*, call: Call) -> Value:
    double = np.finfo(float)
    return {"pi": np.pi, "eps": double.eps, "realmax": double.max, "realmin": double.tiny}[call.token.word]


@function(*operators.ON_EACH_NUMBER)
def _on_each(value: Value, *, call: Call) -> Value:
    numbers = numbers_of(value)
    result = operators.ON_EACH_NUMBER[call.token.word](numbers)
    if (np.isnan(result) & np.isfinite(numbers)).any():
        raise Unsupported("the result is complex, which is not supported.")
    return cast(result, common_dtype([value]))


@function(*_TESTS)
def _test_each(value: Value, *, call: Call) -> Value:
    return _TESTS[call.token.word](numbers_of(value))


@function("round")
def _round(value: Value, digits: Value | None = None) -> Value:
    scale = 1.0 if digits is None else 10.0 ** whole_number_of(digits)
    return cast(rounded(numbers_of(value) * scale) / scale, common_dtype([value]))


@function("not")
def _not(value: Value) -> Value:
    return operators.prefix("~", value)


@function(*_OPERATORS)
def _operator(left: Value, right: Value, *, call: Call) -> Value:
    return operators.binary(_OPERATORS[call.token.word], left, right)


@function("xor")
def _xor(left: Value, right: Value) -> Value:
    return operators.binary("~=", _not(left), _not(right))


@function("bsxfun")
def _bsxfun(operation: Value, left: Value, right: Value, *, call: Call) -> Value:
    return call.handle(operation).call([left, right], 1)[0]


@function("mod", "rem")
def _remainder(left: Value, right: Value, *, call: Call) -> Value:
    def remainder(dividend: np.ndarray, divisor: np.ndarray) -> np.ndarray:
        if call.token.word == "rem":
            result = np.fmod(dividend, divisor)
        else:
            result = np.where(divisor == 0, dividend, np.mod(dividend, divisor))
        quotient = dividend / divisor
        is_exact = (divisor % 1 != 0) & (np.abs(quotient - rounded(quotient)) <= _ROUNDING * np.abs(quotient))
        return np.where(is_exact, 0.0, result)

    return operators.elementwise(remainder, left, right)


@function("atan2", "hypot")
def _of_two(left: Value, right: Value, *, call: Call) -> Value:
    return operators.elementwise(np.arctan2 if call.token.word == "atan2" else np.hypot, left, right)


def _along(value: Value, dimension: list[Value], flags: set[str]) -> tuple[np.ndarray, int]:
    """Return the numbers and the axis of a reduction. [] is reduced as an empty column."""
    if len(dimension) > 1:
        raise Misuse("it has too many arguments.")
    if "all" in flags or (value.shape == (0, 0) and not dimension):
        return flat_numbers(value)[:, None], 0
    axis = axis_of(value, dimension[0] if dimension else None)
    return with_axis(numbers_of(value), axis), axis


@function(*_REDUCTIONS, "nansum", "nanmean", "nanmedian", "nanstd")
def _reduce(value: Value, *arguments: Value, call: Call) -> Value:
    name = call.token.word.removeprefix("nan")
    rest, flags = split_flags(arguments, "all", "omitnan", "includenan")
    leaves_out_nan = "omitnan" in flags or name != call.token.word
    keywords = {}
    if name in ("std", "var"):
        weight = rest.pop(0) if rest else None
        keywords["ddof"] = 1 - (int(number_of(weight)) if weight is not None and weight.size else 0)
    numbers, axis = _along(value, rest, flags)
    if keywords and numbers.shape[axis] == 1:
        keywords["ddof"] = 0
    spend(10 * value.size / ELEMENTS_PER_OPERATION)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a mean of nothing is NaN
        result = _REDUCTIONS[name][leaves_out_nan](numbers, axis=axis, keepdims=True, **keywords)
    return cast(result, common_dtype([value])) if name in ("sum", "prod") else result


@function("any", "all")
def _any_or_all(value: Value, *arguments: Value, call: Call) -> Value:
    numbers, axis = _along(value, *split_flags(arguments, "all"))
    if call.token.word == "any":
        return ((numbers != 0) & ~np.isnan(numbers)).any(axis, keepdims=True)
    return (numbers != 0).all(axis, keepdims=True)


@function("nnz")
def _nnz(value: Value) -> Value:
    return int(np.count_nonzero(numbers_of(value)))


@function("max", "min")
def _extreme(value: Value, other: Value | None = None, *arguments: Value, call: Call) -> Any:
    pick = np.fmax if call.token.word == "max" else np.fmin
    if other is not None and not arguments:
        return operators.elementwise(pick, value, other)
    numbers, axis = _along(value, *split_flags(arguments, "all", "omitnan"))
    if not numbers.shape[axis]:
        return (np.zeros(value.shape), np.zeros(value.shape))
    extreme = pick.reduce(numbers, axis, keepdims=True)
    place = np.argmax(numbers == extreme, axis, keepdims=True) + 1.0
    return cast(extreme, value.dtype if is_logical(value) else common_dtype([value])), place


@function("cumsum", "cumprod")
def _cumulate(value: Value, dimension: Value | None = None, *, call: Call) -> Value:
    axis = axis_of(value, dimension)
    cumulate = np.cumsum if call.token.word == "cumsum" else np.cumprod
    return cast(cumulate(with_axis(numbers_of(value), axis), axis), common_dtype([value]))


@function("diff")
def _diff(value: Value, order: Value | None = None, dimension: Value | None = None) -> Value:
    times = whole_number_of(order) if order is not None and order.size else 1
    if value.size == 1:
        return np.zeros((0, 0))
    spend(times * (1 + value.size / ELEMENTS_PER_OPERATION))
    return cast(np.diff(numbers_of(value), times, axis_of(value, dimension)), common_dtype([value]))


@function("mode")
def _mode(value: Value) -> Value:
    numbers, counts = np.unique(_vector(value), return_counts=True, equal_nan=False)
    return numbers[counts.argmax()]


@function("zscore")
def _zscore(value: Value) -> Value:
    if not value.size:
        return value
    numbers, axis = _along(value, [], set())
    spread = numbers.std(axis, ddof=int(numbers.shape[axis] > 1), keepdims=True)
    return (numbers - numbers.mean(axis, keepdims=True)) / np.where(spread == 0, 1, spread)


def _vector(value: Value) -> np.ndarray:
    if not is_vector(value.shape):
        raise Unsupported("it is supported only for vectors.")
    spend(20 * value.size / ELEMENTS_PER_OPERATION)
    return flat_numbers(value)


@function("trapz")
def _trapz(first: Value, second: Value | None = None) -> Value:
    if second is None:
        return np.trapezoid(_vector(first))
    if first.size == 1:
        return np.trapezoid(_vector(second), dx=number_of(first))
    return np.trapezoid(_vector(second), _vector(first))


@function("prctile")
def _prctile(value: Value, percents: Value) -> Value:
    numbers = _vector(value)
    return np.percentile(numbers[~np.isnan(numbers)], numbers_of(percents), method="hazen")


@function("corrcoef")
def _corrcoef(first: Value, second: Value) -> Value:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a single pair gives NaN
        return np.corrcoef(_vector(first), _vector(second))


@function("interp1")
def _interp1(places: Value, values: Value, wanted: Value) -> Value:
    order = np.argsort(_vector(places))
    return np.interp(numbers_of(wanted), _vector(places)[order], _vector(values)[order], np.nan, np.nan)


@function("dot")
def _dot(left: Value, right: Value) -> Value:
    return _vector(left) @ _vector(right)


@function("inv", "pinv", "det", "rank", "norm")
def _linear_algebra(value: Value, *, call: Call) -> Value:
    matrix = numbers_of(value)
    spend(matrix.size * min(matrix.shape) / ELEMENTS_PER_OPERATION)
    if matrix.ndim > 2 or not np.isfinite(matrix).all():
        raise Unsupported("it is supported only for a matrix of finite numbers.")
    match call.token.word:
        case "inv":
            operators.require_full_rank(matrix)
            return np.linalg.inv(matrix)
        case "pinv":
            return np.linalg.pinv(matrix)
        case "det":
            return np.linalg.det(matrix)
        case "rank":
            return int(np.linalg.matrix_rank(matrix))
    return np.linalg.norm(matrix, 2)
