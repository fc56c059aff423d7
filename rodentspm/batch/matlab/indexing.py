"""Reading and replacing elements of a MATLAB value.

Nothing is changed in place, and misuse raises ValueError.
"""

from typing import Any

import numpy as np

from rodentspm.batch.matlab.builtins import require_size, size_of
from rodentspm.support.mat_values import Structs, cell, elements, empty, is_cell, is_numeric

# Positions counted from 0: one array for a linear index, which runs down the columns, or two for rows and
# columns.
Subscripts = list[np.ndarray]


def shape_of(value: Any) -> tuple[int, ...]:
    """Return a value's rows and columns. Text and structs are one row."""
    return value.shape if isinstance(value, np.ndarray) else (1, size_of(value))


def struct_fields(value: Any) -> dict[str, Any]:
    """Return the fields of a single struct. An empty value is a struct that has no fields yet."""
    if not size_of(value):
        return {}
    structs = elements(value)
    if len(structs) > 1 or not isinstance(structs[0], dict):
        raise ValueError("what comes before the dot is not one struct.")
    return structs[0]


def select(container: Any, subscripts: Subscripts, *, curly: bool, empty_beyond_end: bool = False) -> Any:
    """Return `container(subscripts)` or, with `curly` brackets, `container{subscripts}`.

    An index beyond the end is refused, unless `empty_beyond_end` asks for [] there.
    """
    if curly and size_of(container) and not is_cell(container):
        raise ValueError("curly brackets select from a cell array, which this is not.")
    array = _as_array(container)
    lengths = array.shape if len(subscripts) == 2 else (array.size,)
    if any((index >= length).any() for index, length in zip(subscripts, lengths, strict=True)):
        if empty_beyond_end:
            return empty()
        raise ValueError("the index lies beyond the end.")
    selected = _elements_at(array, subscripts)
    if curly:
        if selected.size != 1:
            raise ValueError("curly brackets select one cell here.")
        return selected.flat[0]
    return Structs(elements(selected)) if _is_struct(container) else selected


def replace(container: Any, subscripts: Subscripts, value: Any, *, curly: bool) -> Any:
    """Return a copy of `container` after `container(subscripts) = value`, or the same with `curly` brackets.

    As in MATLAB, the container grows to hold the subscripts, and a single value fills all the places.
    """
    assigns_structs = not curly and _is_struct(value)
    new_elements = cell([value]) if curly else _as_array(value)
    if size_of(container):
        array = _as_array(container)
        if array.dtype != new_elements.dtype or assigns_structs != _is_struct(container):
            raise ValueError("the new value is of another kind than the rest. Check the brackets.")
    else:
        array = np.empty((0, 0), new_elements.dtype)

    count = int(np.prod([index.size for index in subscripts]))
    if not count or new_elements.size not in (1, count):
        raise ValueError(f"{new_elements.size} values do not fit into {count} places.")
    if len(subscripts) == 2:
        rows, columns = np.meshgrid(*subscripts, sparse=True)
    else:
        rows, columns = _rows_and_columns(subscripts[0], array.shape)

    shape = (max(array.shape[0], int(rows.max()) + 1), max(array.shape[1], int(columns.max()) + 1))
    require_size(max(shape[0] * shape[1], count))
    grown = _padded(array, shape, holds_structs=assigns_structs)
    places = np.broadcast_shapes(rows.shape, columns.shape)
    grown[rows, columns] = np.broadcast_to(new_elements.ravel(order="F"), count).reshape(places)
    return Structs(elements(grown)) if assigns_structs else grown


def _is_struct(value: Any) -> bool:
    """Tell whether a value is a struct or a struct array."""
    return isinstance(value, dict | Structs)


def _as_array(value: Any) -> np.ndarray:
    """Return a value as an array that numpy can index. Structs become a row of cells."""
    if _is_struct(value):
        return cell(elements(value), (1, size_of(value)))
    if is_cell(value) or is_numeric(value):
        return value
    raise ValueError("text cannot be indexed or placed here. For a list of files, use curly brackets.")


def _elements_at(array: np.ndarray, subscripts: Subscripts) -> np.ndarray:
    """Pick elements from an array. A linear index gives a row from a row, and else a column."""
    if len(subscripts) == 2:
        rows, columns = subscripts
        require_size(rows.size * columns.size)
        return array[np.ix_(rows, columns)]
    shape = (1, -1) if len(array) == 1 else (-1, 1)
    return array.ravel(order="F")[subscripts[0]].reshape(shape)


def _rows_and_columns(linear_index: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Turn a linear index into rows and columns, so that a column grows downward and a row to the right."""
    if min(shape) > 1:
        columns, rows = np.divmod(linear_index, shape[0])
        return rows, columns
    if shape[0] > 1:
        return linear_index, np.array(0)
    return np.array(0), linear_index


def _padded(array: np.ndarray, shape: tuple[int, int], *, holds_structs: bool) -> np.ndarray:
    """Copy an array into a larger shape, whose new places hold empty structs, empty cells or zeros."""
    padded = np.empty(shape, array.dtype)
    if holds_structs:
        padded.fill({})
    elif is_cell(array):
        padded.fill(empty())
    else:
        padded.fill(0)
    padded[: array.shape[0], : array.shape[1]] = array
    return padded
