import datetime

import openpyxl
import pytest

from rodentspm import InputError
from rodentspm.support.text_table import read_text_table


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["A2"].number_format = "000"
    book.save(path)
    return path


def test_cells_read_as_the_sheet_with_the_wanted_columns_shows_them(tmp_path):
    rows = [["id", "weight", "dose", "born", "note"], [7, 24.5, 3.0, datetime.datetime(2020, 1, 2)]]
    table = read_text_table(save_workbook(tmp_path / "a.xlsx", mice=rows), ["id"])
    assert table.rows[0].cells == ("007", "24.5", "3", "2020-01-02", "")


def test_one_of_two_fitting_sheets_must_be_named(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", mice=[["id"], [1]], rats=[["id"], [2]])
    with pytest.raises(InputError, match="The sheets 'mice', 'rats'"):
        read_text_table(path, ["id"])
    assert read_text_table(tmp_path / "a.xlsx,rats", ["id"]).rows[0].cells == ("002",)
