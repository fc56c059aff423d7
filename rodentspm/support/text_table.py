"""Reading and writing tables as spreadsheets and people save them. Every cell stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.files import write_text
from rodentspm.support.limits import MOST_COLUMNS, MOST_ROWS
from rodentspm.support.text import read_text
from rodentspm.support.workbook import is_workbook, read_sheets

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?")
_LAST_HEADER_ROW = 200
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."}


@dataclass(frozen=True)
class Row:
    """One row's cells, and its number as a spreadsheet shows it."""

    number: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class TextTable:
    """A header and the rows under it. `label` names the table in messages."""

    label: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str = ","

    def column(self, name: str) -> int:
        """The index of a column, found in any letter case."""
        found = [
            index for index, title in enumerate(self.header) if title and fold_text(title) == fold_text(name)
        ]
        if not found:  # 'dose' also finds 'dose (MBq)'
            bare = [fold_text(re.sub(r"[(\[].*[)\]]$", "", title)) for title in self.header]
            found = [index for index, title in enumerate(bare) if title and title == fold_text(name)]
        if not found:
            raise unknown_name("column", name, filter(None, self.header), self.label)
        if len(found) > 1:
            raise InputError(f"{self.label} has {len(found)} columns named '{name}'. Rename all but one.")
        return found[0]

    def place(self, row: Row) -> str:
        """How messages refer to a row."""
        return f"{self.label}, row {row.number}"

    def filled(self, rows: Sequence[Row], column: int) -> list[str]:
        """A column's cells in `rows`. Refuses an empty one."""
        for row in rows:
            if not row.cells[column]:
                raise InputError(
                    f"{self.place(row)} has no {self.header[column]}. Fill it in, or remove the row."
                )
        return [row.cells[column] for row in rows]

    def number(self, row: Row, column: str) -> float:
        """One cell as a small number, in which a comma can only be the decimal mark."""
        cell = row.cells[self.column(column)].replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"{self.place(row)} has '{cell}' for {column}. Give a plain number.")
        return float(cell.replace(",", "."))

    def numbers(self, rows: Sequence[Row], column: int) -> list[float] | None:
        """A column's cells as numbers, or None if it holds words. Refuses gaps, a mix, and ambiguity."""
        title = self.header[column]
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in self.filled(rows, column)]
        measured = any(_NUMBER.fullmatch(cell) for cell in cells) or all(
            _NUMBER.match(cell) for cell in cells
        )
        for row, cell in zip(rows, cells, strict=True):
            if fold_text(cell) in _MISSING or (measured and not _NUMBER.fullmatch(cell)):
                raise InputError(
                    f"{self.place(row)} has '{cell}' for {title}. Give every animal a plain number, such as "
                    "24.5, or every animal a category that starts with a letter; or remove the row."
                )
        if not measured:
            return None
        marked = [(row, cell) for row, cell in zip(rows, cells, strict=True) if "," in cell or "." in cell]
        marks = {mark for _, cell in marked for mark in ",." if mark in cell}
        # In a file with semicolons, a point may well group thousands.
        doubtful = marks == {","} or self.delimiter == ";"
        if len(marks) > 1 or (
            marked and doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked)
        ):
            commas = [pair for pair in marked if "," in pair[1]]
            row, cell = min(filter(None, (commas, [pair for pair in marked if pair not in commas])), key=len)[
                0
            ]
            raise InputError(
                f"{self.place(row)} has '{cell}' for {title}, and the column leaves open which mark is the "
                "decimal one. Write its numbers with one decimal mark and no thousands mark, as 1234.50."
            )
        return [float(cell.replace(",", ".")) for cell in cells]


def fold_text(text: str) -> str:
    """Text without the differences that a reader does not see or mean: case, spacing, Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def read_text_table(path: Path, wanted: Sequence[str]) -> TextTable:
    """Read a table whose header is the row that holds the most of the `wanted` columns, else its first.

    A workbook's sheet is the one with those columns, or is named as in `book.xlsx,Sheet2`.
    """
    workbook = is_workbook(path)
    if workbook:
        readings = {name: _numbered(records, path) for name, records in read_sheets(path)}
    else:
        text = read_text(path, "table", "From a spreadsheet, save it as xlsx or as 'CSV UTF-8'.")
        readings = {delimiter: _split(text, delimiter, path) for delimiter in _DELIMITERS}
    keys, found = {fold_text(name) for name in wanted}, []
    for name, rows in readings.items():
        if hits := [len(keys & {fold_text(cell) for cell in row.cells}) for row in rows[:_LAST_HEADER_ROW]]:
            found.append((max(hits), name, rows[hits.index(max(hits)) :]))
    found.sort(key=lambda one: (one[0], len(one[2][0].cells)), reverse=True)
    if not found or len(found[0][2]) < 2:
        raise InputError(
            f"{path} has no rows under a header. It needs a line of column names, then the rows."
        )
    most, delimiter, (header, *rows) = found[0]
    if workbook and most and len(rivals := [name for count, name, _ in found if count == most]) > 1:
        raise InputError(
            f"The sheets {quoted(rivals)} of {path} all have these columns. Name one, as in "
            f"'{path},{rivals[0]}'."
        )
    width = max(index for index, cell in enumerate(header.cells, 1) if cell)
    if width > MOST_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MOST_COLUMNS:,} columns. Is it the right file?")
    for row in () if workbook else rows:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{path}, row {row.number} has more cells than the header. Put quotes around any cell "
                f"that holds a {delimiter!r}."
            )
    padded = tuple(Row(row.number, (*row.cells, *[""] * width)[:width]) for row in rows)
    return TextTable(str(path), header.cells[:width], padded, "" if workbook else delimiter)


def _split(text: str, delimiter: str, path: Path) -> list[Row]:
    try:
        return _numbered(
            csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True), path
        )
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}). Save it as CSV.") from error


def _numbered(records: Iterable[Sequence[str]], path: Path) -> list[Row]:
    rows = (Row(number, tuple(map(_trim, cells))) for number, cells in enumerate(records, 1) if any(cells))
    filled = list(islice((row for row in rows if any(row.cells)), MOST_ROWS + 2))
    if len(filled) > MOST_ROWS + 1:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows. Is it the right file?")
    return filled


def _trim(cell: str) -> str:
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def escape_formula(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula: text that starts like one gets an apostrophe."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and not _PLAIN_NUMBER.fullmatch(cell) else cell


def write_rows(path: Path, rows: Sequence[dict[str, Any]], delimiter: str = "\t") -> Path:
    """Write dicts as a table, with a column for every key that any of them has."""
    text, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    lines: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(
        map(escape_formula, line) for line in lines
    )
    return write_text(path, text.getvalue())


def write_table(table: "pd.DataFrame", path: Path, delimiter: str = "\t") -> Path:
    """Save a DataFrame at full precision."""
    safe = table.rename(columns=escape_formula)
    for column in safe.select_dtypes(exclude="number"):
        safe[column] = safe[column].map(escape_formula)
    return write_text(path, safe.to_csv(sep=delimiter, index=False, lineterminator="\n"))
