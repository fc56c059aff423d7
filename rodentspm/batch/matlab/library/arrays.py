"""Making, measuring and rearranging arrays."""

from itertools import combinations
from math import comb, prod
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rodentspm.batch.matlab import operators
from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse
from rodentspm.batch.matlab.indexing import folded_shape, positions
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.calls import Call, function, split_flags
from rodentspm.batch.matlab.library.classes import NUMERIC_CLASSES
from rodentspm.batch.matlab.values import (
    Cell,
    Container,
    Map,
    Shape,
    Strings,
    Value,
    array_of,
    cast,
    empty,
    flat_numbers,
    is_vector,
    like,
    number_of,
    numbers_of,
    whole_number_of,
)

_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "inf": np.inf, "nan": np.nan}
_MOST_DIMENSIONS = 16  # far more than images have, and fewer than numpy's limit


def shape_from(sizes: Any) -> Shape:
    """Read a shape from the arguments of `zeros` and its like: (), (n), (m, n, ...) or ([m n ...])."""
    lengths = [number for size in sizes for number in (flat_numbers(size).tolist() or [0.0])]
    if len(lengths) > _MOST_DIMENSIONS or not all(length.is_integer() for length in lengths):
        raise Misuse("a size is a few whole numbers.")
    shape = tuple(max(int(length), 0) for length in lengths or [1])
    require_size(max(shape))
    return shape * 2 if len(shape) == 1 else shape


def axis_of(value: Value, dimension: Value | None) -> int:
    """Return the axis to work along: `dimension` if it is given, else the first whose length is not 1."""
    if dimension is None:
        return next((axis for axis, length in enumerate(value.shape) if length != 1), 0)
    if not 1 <= whole_number_of(dimension) <= _MOST_DIMENSIONS:
        raise Misuse("a dimension is a small whole number from 1.")
    return whole_number_of(dimension) - 1


def with_axis(array: np.ndarray, axis: int) -> np.ndarray:
    """Give an array trailing dimensions of length 1, until it has this axis."""
    return array.reshape(array.shape + (1,) * (axis + 1 - array.ndim))


@function("zeros", "ones", "true", "false", "Inf", "inf", "NaN", "nan")
def _filled(*arguments: Value, call: Call) -> Value:
    sizes, class_names = split_flags(arguments, *NUMERIC_CLASSES)
    shape = shape_from(sizes)
    require_size(prod(shape))
    filled = np.full(shape, _FILLS[call.token.word.lower()])
    return cast(filled, NUMERIC_CLASSES[class_names.pop()]) if class_names else filled


@function("eye")
def _eye(*sizes: Value) -> Value:
    rows, columns = shape_from(sizes)
    require_size(rows * columns)
    return np.eye(rows, columns)


@function("cell", "strings")
def _blank_container(*sizes: Value, call: Call) -> Value:
    shape = shape_from(sizes) if sizes or call.token.word == "strings" else (0, 0)
    require_size(prod(shape), cells=True)
    items = np.empty(shape, object)
    items.fill(empty() if call.token.word == "cell" else "")
    return Cell(items) if call.token.word == "cell" else Strings(items)


@function("linspace")
def _linspace(first: Value, last: Value, count: Value | None = None) -> Value:
    length = 100 if count is None else int(number_of(count))
    require_size(length)
    return np.linspace(number_of(first), number_of(last), length) if length != 1 else number_of(last)


@function("colon")
def _colon(first: Value, second: Value, *last: Value) -> Value:
    return operators.make_range([first, second, *last])


@function("size")
def _size(value: Value, dimensions: Value | None = None, *, call: Call) -> Any:
    shape: Shape = value.shape
    if dimensions is not None:
        shape = tuple(shape[axis] if axis < len(shape) else 1 for axis in positions(dimensions, 0))
    if call.output_count > 1:
        return tuple(map(int, folded_shape(shape, call.output_count)))
    return np.array(shape, float)


_MEASURES = {
    "numel": lambda value: value.size,
    "length": lambda value: max(value.shape) if value.size else 0,
    "ndims": lambda value: len(value.shape),
    "height": lambda value: value.shape[0],
    "width": lambda value: value.shape[1],
    "isempty": lambda value: not value.size,
    "isscalar": lambda value: value.size == 1 and not isinstance(value, Map),
    "isvector": lambda value: is_vector(value.shape),
    "isrow": lambda value: value.shape == (1, value.size),
    "iscolumn": lambda value: value.shape == (value.size, 1),
    "ismatrix": lambda value: len(value.shape) == 2,
}


@function(*_MEASURES)
def _measure(value: Value, *, call: Call) -> Value:
    return _MEASURES[call.token.word](value)


@function("repmat")
def _repmat(value: Value, *counts: Value) -> Value:
    repeats = shape_from(counts)
    require_size(value.size * prod(repeats), cells=isinstance(value, Container))
    array = with_axis(array_of(value), len(repeats) - 1)
    if not prod(repeats) or not value.size:
        lengths = zip(array.shape, folded_shape(repeats, array.ndim), strict=True)
        return like(value, np.empty([length * count for length, count in lengths], array.dtype))
    return like(value, np.tile(array, folded_shape(repeats, array.ndim)))


@function("repelem")
def _repelem(value: Value, *counts: Value) -> Value:
    array = array_of(value)
    if len(counts) == 1 and not is_vector(value.shape):
        raise Misuse("a matrix needs a count for each dimension.")
    axes = [int(value.shape[0] == 1)] if len(counts) == 1 else range(len(counts))
    for axis, count in zip(axes, counts, strict=True):
        repeats = flat_numbers(count)
        require_size(array.size * repeats.max(), cells=isinstance(value, Container))
        array = np.repeat(array, repeats.astype(int), axis)
    return like(value, array)


@function("reshape")
def _reshape(value: Value, *sizes: Value) -> Value:
    if sum(size.size for size in sizes) > _MOST_DIMENSIONS:
        raise Misuse("a size is a few whole numbers.")
    shape = [int(length) for size in sizes for length in (flat_numbers(size) if size.size else [-1])]
    known = prod(length for length in shape if length >= 0)
    if value.size != known and (-1 not in shape or not known or value.size % known):
        raise Misuse(f"{value.size} elements do not fill that shape.")
    return like(value, array_of(value).reshape(shape, order="F"))


@function("permute")
def _permute(value: Value, order: Value) -> Value:
    axes = positions(order, 0)
    return like(value, with_axis(array_of(value), axes.size - 1).transpose(axes))


@function("squeeze")
def _squeeze(value: Value) -> Value:
    if len(value.shape) == 2:
        return value
    lengths = [length for length in value.shape if length != 1]
    return like(value, array_of(value).reshape(lengths + [1] * (2 - len(lengths))))


@function("transpose", "ctranspose")
def _transpose(value: Value) -> Value:
    return operators.transpose(value)


@function("horzcat", "vertcat")
def _join(*values: Value, call: Call) -> Value:
    return concatenate(list(values), axis=int(call.token.word == "horzcat"))


@function("cat")
def _cat(dimension: Value, *values: Value) -> Value:
    return concatenate(list(values), axis_of(dimension, dimension))


@function("flip", "fliplr", "flipud")
def _flip(value: Value, dimension: Value | None = None, *, call: Call) -> Value:
    axis = {"flipud": 0, "fliplr": 1}.get(call.token.word, axis_of(value, dimension))
    return like(value, np.flip(with_axis(array_of(value), axis), axis))


@function("circshift")
def _circshift(value: Value, shifts: Value, dimension: Value | None = None) -> Value:
    steps = flat_numbers(shifts).astype(int).tolist()
    axes = [axis_of(value, dimension)] if len(steps) == 1 else list(range(len(steps)))
    return like(value, np.roll(with_axis(array_of(value), max(axes)), steps, axes))


@function("kron")
def _kron(left: Value, right: Value) -> Value:
    require_size(left.size * right.size)
    return np.kron(numbers_of(left), numbers_of(right))


@function("diag")
def _diag(value: Value, offset: Value | None = None) -> Value:
    shift = 0 if offset is None else whole_number_of(offset)
    if not is_vector(value.shape):
        return np.diagonal(numbers_of(value), shift)[:, None]
    require_size((value.size + abs(shift)) ** 2)
    return np.diag(flat_numbers(value), shift)


@function("blkdiag")
def _blkdiag(*blocks: Value) -> Value:
    require_size(sum(block.shape[0] for block in blocks) * sum(block.shape[1] for block in blocks))
    return block_diag(*map(numbers_of, blocks))


@function("tril", "triu")
def _triangle(value: np.ndarray, offset: Value | None = None, *, call: Call) -> Value:
    triangle = np.tril if call.token.word == "tril" else np.triu
    return cast(triangle(numbers_of(value), 0 if offset is None else whole_number_of(offset)), value.dtype)


@function("find")
def _find(value: Value, *arguments: Value, call: Call) -> Any:
    limit, direction = split_flags(arguments, "first", "last")
    found = np.flatnonzero(flat_numbers(value))
    if limit:
        count = whole_number_of(limit[0])
        found = found[-count:] if "last" in direction else found[:count]
    shape = (1, found.size) if value.shape == (1, value.size) else (found.size, 1)
    if value.shape == (0, 0) or (value.size == 1 and not found.size):
        shape = (0, 0)
    if call.output_count < 2:
        return found.reshape(shape) + 1.0
    columns, rows = np.divmod(found.reshape(shape), max(value.shape[0], 1))
    return rows + 1.0, columns + 1.0, value.ravel(order="F")[found].reshape(shape)


@function("sub2ind")
def _sub2ind(size: Value, *subscripts: Value) -> Value:
    shape = folded_shape(shape_from([size]), len(subscripts))
    linear = np.ravel_multi_index([positions(subscript, 0) for subscript in subscripts], shape, order="F")
    return np.reshape(linear, subscripts[0].shape, order="F") + 1.0


@function("ind2sub")
def _ind2sub(size: Value, linear: Value, *, call: Call) -> Any:
    shape = folded_shape(shape_from([size]), max(call.output_count, 1))
    subscripts = np.unravel_index(positions(linear, 0), shape, order="F")
    return tuple(subscript.reshape(linear.shape, order="F") + 1.0 for subscript in subscripts)


@function("ndgrid", "meshgrid")
def _grid(*vectors: Value, call: Call) -> Any:
    if len(vectors) == 1:
        vectors *= max(call.output_count, 2)
    require_size(prod(vector.size for vector in vectors) * len(vectors))
    return tuple(
        np.meshgrid(*map(flat_numbers, vectors), indexing="ij" if call.token.word == "ndgrid" else "xy")
    )


@function("nchoosek")
def _nchoosek(items: Value, chosen: Value) -> Value:
    count = whole_number_of(chosen)
    total = whole_number_of(items) if items.size == 1 else items.size
    spend(total)
    if items.size == 1:
        return float(comb(total, count))
    require_size(comb(total, count) * count, cells=True)
    spend(comb(total, count) / 10)
    return np.array(list(combinations(flat_numbers(items), count))).reshape(-1, count)
