"""Reading a CSV or TSV table as spreadsheets and people save it. Every cell stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rodentspm.support.errors import InputError, unknown
from rodentspm.support.files import write_text
from rodentspm.support.text import read_text

_DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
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
        found = [index for index, title in enumerate(self.header) if title and plain(title) == plain(name)]
        if not found:
            raise unknown("column", name, filter(None, self.header), self.label)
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

    def numbers(self, rows: Sequence[Row], column: int) -> list[float] | None:
        """A column's cells as numbers, or None if it holds words. Refuses gaps, a mix, and ambiguity."""
        title = self.header[column]
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in self.filled(rows, column)]
        measured = any(_NUMBER.fullmatch(cell) for cell in cells) or all(
            _NUMBER.match(cell) for cell in cells
        )
        for row, cell in zip(rows, cells, strict=True):
            if plain(cell) in _MISSING or (measured and not _NUMBER.fullmatch(cell)):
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
            row, cell = marked[0]
            raise InputError(
                f"{self.place(row)} has '{cell}' for {title}, and the column leaves open which mark is the "
                "decimal one. Write its numbers with one decimal mark and no thousands mark, as 1234.50."
            )
        return [float(cell.replace(",", ".")) for cell in cells]


def plain(text: str) -> str:
    """Text without the differences that a reader does not see or mean: case, spacing, Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def read_text_table(path: Path, wanted: Sequence[str]) -> TextTable:
    """Read a table whose header is the first row that holds one of the `wanted` columns, else its first."""
    text = read_text(path, "table", "From a spreadsheet, save it as 'CSV UTF-8'.")
    keys = {plain(name) for name in wanted}
    best: tuple[tuple[int, ...], str, list[Row]] | None = None
    for delimiter in _DELIMITERS:
        rows = _split(text, delimiter, path)
        hits = [len(keys & {plain(cell) for cell in row.cells}) for row in rows]
        if rows:
            start = hits.index(max(hits))
            score = (hits[start], len(rows[start].cells))
            if best is None or score > best[0]:
                best = (score, delimiter, rows[start:])
    if best is None or len(best[2]) < 2:
        raise InputError(
            f"{path} has no rows under a header. It needs a line of column names, then the rows."
        )
    _, delimiter, (header, *rows) = best
    width = max(index for index, cell in enumerate(header.cells, 1) if cell)
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise InputError(
                f"{path}, row {row.number} has more cells than the header. Put quotes around any cell "
                f"that holds a {delimiter!r}."
            )
    padded = tuple(Row(row.number, (*row.cells, *[""] * width)[:width]) for row in rows)
    return TextTable(str(path), header.cells[:width], padded, delimiter)


def _split(text: str, delimiter: str, path: Path) -> list[Row]:
    try:
        records = list(
            csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error as error:
        raise InputError(f"Cannot read {path} as a table ({error}). Save it as CSV.") from error
    rows = (Row(number, tuple(map(_trim, cells))) for number, cells in enumerate(records, 1))
    return [row for row in rows if any(row.cells)]


def _trim(cell: str) -> str:
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def write_rows(path: Path, rows: Sequence[dict[str, Any]], delimiter: str = "\t") -> Path:
    """Write dicts as a table, with a column for every key that any of them has."""
    text, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, columns, delimiter=delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return write_text(path, text.getvalue())
