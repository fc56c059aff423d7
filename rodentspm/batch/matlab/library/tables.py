"""Reading tables and spreadsheets."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.formatting import unescaped
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.library.data_files import as_matrix, split_lines, valid_name
from rodentspm.batch.matlab.library.table_values import table_as_array
from rodentspm.batch.matlab.library.text_files import file_text
from rodentspm.batch.matlab.scanning import read_number
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Table,
    Value,
    cell,
    empty,
    is_text,
    is_true,
    strings,
    struct,
    text_of,
    whole_number_of,
)
from rodentspm.support.errors import InputError
from rodentspm.support.text_table import Row, TextTable, is_missing, read_text_table
from rodentspm.support.workbook import is_workbook, read_sheets

# The last two are passed over, since the file itself shows them.
_TABLE_OPTIONS = (
    "readvariablenames", "sheet", "texttype", "preservevariablenames", "variablenamingrule",
    "delimiter", "filetype",
)  # fmt: skip
_CELL_RANGE = re.compile(r"[A-Za-z]{1,3}\d*(:[A-Za-z]{1,3}\d*)")


def _sheet_path(name: Value, sheet: Value | None, call: Call) -> Path:
    """Return the path of a file, followed for a workbook by the name of a sheet: by default its first."""
    path = call.disk.path(text_of(name))
    if not path.suffix:
        path = path.with_suffix(".xlsx")
    if path.suffix.lower() == ".xls":
        raise Unsupported(f"{path.name} is in Excel's old format. Save it as .xlsx.")
    path = call.disk.source(path)
    spend(path.stat().st_size / 100)
    if not is_workbook(path):
        return path
    if sheet is not None and sheet.size and is_text(sheet):
        return Path(f"{path},{text_of(sheet)}")
    titles = [title for title, _ in read_sheets(path)]
    return Path(f"{path},{titles[whole_number_of(sheet) - 1 if sheet is not None and sheet.size else 0]}")


def _sheet_rows(path: Path) -> list[list[str]]:
    """Read a sheet's cells from A1 on, as rows of one length."""
    rows: list[list[str]] = []
    for _, records in read_sheets(path):
        for record in records:
            spend(len(record) / 5)
            rows.append(record)
    width = max(map(len, rows), default=0)
    require_size(width * len(rows), cells=True)
    return [row + [""] * (width - len(row)) for row in rows]


def _column(table: TextTable, index: int, as_strings: bool) -> Value:
    """Read a column as numbers, with NaN where one is missing, or else as text."""
    filled = [row for row in table.rows if not is_missing(row.cells[index])]
    is_numeric = all(read_number(row.cells[index].replace(",", "")) is not None for row in filled)
    if not is_numeric:
        texts = [row.cells[index] for row in table.rows]
        return strings(texts, COLUMN) if as_strings else cell(texts, COLUMN)
    numbers = dict(zip(filled, table.numbers(filled, index) or [], strict=True)) if filled else {}
    return np.array([[numbers.get(row, np.nan)] for row in table.rows])


def _read_table(path: Path, options: dict[str, Value]) -> Table:
    table = read_text_table(path, [])
    has_header = not any(read_number(title) is not None for title in table.header)
    if "readvariablenames" in options:
        has_header = is_true(options["readvariablenames"])
    if not has_header:
        table = TextTable(
            table.label, ("",) * len(table.header), (Row(1, table.header), *table.rows), table.delimiter
        )
    keeps_titles = is_true(options.get("preservevariablenames", empty()))
    keeps_titles |= text_of(options.get("variablenamingrule", empty())) == "preserve"
    as_strings = text_of(options.get("texttype", empty())) == "string"
    columns = {}
    for index, title in enumerate(table.header):
        name = (title if keeps_titles else valid_name(title)) if title else f"Var{index + 1}"
        columns[f"{name}_{index}" if name in columns else name] = _column(table, index, as_strings)
    return Table(columns)


@function("readtable")
def _readtable(name: Value, *arguments: Value, call: Call) -> Value:
    options = named_options(arguments, *_TABLE_OPTIONS)
    return _read_table(_sheet_path(name, options.get("sheet"), call), options)


@function("tdfread", "spm_load")
def _read_columns(name: Value, *, call: Call) -> Value:
    """Read a table into a struct with a field for each column. spm_load reads what `load` does, too."""
    if Path(text_of(name)).suffix.lower() in (".csv", ".tsv") or call.token.word == "tdfread":
        with suppress(InputError):
            table = _read_table(_sheet_path(name, None, call), {})
            return table_as_array(table) if "Var1" in table.columns else struct(table.columns)
    return call.interpreter.call(call.token._replace(word="load"), [name], 1)[0]


def _rows_of_file(name: Value, options: dict[str, Value], call: Call) -> list[list[str]]:
    if is_workbook(Path(text_of(name))):
        rows = [row for row in _sheet_rows(_sheet_path(name, options.get("sheet"), call)) if any(row)]
    else:
        rows = split_lines(file_text(name, call), unescaped(text_of(options.get("delimiter", empty()))))
    return rows[whole_number_of(options["numheaderlines"]) if "numheaderlines" in options else 0 :]


@function("readmatrix", "readcell")
def _read_fields(name: Value, *arguments: Value, call: Call) -> Value:
    rows = _rows_of_file(
        name, named_options(arguments, "sheet", "delimiter", "numheaderlines", "filetype"), call
    )
    if call.token.word == "readcell":
        return _raw_cells(rows)
    matrix = as_matrix(rows, np.nan)
    return matrix[np.isfinite(matrix).any(axis=1).argmax() :] if matrix.size else matrix


def _raw_cells(rows: list[list[str]]) -> Cell:
    """Make a cell of each field: its number, else its text, or NaN if it is empty."""
    numbers = as_matrix(rows, np.nan)
    height, width = numbers.shape
    fields = ((row, column) for column in range(width) for row in range(height))
    texts = [row + [""] * (width - len(row)) for row in rows]
    return cell(
        (
            texts[place[0]][place[1]] or np.nan if np.isnan(numbers[place]) else numbers[place]
            for place in fields
        ),
        numbers.shape,
    )


@function("xlsread")
def _xlsread(name: Value, sheet: Value | None = None, cells: Value | None = None, *, call: Call) -> Any:
    from openpyxl.utils import range_boundaries

    if cells is None and sheet is not None and is_text(sheet) and _CELL_RANGE.fullmatch(text_of(sheet)):
        sheet, cells = None, sheet
    path = _sheet_path(name, sheet, call)
    rows = _sheet_rows(path) if is_workbook(path) else split_lines(file_text(name, call))
    if cells is not None and cells.size:
        left, top, right, bottom = range_boundaries(text_of(cells).upper())
        rows = [row[(left or 1) - 1 : right] for row in rows[(top or 1) - 1 : bottom]]
    else:
        rows = (
            _trimmed(np.array(rows, object), np.array(rows, object) != "").tolist()
            if is_workbook(path)
            else rows
        )
    numbers = as_matrix(rows, np.nan)
    raw = _raw_cells(rows)
    is_word = np.vectorize(is_text, [bool])(raw.items)
    words = raw.items.copy()
    words[~is_word] = cell([""]).items.ravel()
    # The numbers lose the rows and columns around them that hold none. The text loses only those after it.
    from_first_cell = np.zeros_like(is_word)
    from_first_cell[:1, :1] = is_word.any()
    return _trimmed(numbers, ~np.isnan(numbers)), Cell(_trimmed(words, is_word | from_first_cell)), raw


def _trimmed(array: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """Cut an array down to the smallest block that holds all its filled places."""
    if not is_filled.any():
        return np.empty((0, 0), array.dtype)
    rows, columns = np.nonzero(is_filled)
    return array[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
