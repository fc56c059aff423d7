"""Making, converting and writing tables."""

import csv
import io

import numpy as np

from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import sprintf, unescaped
from rodentspm.batch.matlab.indexing import COLON, select
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Container,
    Table,
    Value,
    as_value,
    cell,
    described,
    elements_of,
    is_numeric,
    is_text,
    is_true,
    numbers_of,
    structs,
    text_of,
    texts_of,
)
from rodentspm.support.text_table import escape_formula

_NAMES = "variablenames"


def _make_table(columns: list[Value], options: tuple[Value, ...]) -> Table:
    named = named_options(options, _NAMES)
    if _NAMES not in named:
        raise Unsupported("name its columns, with 'VariableNames', {'first', 'second'}.")
    names = texts_of(named[_NAMES])
    if len(set(names)) != len(columns) or {column.shape for column in columns} != {(columns[0].size, 1)}:
        raise Misuse("it takes columns of one length, and a name for each.")
    return Table(dict(zip(names, columns, strict=True)))


@function("table")
def _table(*arguments: Value) -> Value:
    has_names = len(arguments) > 2 and is_text(arguments[-2]) and text_of(arguments[-2]).lower() == _NAMES
    count = len(arguments) - 2 * has_names
    return _make_table(list(arguments[:count]), arguments[count:])


@function("array2table", "cell2table")
def _columns_as_table(value: Value, *options: Value) -> Value:
    columns = [select(value, [COLON, as_value(number)]) for number in range(1, value.shape[1] + 1)]
    for index, column in enumerate(columns):
        if isinstance(column, Cell) and all(
            is_numeric(item) and item.size == 1 for item in column.contents()
        ):
            columns[index] = concatenate(column.contents(), axis=0)
    return _make_table(columns, options)


def _columns_of(table: Value) -> list[Value]:
    if not isinstance(table, Table):
        raise Misuse(f"a table is needed here, and this is {described(table)}.")
    return list(table.columns.values())


@function("table2array")
def table_as_array(table: Value) -> Value:
    columns = _columns_of(table)
    if len(set(map(type, columns))) > 1:
        raise Misuse("the table has columns of numbers and of text.")
    return concatenate(columns, axis=1)


@function("table2cell")
def _table_as_cells(table: Value) -> Value:
    columns = [
        column if isinstance(column, Cell) else cell(elements_of(column), COLUMN)
        for column in _columns_of(table)
    ]
    return concatenate(columns, axis=1)


@function("table2struct")
def _table_as_structs(table: Value) -> Value:
    rows = _table_as_cells(table).items
    return structs((dict(zip(table.columns, row, strict=True)) for row in rows), table.columns, COLUMN)


@function("ismissing")
def _ismissing(value: Value) -> Value:
    if isinstance(value, Table):
        return concatenate([_ismissing(column) for column in value.columns.values()], axis=1)
    if isinstance(value, Container):
        return np.array([not text for text in texts_of(value)], bool).reshape(value.shape, order="F")
    return np.isnan(numbers_of(value))


@function("writetable")
def _writetable(table: Value, name: Value, *arguments: Value, call: Call) -> None:
    options = named_options(arguments, "delimiter", "writevariablenames", "filetype")
    path = call.disk.path(text_of(name))
    if path.suffix.lower().startswith(".xls"):
        raise Unsupported("it writes only text here. End the name with .csv.")
    delimiter = unescaped(text_of(options["delimiter"])) if "delimiter" in options else ","
    rows = [[_as_field(item) for item in row] for row in _table_as_cells(table).items]
    if is_true(options.get("writevariablenames", as_value(True))):
        rows.insert(0, [escape_formula(title) for title in table.columns])
    text = io.StringIO()
    csv.writer(
        text, delimiter={"tab": "\t", "comma": ","}.get(delimiter, delimiter), lineterminator="\n"
    ).writerows(rows)
    call.disk.write(path, text.getvalue().encode(errors="replace"))


def _as_field(value: Value) -> str:
    return escape_formula(text_of(value)) if is_text(value) else sprintf("%.15g", [value])
