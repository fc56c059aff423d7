import contextlib

import pytest
from hypothesis import given, strategies as st

from rodentspm import InputError
from rodentspm.support.text_table import read_text_table

CLEAN = "image,id,weight\nsouris é.nii,007,24.5\nb.nii,NA,30\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": ("sep=;\n" + CLEAN.replace(",", ";").replace("24.5", "24,5")).encode(),
    "title and gaps": ("My study, March\n\n" + CLEAN.replace("\n", ",\n,,,\n")).encode(),
    "spaces and case": CLEAN.replace(",", " , ").replace("weight", "Weight").encode(),
}


def read(folder, content):
    (folder / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_text_table(folder / "table.csv", ["image"])


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_reads_alike(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    assert [row.cells[:2] for row in table.rows] == [("souris é.nii", "007"), ("b.nii", "NA")]
    assert table.numbers(table.rows, table.column("weight")) == [24.5, 30]


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        (("24", ""), "row 3 has no weight"),
        (("24", "NA"), "row 3 has 'NA'"),
        (("24", "3O"), "row 3 has '3O'"),
        (("24 g", "30 g"), "row 2 has '24 g'"),
        (("1,234", "980"), "which mark is the decimal one"),
        (("1.234", "980"), "which mark is the decimal one"),
    ],
)
def test_a_doubtful_number_names_its_row(tmp_path, cells, fault):
    table = read(tmp_path, "image;weight\na;{}\nb;{}\n".format(*cells))
    with pytest.raises(InputError, match=fault):
        table.numbers(table.rows, 1)


def test_an_unquoted_decimal_comma_is_not_cut_off(tmp_path):
    with pytest.raises(InputError, match="row 2 has more cells"):
        read(tmp_path, "image,weight\na,24,5\nb,30,1\n")


@given(st.binary(max_size=60) | st.text('image,;"\t\r\n 1', max_size=60))
def test_any_file_gives_a_rectangular_table_or_a_clear_error(tmp_path_factory, content):
    with contextlib.suppress(InputError):
        table = read(tmp_path_factory.getbasetemp(), content)
        assert {len(row.cells) for row in table.rows} == {len(table.header)}
