"""Reading and replacing a part of a MATLAB value. Nothing is changed in place; misuse raises ValueError."""

from typing import Any

import numpy as np

from rodentspm.batch.matlab.builtins import require_size, size_of
from rodentspm.support.mat_values import Structs, cell, elements, empty, is_cell, is_numeric

Subscripts = list[np.ndarray]  # counted from 0: one for a linear index, two for rows and columns


def shape_of(value: Any) -> tuple[int, ...]:
    """Rows and columns."""
    return value.shape if isinstance(value, np.ndarray) else (1, size_of(value))


def one_struct(value: Any) -> dict[str, Any]:
    """The fields of a single struct. An empty value has none yet."""
    items = elements(value) if size_of(value) else [{}]
    if len(items) > 1 or not isinstance(items[0], dict):
        raise ValueError("what comes before the dot is not one struct.")
    return items[0]


def select(value: Any, subscripts: Subscripts, *, contents: bool, or_empty: bool = False) -> Any:
    """`value(subscripts)`, or `value{subscripts}` for `contents`. Beyond its end lies [] if `or_empty`."""
    if contents and size_of(value) and not is_cell(value):
        raise ValueError("curly brackets select from a cell array, which this is not.")
    array = _as_array(value)
    limits = array.shape if len(subscripts) == 2 else (array.size,)
    if any((index >= limit).any() for index, limit in zip(subscripts, limits, strict=True)):
        if or_empty:
            return empty()
        raise ValueError("the index lies beyond the end.")
    if len(subscripts) == 2:
        require_size(subscripts[0].size * subscripts[1].size)
        part = array[np.ix_(*subscripts)]
    else:
        part = array.ravel(order="F")[subscripts[0]].reshape((1, -1) if len(array) == 1 else (-1, 1))
    if contents:
        return _only(part)
    return Structs(elements(part)) if isinstance(value, dict | Structs) else part


def replace(value: Any, subscripts: Subscripts, part: Any, *, contents: bool) -> Any:
    """A copy of `value` after `value(subscripts) = part`, or the same with curly brackets."""
    structs = not contents and isinstance(part, dict | Structs)
    new = cell([part]) if contents else _as_array(part)
    array = _as_array(value) if size_of(value) else np.empty((0, 0), new.dtype)
    if size_of(value) and (array.dtype != new.dtype or structs != isinstance(value, dict | Structs)):
        raise ValueError("the new value is of another kind than the rest. Check the brackets.")
    count = int(np.prod([index.size for index in subscripts]))
    if not count or new.size not in (1, count):
        raise ValueError(f"{new.size} values do not fit into {count} places.")
    if len(subscripts) == 2:
        rows, columns = np.meshgrid(*subscripts, sparse=True)
    elif min(array.shape) > 1:
        columns, rows = np.divmod(subscripts[0], len(array))
    else:
        rows, columns = (subscripts[0], np.array(0))[:: 1 if len(array) > 1 else -1]
    shape = (max(len(array), int(rows.max()) + 1), max(array.shape[1], int(columns.max()) + 1))
    require_size(max(shape[0] * shape[1], count))
    grown = np.empty(shape, array.dtype)
    grown.fill({} if structs else empty() if is_cell(array) else 0)
    grown[: array.shape[0], : array.shape[1]] = array
    places = np.broadcast_shapes(rows.shape, columns.shape)
    grown[rows, columns] = np.broadcast_to(new.ravel(order="F"), count).reshape(places)
    return Structs(elements(grown)) if structs else grown


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, dict | Structs):
        return cell(elements(value), (1, size_of(value)))
    if is_cell(value) or is_numeric(value):
        return value
    raise ValueError("text cannot be indexed or placed here. For a list of files, use curly brackets.")


def _only(part: np.ndarray) -> Any:
    if part.size != 1:
        raise ValueError("curly brackets select one cell here.")
    return part.flat[0]
