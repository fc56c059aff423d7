"""Joining values, as MATLAB's square brackets do."""

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import number_as_text
from rodentspm.batch.matlab.values import (
    CHAR,
    COLUMN,
    Cell,
    Container,
    Strings,
    Struct,
    Value,
    array_of,
    cast,
    cell,
    char_matrix,
    class_of,
    empty,
    flat_numbers,
    is_char,
    is_logical,
    like,
    plain,
    rows_of,
    strings,
    texts_of,
)


def concatenate(values: list[Value], axis: int) -> Value:
    """Join values as [a; b] does for axis 0, and as [a, b] does for axis 1. Empty values are passed over."""
    if len(values) < 2:
        return values[0] if values else empty()
    values = _of_one_class([plain(value) for value in values])
    filled = [value for value in values if value.size] or _empties_that_count(values, axis)
    require_size(sum(value.size for value in filled), cells=isinstance(filled[0], Container))
    if is_char(filled[0]) and axis == 0 and len({value.shape[1] for value in filled}) > 1:
        return char_matrix([row for value in filled for row in rows_of(value)])
    dimensions = max(axis + 1, *(len(value.shape) for value in filled))
    arrays = [
        array_of(value).reshape(value.shape + (1,) * (dimensions - len(value.shape))) for value in filled
    ]
    if len({array.shape[:axis] + array.shape[axis + 1 :] for array in arrays}) > 1:
        raise Misuse("the rows differ in length." if axis == 0 else "the parts differ in height.")
    return like(values[0], np.concatenate(arrays, axis))


def _empties_that_count(values: list[Value], axis: int) -> list[Value]:
    """Choose among empty values those that give the result its shape."""
    shaped = [value for value in values if any(value.shape)] or values[:1]
    other_lengths = {value.shape[:axis] + value.shape[axis + 1 :] for value in shaped}
    return shaped if len(other_lengths) == 1 else shaped[:1]


def _of_one_class(values: list[Value]) -> list[Value]:
    """Convert values to the class that they have once they are joined."""
    kinds = set(map(type, values))
    if Strings in kinds:
        return [as_strings(value) for value in values]
    if Cell in kinds:
        return [_as_cell(value) for value in values]
    if Struct in kinds:
        return _with_common_fields(values)
    if kinds != {np.ndarray}:
        odd = next(value for value in values if not isinstance(value, np.ndarray))
        raise Unsupported(f"a {class_of(odd)} cannot be joined with others. Use curly brackets.")
    dtype = CHAR if any(map(is_char, values)) else common_dtype(values)
    if all(map(is_logical, values)):
        return values
    return [cast(value, dtype) for value in values]


def common_dtype(values: list[np.ndarray]) -> np.dtype:
    """Return the class of a calculation on arrays: an integer's, else single, else double."""
    for value in values:
        if value.dtype.kind in "iu":
            return value.dtype
    return np.dtype(np.float32 if any(value.dtype == np.float32 for value in values) else float)


def _as_cell(value: Value) -> Cell:
    if isinstance(value, Cell):
        return value
    return cell([value]) if value.size else cell([], (0, 0))


def _with_common_fields(values: list[Value]) -> list[Value]:
    if any(value.size and not isinstance(value, Struct) for value in values):
        raise Misuse("structs cannot be joined with numbers or text.")
    parts = [value for value in values if isinstance(value, Struct)]
    return [parts[0].with_fields(name for part in parts for name in part.fields), *parts[1:]]


def as_strings(value: Value) -> Strings:
    """Convert text, numbers or a cell array of text to a string array, as MATLAB's `string` does."""
    if isinstance(value, Strings):
        return value
    if is_char(value):
        return strings(rows_of(value) or [""], COLUMN)
    if isinstance(value, Cell):
        return strings([texts_of(as_strings(item))[0] for item in value.contents()], value.shape)
    spend(value.size)
    if is_logical(value):
        return strings(["true" if number else "false" for number in flat_numbers(value)], value.shape)
    return strings(map(number_as_text, flat_numbers(value)), value.shape)
