"""Reading, replacing and deleting parts of a value, by MATLAB's rules. Each returns a new value."""

from math import prod

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.joining import as_strings
from rodentspm.batch.matlab.values import (
    Cell,
    Container,
    Map,
    Shape,
    Strings,
    Struct,
    Table,
    Value,
    array_of,
    cast,
    cell,
    char,
    described,
    empty,
    is_char,
    is_logical,
    is_text,
    is_vector,
    like,
    number_of,
    numbers_of,
    struct,
    text_of,
    texts_of,
)
from rodentspm.support.errors import quoted

COLON = char(":")
FIRST = np.ones((1, 1))
NO_FIELDS = struct({})
_LARGEST_INDEX = 2**40  # far beyond any array, and still exact as an integer


def is_colon(subscript: Value) -> bool:
    return is_char(subscript) and subscript.size == 1 and subscript.item() == ":"


def folded_shape(shape: Shape, count: int) -> Shape:
    """Return the shape that `count` subscripts see: the last one runs over all the remaining dimensions."""
    if count >= len(shape):
        return shape + (1,) * (count - len(shape))
    return (*shape[: count - 1], prod(shape[count - 1 :]))


def positions(subscript: Value, length: int) -> np.ndarray:
    """Turn a subscript into a vector of positions counted from 0. A colon stands for all of `length`."""
    if is_colon(subscript):
        return np.arange(length)
    if is_logical(subscript):
        return np.flatnonzero(subscript.ravel(order="F"))
    numbers = numbers_of(subscript).ravel(order="F")
    valid = (numbers >= 1) & (numbers < _LARGEST_INDEX) & (numbers == np.floor(numbers))
    if not valid.all():
        raise Misuse(f"an index is a whole number from 1, and this is {numbers[~valid][0]:g}.")
    return numbers.astype(np.intp) - 1


def _all_positions(value: Value, subscripts: list[Value]) -> list[np.ndarray]:
    lengths = folded_shape(value.shape, len(subscripts))
    return [positions(subscript, length) for subscript, length in zip(subscripts, lengths, strict=True)]


def count_selected(value: Value, subscripts: list[Value]) -> int:
    """Count the places that subscripts select, whether or not they exist yet."""
    return prod(index.size for index in _all_positions(value, subscripts)) if subscripts else value.size


def _first_beyond_end(value: Value, indices: list[np.ndarray]) -> int | None:
    """Return the first index, counted from 1, that lies beyond the end of its dimension."""
    for index, length in zip(indices, folded_shape(value.shape, len(indices)), strict=True):
        if index.size and index.max() >= length:
            return int(index.max()) + 1
    return None


def exists(value: Value, subscripts: list[Value]) -> bool:
    """Tell whether all the places that subscripts select lie within a value."""
    return not subscripts or _first_beyond_end(value, _all_positions(value, subscripts)) is None


def _existing_positions(value: Value, subscripts: list[Value]) -> list[np.ndarray]:
    indices = _all_positions(value, subscripts)
    beyond = _first_beyond_end(value, indices)
    if beyond is not None:
        raise Misuse(f"the index {beyond} lies beyond the end of {described(value)}.", "MATLAB:badsubscript")
    return indices


def select(value: Value, subscripts: list[Value]) -> Value:
    """Return `value(subscripts)`."""
    if not subscripts:
        return value
    if isinstance(value, Table):
        return _select_from_table(value, subscripts)
    if isinstance(value, Map):
        key = map_key(subscripts[0])
        if key not in value.entries:
            raise Misuse(f"the map has no key {key!r}.")
        return value.entries[key]
    array = array_of(value)
    indices = _existing_positions(value, subscripts)
    require_size(prod(index.size for index in indices), cells=isinstance(value, Container))
    if len(indices) > 1:
        folded = array.reshape(folded_shape(array.shape, len(indices)), order="F")
        return like(value, folded[np.ix_(*indices)])
    (index,) = indices
    picked = array[np.unravel_index(index, array.shape, order="F")] if index.size else array.ravel()[:0]
    return like(value, picked.reshape(_shape_of_linear(array.shape, subscripts[0], index.size), order="F"))


def _shape_of_linear(source: Shape, subscript: Value, count: int) -> Shape:
    """Return the shape of `a(subscript)`: the subscript's, but a vector from a vector lies as `a` does."""
    if is_colon(subscript):
        return count, 1
    shape = subscript.shape
    if is_logical(subscript):
        if subscript.size <= 1:
            shape = (count, count)
        else:
            shape = (1, count) if shape == (1, subscript.size) else (count, 1)
    if is_vector(source) and source != (1, 1) and is_vector(shape):
        return (1, count) if source[0] == 1 else (count, 1)
    return shape


def map_key(value: Value) -> str | float:
    """Return a value as the key of a Map."""
    return text_of(value) if is_text(value) else number_of(value)


def _select_from_table(table: Table, subscripts: list[Value]) -> Table:
    """Return some rows and columns of a table. Columns may be given by name."""
    if len(subscripts) != 2:
        raise Misuse("a table takes two subscripts, for its rows and its columns.")
    rows, columns = subscripts
    if isinstance(columns, Container) or (is_char(columns) and not is_colon(columns)):
        names = texts_of(columns)
    else:
        names = texts_of(select(cell(table.columns), [columns]))
    return Table({name: select(field_values(table, name)[0], [rows, COLON]) for name in names})


def contents(value: Value, subscripts: list[Value]) -> list[Value]:
    """Return the list of values that `value{subscripts}` stands for."""
    if isinstance(value, Cell):
        return select(value, subscripts).contents()
    if isinstance(value, Strings):
        return [char(text) for text in select(value, subscripts).contents()]
    raise Misuse(f"curly brackets select from a cell array, and this is {described(value)}.")


def field_values(value: Value, name: str) -> list[Value]:
    """Return the list of values that `value.name` stands for: one for each struct."""
    if isinstance(value, Table):
        properties = {"Properties": struct({"VariableNames": cell(value.columns)})}
        value = struct(value.columns | properties)
    if isinstance(value, Map) and name == "Count":
        value = struct({name: value.size})
    if not isinstance(value, Struct):
        raise Misuse(f"what comes before the dot is {described(value)}, and no struct.")
    if name not in value.fields:
        raise Misuse(
            f"there is no field '{name}'. There are {quoted(value.fields) or 'none'}.",
            "MATLAB:nonExistentField",
        )
    return [item[name] if name in item else empty() for item in value.contents()]


def with_field(value: Value | None, name: str, new_values: list[Value]) -> Value:
    """Return `value` after its field is set, with one of `new_values` for each of its structs."""
    if isinstance(value, Table):
        if new_values[0].shape != (value.shape[0], 1):
            raise Unsupported("of a table, only a whole column can be set.")
        return Table(value.columns | {name: new_values[0]})
    if value is None or (not value.size and not isinstance(value, Struct)):
        value = NO_FIELDS
    if not isinstance(value, Struct) or value.size != len(new_values):
        raise Misuse(f"a field is set in one struct, and what comes before the dot is {described(value)}.")
    spend(value.size * len(value.fields) / 50)
    items = np.empty(value.size, object)
    items[:] = [item | {name: new} for item, new in zip(value.contents(), new_values, strict=True)]
    fields = value.fields if name in value.fields else (*value.fields, name)
    return Struct(items.reshape(value.shape, order="F"), fields, value.class_name)


def assign(value: Value | None, subscripts: list[Value], new: Value) -> Value:
    """Return `value` after `value(subscripts) = new`. It grows as needed. One element fills all places."""
    if not subscripts:
        raise Misuse("an index is missing.")
    if isinstance(value, Map):
        value.entries[map_key(subscripts[0])] = new
        return value
    value, new = _of_one_class(value, new)
    array = array_of(value)
    elements = array_of(new)
    if len(subscripts) == 1:
        result = _assign_linear(value, subscripts[0], elements)
    else:
        result = _assign_block(value, _target_positions(array.shape, subscripts, elements.shape), elements)
    return like(value, result)


def _of_one_class(value: Value | None, new: Value) -> tuple[Value, Value]:
    """Convert the two sides of an indexed assignment to one class, which is the left side's if it has one."""
    is_blank = isinstance(value, np.ndarray) and not value.size
    if value is None or (is_blank and (isinstance(new, Container) or is_char(new))):
        return like(new, np.empty((0, 0), array_of(new).dtype)), new
    if isinstance(value, Strings):
        return value, as_strings(new)
    if isinstance(value, Struct) and isinstance(new, Struct):
        return value.with_fields(new.fields), new
    if isinstance(value, np.ndarray) and isinstance(new, np.ndarray):
        return value, cast(new, value.dtype)
    if isinstance(value, Cell) and isinstance(new, Cell):
        return value, new
    if isinstance(value, Cell) and isinstance(new, Strings):
        return value, cell(new.contents(), new.shape)
    if isinstance(value, Table):
        raise Unsupported("of a table, only a whole column can be set.")
    raise Misuse(f"{described(new)} is of another kind than {described(value)}. Check the brackets.")


def _assign_linear(value: Value, subscript: Value, elements: np.ndarray) -> np.ndarray:
    index = positions(subscript, value.size)
    if elements.size not in (1, index.size):
        raise Misuse(f"{elements.size} values do not fit into {index.size} places.")
    shape = value.shape
    needed = int(index.max()) + 1 if index.size else 0
    if needed > value.size:
        if value.size and not is_vector(shape):
            raise Misuse(f"{described(value)} cannot grow by a single index.")
        is_column = shape[0] > 1 and shape[1] == 1
        shape = (needed, 1) if is_column else (1, needed)
    grown = _padded(value, shape)
    if index.size:
        grown[np.unravel_index(index, shape, order="F")] = elements.ravel(order="F")
    return grown


def _target_positions(shape: Shape, subscripts: list[Value], new_shape: Shape) -> list[np.ndarray]:
    """Return the positions of each subscript. In [], a colon takes its length from the new value."""
    lengths = list(folded_shape(shape, len(subscripts)))
    if not any(shape):
        spanning = [
            axis for axis, subscript in enumerate(subscripts) if is_colon(subscript) or subscript.size > 1
        ]
        if len(new_shape) == len(subscripts) and len(spanning) == len(subscripts):
            new_lengths = list(new_shape)
        elif len(spanning) < len(new_shape):
            new_lengths = [length for length in new_shape if length != 1]
        else:
            new_lengths = list(new_shape)
        for axis, length in zip(spanning, new_lengths + [1] * len(spanning), strict=False):
            lengths[axis] = length
    return [positions(subscript, length) for subscript, length in zip(subscripts, lengths, strict=True)]


def _assign_block(value: Value, indices: list[np.ndarray], elements: np.ndarray) -> np.ndarray:
    block = tuple(index.size for index in indices)
    require_size(prod(block))
    if elements.size != 1 and [n for n in block if n != 1] != [n for n in elements.shape if n != 1]:
        if not prod(block) and not elements.size:
            return array_of(value)
        raise Misuse(f"{elements.size} values do not fit into {' x '.join(map(str, block))} places.")
    folded = folded_shape(value.shape, len(indices))
    if not value.size:
        folded = tuple(length if axis < len(value.shape) else 0 for axis, length in enumerate(folded))
    shape = tuple(
        max(length, int(index.max(initial=-1)) + 1) for length, index in zip(folded, indices, strict=True)
    )
    is_folded = len(indices) < len(value.shape)
    if is_folded and shape != folded:
        raise Misuse(f"{described(value)} cannot grow by only {len(indices)} subscripts.")
    grown = _padded(value, shape, folded)
    grown[np.ix_(*indices)] = elements.reshape(block if elements.size != 1 else 1, order="F")
    return grown.reshape(value.shape, order="F") if is_folded else grown


def _padded(value: Value, shape: Shape, old_shape: Shape | None = None) -> np.ndarray:
    """Copy a value's array into a larger shape, whose new places hold zeros, [], "" or empty structs."""
    array = array_of(value)
    require_size(prod(shape), cells=isinstance(value, Container))
    if shape == array.shape:
        return array.copy(order="K")
    padded = np.zeros(shape, array.dtype)
    if isinstance(value, Container):
        fillers = {Cell: empty(), Strings: "", Struct: {}}
        padded.fill(fillers[type(value)])
    if array.size:
        array = array.reshape(old_shape or array.shape, order="F")
        padded[tuple(slice(length) for length in array.shape)] = array
    return padded


def delete(value: Value, subscripts: list[Value]) -> Value:
    """Return `value` after `value(subscripts) = []`."""
    if not subscripts:
        raise Misuse("an index is missing.")
    if isinstance(value, Table):
        if len(subscripts) != 2 or not is_colon(subscripts[1]):
            raise Unsupported("of a table, only whole rows can be deleted.")
        return Table({name: delete(column, subscripts) for name, column in value.columns.items()})
    array = array_of(value)
    indices = _existing_positions(value, subscripts)
    if len(indices) == 1:
        if not indices[0].size:
            return value
        kept = np.delete(array.ravel(order="F"), indices[0])
        is_column = array.shape == (array.size, 1) and array.size > 1
        return like(value, kept.reshape((kept.size, 1) if is_column else (1, kept.size)))
    folded = array.reshape(folded_shape(array.shape, len(indices)), order="F")
    chosen = [axis for axis, subscript in enumerate(subscripts) if not is_colon(subscript)]
    if len(chosen) > 1:
        chosen = [axis for axis in chosen if np.unique(indices[axis]).size < folded.shape[axis]]
    if len(chosen) > 1:
        raise Misuse("only whole rows or columns can be deleted.")
    axis = chosen[0] if chosen else 0
    return like(value, np.delete(folded, indices[axis], axis))
