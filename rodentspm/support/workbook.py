"""The cells of an xlsx workbook, as text. Through openpyxl."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.text import require_small

_NAME = re.compile(r"(.+\.xls[xm])(?:,(.+))?", re.IGNORECASE)
_LAST_ROW = 2**20  # of Excel's sheets


def is_workbook(path: Path) -> bool:
    """Whether a path names a workbook, perhaps with `,SHEET`."""
    return bool(_NAME.fullmatch(path.name))


def read_sheets(path: Path) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """Each visible sheet's name and rows, or those of the one that the path names."""
    import openpyxl

    match = _NAME.fullmatch(path.name)
    assert match
    file, chosen = path.with_name(match[1]), match[2]
    try:
        with zipfile.ZipFile(file) as archive:
            parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        require_small(sum(part.file_size for part in parts), file, "table")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it passes over
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read the table {file}: {error.strerror or error}. Check the path."
        ) from error
    except Exception as error:  # a damaged workbook raises errors of many types
        raise _damaged(file, error) from error
    try:
        if chosen and chosen not in book.sheetnames:
            raise unknown_name("sheet", chosen, book.sheetnames, str(file))
        for sheet in book.worksheets:
            if sheet.title == chosen or (not chosen and sheet.sheet_state == "visible"):
                yield sheet.title, _rows(sheet, file)
    finally:
        book.close()


def _rows(sheet: Any, file: Path) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size
    try:
        for row in islice(sheet.iter_rows(), _LAST_ROW):
            yield [_text(cell) for cell in row]
    except Exception as error:
        raise _damaged(file, error) from error


def _damaged(file: Path, error: Exception) -> InputError:
    return InputError(
        f"Cannot read {file} as a workbook ({error}). Save it again, with no password, or as CSV."
    )


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # An id shown as 007 is stored as 7.
        return str(int(value)).zfill(len(cell.number_format) * (set(cell.number_format) == {"0"}))
    return "" if value is None else str(value)
