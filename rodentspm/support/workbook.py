"""Reading the cells of an xlsx workbook as text, through openpyxl."""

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

_WORKBOOK_NAME = re.compile(r"(?P<file>.+\.xls[xm])(?:,(?P<sheet>.+))?", re.IGNORECASE)
_LAST_ROW = 2**20  # the most that a sheet has in Excel


def is_workbook(path: Path) -> bool:
    """Tell whether a path names a workbook. The name may end in `,SHEET`."""
    return bool(_WORKBOOK_NAME.fullmatch(path.name))


def read_sheets(path: Path) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """Yield the name and the rows of each visible sheet, or only of the sheet that the path names."""
    name = _WORKBOOK_NAME.fullmatch(path.name)
    assert name
    file = path.with_name(name["file"])
    chosen_sheet = name["sheet"]
    book = _open_workbook(file)
    try:
        if chosen_sheet and chosen_sheet not in book.sheetnames:
            raise unknown_name("sheet", chosen_sheet, book.sheetnames, str(file))
        for sheet in book.worksheets:
            is_wanted = sheet.title == chosen_sheet if chosen_sheet else sheet.sheet_state == "visible"
            if is_wanted:
                yield sheet.title, _read_rows(sheet, file)
    finally:
        book.close()


def _open_workbook(file: Path) -> Any:
    """Open a workbook for reading, unless it would unpack to more than any real table."""
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if "/media/" not in member.filename]
        require_small(sum(member.file_size for member in members), file, "table")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl passes over
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read the table {file}: {error.strerror or error}. Check the path."
        ) from error
    except Exception as error:  # a damaged workbook raises errors of many types
        raise _damage_error(file, error) from error


def _read_rows(sheet: Any, file: Path) -> Iterator[list[str]]:
    """Yield the cells of each row of a sheet, as text."""
    sheet.reset_dimensions()  # some programs write a wrong size
    try:
        for row in islice(sheet.iter_rows(), _LAST_ROW):
            yield [_cell_text(cell) for cell in row]
    except Exception as error:
        raise _damage_error(file, error) from error


def _damage_error(file: Path, error: Exception) -> InputError:
    """Make the error for a workbook that openpyxl cannot read."""
    return InputError(
        f"Cannot read {file} as a workbook ({error}). Save it again, with no password, or as CSV."
    )


def _cell_text(cell: Any) -> str:
    """Write a cell's value as text: a date without its midnight, and a whole number without decimals."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and value == int(value):
        digits = str(int(value))
        # An id that is shown as 007 is stored as 7, with the format 000.
        is_padded = set(cell.number_format) == {"0"}
        return digits.zfill(len(cell.number_format)) if is_padded else digits
    return str(value)
