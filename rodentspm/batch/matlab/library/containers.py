"""Structs, cell arrays and maps."""

from dataclasses import replace
from typing import Any

import numpy as np

from rodentspm.batch.matlab import indexing
from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Container,
    Handle,
    Map,
    Struct,
    Value,
    array_of,
    as_value,
    cell,
    described,
    elements_of,
    is_char,
    is_text,
    is_true,
    like,
    single_struct,
    struct,
    structs,
    text_of,
    texts_of,
    whole_number_of,
)

_MAPPING_OPTIONS = ("uniformoutput", "uniform", "uni", "un")  # MATLAB takes any start of the name


def _pairs(arguments: tuple[Value, ...]) -> list[tuple[str, Value]]:
    """Pair up the arguments name, value, name, value and so on."""
    if len(arguments) % 2:
        raise Misuse("it takes pairs of a name and a value.")
    return [(text_of(name), value) for name, value in zip(arguments[::2], arguments[1::2], strict=True)]


def _as_struct(value: Value) -> Struct:
    if not isinstance(value, Struct):
        raise Misuse(f"a struct is needed here, and this is {described(value)}.")
    return value


def _as_cell(value: Value) -> Cell:
    if not isinstance(value, Cell):
        raise Misuse(f"a cell array is needed here, and this is {described(value)}.")
    return value


@function("struct")
def _struct(*arguments: Value) -> Value:
    """Make a struct from names and values. Values that are cell arrays make a struct for each cell."""
    if len(arguments) == 1 and (not arguments[0].size or isinstance(arguments[0], Struct)):
        return replace(arguments[0], class_name="struct") if arguments[0].size else structs([], [], (0, 0))
    fields = {name: value if isinstance(value, Cell) else cell([value]) for name, value in _pairs(arguments)}
    shapes = {value.shape for value in fields.values() if value.size != 1} or {(1, 1)}
    if len({int(np.prod(shape)) for shape in shapes}) > 1:
        raise Misuse("its cell arrays differ in size.")
    shape = shapes.pop()
    count = int(np.prod(shape))
    require_size(count * len(fields), cells=True)
    spend(count * len(fields))
    columns = {name: value.contents() * (count if value.size == 1 else 1) for name, value in fields.items()}
    return structs(
        ({name: column[index] for name, column in columns.items()} for index in range(count)), fields, shape
    )


@function("substruct")
def _substruct(*arguments: Value) -> Value:
    """Describe a chain of selections, given as pairs such as '.', 'files' or '{}', {2}."""
    return structs(
        ({"type": kind, "subs": subscripts} for kind, subscripts in _pairs(arguments)), ["type", "subs"]
    )


@function("fieldnames", "fields")
def _fieldnames(value: Value) -> Value:
    return cell(_as_struct(value).fields, COLUMN)


@function("isfield")
def _isfield(value: Value, names: Value) -> Value:
    fields = value.fields if isinstance(value, Struct) else ()
    found = np.array([name in fields for name in texts_of(names)], bool)
    return found.reshape(names.shape if isinstance(names, Container) else (1, 1), order="F")


@function("rmfield")
def _rmfield(value: Value, names: Value) -> Value:
    removed = texts_of(names)
    for name in removed:
        indexing.field_values(_as_struct(value), name)  # refuses a field that is not there
    items = [
        {name: field for name, field in item.items() if name not in removed} for item in value.contents()
    ]
    return structs(items, (name for name in value.fields if name not in removed), value.shape)


@function("getfield")
def _getfield(value: Value, *selections: Value) -> Value:
    for selection in selections:
        if isinstance(selection, Cell):
            value = indexing.select(value, selection.contents())
        else:
            value = indexing.field_values(value, text_of(selection))[0]
    return value


@function("setfield")
def _setfield(value: Value, name: Value, new: Value) -> Value:
    return indexing.with_field(value, text_of(name), [new])


@function("struct2cell")
def _struct2cell(value: Value) -> Value:
    rows = [single_struct(item).values() for item in elements_of(_as_struct(value))]
    return cell((field for row in rows for field in row), (len(value.fields), *value.shape))


@function("cell2struct")
def _cell2struct(cells: Value, names: Value, dimension: Value | None = None) -> Value:
    fields = texts_of(names)
    by_rows = dimension is not None and whole_number_of(dimension) == 2
    records = _as_cell(cells).items if by_rows else _as_cell(cells).items.T
    spend(cells.size)
    return structs((dict(zip(fields, record, strict=True)) for record in records), fields, COLUMN)


@function("num2cell")
def _num2cell(value: Value, dimension: Value | None = None) -> Value:
    if dimension is None:
        return cell(elements_of(value), value.shape)
    array = array_of(value)
    rows, columns = array.shape
    spend(rows + columns)
    if whole_number_of(dimension) == 1:
        return cell(like(value, array[:, [index]]) for index in range(columns))
    return cell((like(value, array[[index]]) for index in range(rows)), COLUMN)


@function("cell2mat")
def _cell2mat(cells: Value) -> Value:
    if len(_as_cell(cells).shape) > 2:
        raise Unsupported("it is supported only for rows and columns of cells.")
    spend(cells.size)
    return concatenate([concatenate(list(row), axis=1) for row in cells.items], axis=0)


@function("deal")
def _deal(*values: Value, call: Call) -> Any:
    count = max(call.output_count, 1)
    if len(values) not in (1, count):
        raise Misuse(f"it has {len(values)} values for {count} outputs.")
    return values * count if len(values) == 1 else values


@function("cellfun", "arrayfun")
def _map_over(operation: Value, *arguments: Value, call: Call) -> Any:
    input_count = next(
        (index for index, argument in enumerate(arguments) if index and _is_option(argument)), len(arguments)
    )
    inputs = arguments[:input_count]
    options = named_options(arguments[input_count:], *_MAPPING_OPTIONS)
    if len({value.shape for value in inputs}) != 1:
        raise Misuse("its arrays differ in size.")
    if call.token.word == "cellfun":
        columns = [_as_cell(value).contents() for value in inputs]
    else:
        columns = [elements_of(value) for value in inputs]
    handle = call.handle(operation)
    results = [handle.call(list(row), call.output_count) for row in zip(*columns, strict=True)]
    if not call.output_count and not all(results):
        return None
    gather = _uniform if all(map(is_true, options.values())) else cell
    indices = range(max(call.output_count, 1))
    return tuple(gather([result[index] for result in results], inputs[0].shape) for index in indices)


def _is_option(argument: Value) -> bool:
    return is_text(argument) and text_of(argument).lower() in (*_MAPPING_OPTIONS, "errorhandler")


def _uniform(results: list[Value], shape: tuple[int, ...]) -> Value:
    if any(result.size != 1 or isinstance(result, Cell | Handle) for result in results):
        raise Misuse("each result must be a single number. Add 'UniformOutput', false to get cells.")
    joined = concatenate(results, axis=1)
    return like(joined, array_of(joined).reshape(shape, order="F"))


@function("structfun")
def _map_over_fields(operation: Value, value: Value, *options: Value, call: Call) -> Value:
    fields = single_struct(value)
    (results,) = _map_over(
        operation,
        cell(fields.values(), COLUMN),
        *options,
        call=call._replace(token=call.token._replace(word="cellfun"), output_count=1),
    )
    return (
        struct(dict(zip(fields, results.contents(), strict=True))) if isinstance(results, Cell) else results
    )


@function("containers")
def _containers() -> Value:
    """Stand for the package `containers`, so that containers.Map(...) is a call of its field."""
    return struct({"Map": Handle("containers.Map", lambda arguments, _: [_make_map(*arguments)])})


def _make_map(*arguments: Value) -> Map:
    if not arguments or (is_text(arguments[0]) and text_of(arguments[0]).lower() in ("keytype", "valuetype")):
        return Map({})
    keys, values = arguments[:2]
    if is_char(keys):
        return Map({text_of(keys): values})
    key_list, value_list = (
        part.contents() if isinstance(part, Cell) else elements_of(part) for part in (keys, values)
    )
    return Map(dict(zip(map(indexing.map_key, key_list), value_list, strict=True)))


def _entries(value: Value) -> dict[Any, Value]:
    if not isinstance(value, Map):
        raise Misuse(f"a containers.Map is needed here, and this is {described(value)}.")
    return value.entries


@function("keys")
def _keys(mapping: Value) -> Value:
    return cell(sorted(_entries(mapping)))


@function("values")
def _values(mapping: Value, keys: Value | None = None) -> Value:
    chosen = _keys(mapping) if keys is None else _as_cell(keys)
    return cell((indexing.select(mapping, [key]) for key in chosen.contents()), chosen.shape)


@function("isKey")
def _is_key(mapping: Value, keys: Value) -> Value:
    if not isinstance(keys, Cell):
        return indexing.map_key(keys) in _entries(mapping)
    found = [indexing.map_key(key) in _entries(mapping) for key in keys.contents()]
    return as_value(np.array(found, bool).reshape(keys.shape, order="F"))
