"""Reading and writing tables as spreadsheets and people save them. Every cell is read as text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.files import write_text
from rodentspm.support.limits import MOST_COLUMNS, MOST_ROWS
from rodentspm.support.text import read_text
from rodentspm.support.workbook import is_workbook, read_sheets

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = "\t;,|"  # in order of preference, where several split a file equally well
_LAST_HEADER_ROW = 200  # filled rows that are searched for the header, since notes may come before it

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")  # with a decimal point or comma
_PLAIN_NUMBER = re.compile(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?")  # as Python writes one
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # as 1,234 or 1.234
_UNIT_IN_BRACKETS = re.compile(r"[(\[].*[)\]]$")
_MISSING_VALUES = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "."}
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Row:
    """One row's cells, and the row's number as a spreadsheet shows it."""

    number: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class TextTable:
    """A header and the rows under it, each as wide as the header.

    `label` names the table in messages. `delimiter` is empty for a workbook.
    """

    label: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str = ","

    def column(self, name: str) -> int:
        """Find the index of a column by its name, in any letter case. 'dose' also finds 'dose (MBq)'."""
        wanted = fold_text(name)
        matches = [index for index, title in enumerate(self.header) if title and fold_text(title) == wanted]
        if not matches:
            bare_titles = [fold_text(_UNIT_IN_BRACKETS.sub("", title)) for title in self.header]
            matches = [index for index, title in enumerate(bare_titles) if title and title == wanted]
        if not matches:
            raise unknown_name("column", name, filter(None, self.header), self.label)
        if len(matches) > 1:
            raise InputError(f"{self.label} has {len(matches)} columns named '{name}'. Rename all but one.")
        return matches[0]

    def place(self, row: Row) -> str:
        """Name the table and a row of it, for a message."""
        return f"{self.label}, row {row.number}"

    def filled(self, rows: Sequence[Row], column: int) -> list[str]:
        """Return a column's cells in `rows`, and refuse an empty cell."""
        for row in rows:
            if not row.cells[column]:
                raise InputError(
                    f"{self.place(row)} has no {self.header[column]}. Fill it in, or remove the row."
                )
        return [row.cells[column] for row in rows]

    def number(self, row: Row, column: str) -> float:
        """Read one cell as a small number, in which a comma can only be the decimal mark."""
        cell = with_ascii_minus(row.cells[self.column(column)])
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"{self.place(row)} has '{cell}' for {column}. Give a plain number.")
        return float(cell.replace(",", "."))

    def numbers(self, rows: Sequence[Row], column: int) -> list[float] | None:
        """Read a column's cells in `rows` as numbers, or return None if the column holds categories.

        Missing values, a mix of numbers and words, and an ambiguous decimal mark are refused.
        """
        title = self.header[column]
        cells = [with_ascii_minus(cell) for cell in self.filled(rows, column)]
        has_a_number = any(_NUMBER.fullmatch(cell) for cell in cells)
        all_start_as_numbers = all(_NUMBER.match(cell) for cell in cells)  # as '24 g' does
        is_numeric = has_a_number or all_start_as_numbers
        for row, cell in zip(rows, cells, strict=True):
            if is_missing(cell) or (is_numeric and not _NUMBER.fullmatch(cell)):
                raise InputError(
                    f"{self.place(row)} has '{cell}' for {title}. Give every animal a plain number, such as "
                    "24.5, or every animal a category that starts with a letter; or remove the row."
                )
        if not is_numeric:
            return None
        ambiguous = _find_ambiguous_number(cells, self.delimiter)
        if ambiguous is not None:
            raise InputError(
                f"{self.place(rows[ambiguous])} has '{cells[ambiguous]}' for {title}, and the column leaves "
                "open which mark is the decimal one. Write its numbers with one decimal mark and no "
                "thousands mark, as 1234.50."
            )
        return [float(cell.replace(",", ".")) for cell in cells]


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a word for a missing value such as NA."""
    return fold_text(cell) in _MISSING_VALUES


def with_ascii_minus(cell: str) -> str:
    """Replace the typographic minus sign, which `float` does not read."""
    return cell.replace("\N{MINUS SIGN}", "-")


def _find_ambiguous_number(cells: Sequence[str], delimiter: str) -> int | None:
    """Return the index of a cell that shows a column's decimal mark to be in doubt, or None if it is not."""
    with_comma = [index for index, cell in enumerate(cells) if "," in cell]
    with_point = [index for index, cell in enumerate(cells) if "." in cell]
    if with_comma and with_point:
        # The rarer mark is the likelier slip.
        return min(with_comma, with_point, key=len)[0]
    marked = with_comma or with_point
    # A comma may group thousands anywhere. In a file with semicolons, so may a point.
    may_group_thousands = bool(with_comma) or delimiter == ";"
    if marked and may_group_thousands and all(MAYBE_THOUSANDS.fullmatch(cells[index]) for index in marked):
        return marked[0]
    return None


def fold_text(text: str) -> str:
    """Remove the differences that a reader does not see or mean: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


class _Candidate(NamedTuple):
    """One way to read a file as a table: one sheet of a workbook, or a text split at one delimiter."""

    name: str  # the sheet's name, or the delimiter
    wanted_columns: int  # how many of them the header has
    header: Row
    rows: list[Row]


def read_text_table(path: Path, wanted: Sequence[str]) -> TextTable:
    """Read a table from delimited text or from a workbook.

    The header is the first row that holds the most of the `wanted` column names. Those names also choose
    the delimiter, or the sheet of a workbook. A path may name its sheet, as in `book.xlsx,Sheet2`.
    """
    from_workbook = is_workbook(path)
    if from_workbook:
        readings = {sheet: _number_rows(records, path) for sheet, records in read_sheets(path)}
    else:
        text = read_text(path, "table", "From a spreadsheet, save it as xlsx or as 'CSV UTF-8'.")
        readings = {delimiter: _split_text(text, delimiter, path) for delimiter in _DELIMITERS}
    candidates = [_find_header(name, rows, wanted) for name, rows in readings.items() if rows]
    candidates.sort(key=lambda each: (each.wanted_columns, len(each.header.cells)), reverse=True)
    if not candidates or not candidates[0].rows:
        raise InputError(
            f"{path} has no rows under a header. It needs a line of column names, then the rows."
        )
    best = candidates[0]
    if from_workbook:
        _require_one_best_sheet(candidates, path)
    width = max(number for number, title in enumerate(best.header.cells, 1) if title)
    if width > MOST_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MOST_COLUMNS:,} columns. Is it the right file?")
    if not from_workbook:
        _require_no_extra_cells(best, path)
    rows = tuple(_fit_to_width(row, width) for row in best.rows)
    return TextTable(str(path), best.header.cells[:width], rows, "" if from_workbook else best.name)


def _find_header(name: str, rows: list[Row], wanted: Sequence[str]) -> _Candidate:
    """Take the first row with the most `wanted` column names as the header, and drop the rows above it."""
    wanted_titles = {fold_text(title) for title in wanted}
    counts = [len(wanted_titles.intersection(map(fold_text, row.cells))) for row in rows[:_LAST_HEADER_ROW]]
    index = counts.index(max(counts))
    return _Candidate(name, counts[index], header=rows[index], rows=rows[index + 1 :])


def _require_one_best_sheet(sheets: list[_Candidate], path: Path) -> None:
    """Refuse a workbook in which several sheets have the wanted columns. `sheets` come best first."""
    most_columns = sheets[0].wanted_columns
    tied = [sheet.name for sheet in sheets if sheet.wanted_columns == most_columns]
    if most_columns and len(tied) > 1:
        raise InputError(
            f"The sheets {quoted(tied)} of {path} all have these columns. Name one, as in '{path},{tied[0]}'."
        )


def _require_no_extra_cells(table: _Candidate, path: Path) -> None:
    """Refuse a row that is longer than the header, as an unquoted decimal comma makes it."""
    for row in table.rows:
        if any(row.cells[len(table.header.cells) :]):
            raise InputError(
                f"{path}, row {row.number} has more cells than the header. Put quotes around any cell "
                f"that holds a {table.name!r}."
            )


def _fit_to_width(row: Row, width: int) -> Row:
    """Cut a row to `width` cells, or pad it with empty ones."""
    padded = row.cells + ("",) * width
    return Row(row.number, padded[:width])


def _split_text(text: str, delimiter: str, path: Path) -> list[Row]:
    """Split a text into rows of cells at a delimiter, as a CSV file is."""
    try:
        records = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        return _number_rows(records, path)
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}). Save it as CSV.") from error


def _number_rows(records: Iterable[Sequence[str]], path: Path) -> list[Row]:
    """Number the rows from 1, trim their cells, and leave out the blank rows."""
    rows = (Row(number, tuple(map(_trim, cells))) for number, cells in enumerate(records, 1) if any(cells))
    most_with_header = MOST_ROWS + 1
    filled_rows = list(islice((row for row in rows if any(row.cells)), most_with_header + 1))
    if len(filled_rows) > most_with_header:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows. Is it the right file?")
    return filled_rows


def _trim(cell: str) -> str:
    """Remove a cell's invisible characters, and the spaces around it."""
    return cell.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").replace("\N{ZERO WIDTH SPACE}", "").strip()


def escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Other cells are unchanged."""
    starts_like_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    if starts_like_formula and not _PLAIN_NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_rows(path: Path, rows: Sequence[dict[str, Any]], delimiter: str = "\t") -> Path:
    """Write dicts as a table, with a column for every key that any of them has."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(escape_formula(column) for column in columns)
    for row in rows:
        writer.writerow(escape_formula(row.get(column)) for column in columns)
    return write_text(path, text.getvalue())


def write_table(table: "pd.DataFrame", path: Path, delimiter: str = "\t") -> Path:
    """Write a DataFrame as a table, at full precision and without its index."""
    return write_text(path, table_as_text(table, delimiter))


def table_as_text(table: "pd.DataFrame", delimiter: str = "\t") -> str:
    """Return what `write_table` would write."""
    escaped = table.rename(columns=escape_formula)
    for column in escaped.select_dtypes(exclude="number"):
        escaped[column] = escaped[column].map(escape_formula)
    return str(escaped.to_csv(sep=delimiter, index=False, lineterminator="\n"))
