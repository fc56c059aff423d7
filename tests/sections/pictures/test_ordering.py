"""The order of a series, from its names and from the user's table."""

import pytest
from hypothesis import given, strategies as st

from rodentspm import InputError
from rodentspm.sections.pictures.ordering import Correction, as_ranges, numbered_positions, read_corrections

NAMES = ["a.png", "b.png", "c.png"]


def corrections_in(text, folder):
    (folder / "sections.csv").write_text(text)
    return read_corrections(folder / "sections.csv", NAMES)


@given(st.integers(5, 300), st.integers(1, 5), st.integers(2, 4), st.randoms())
def test_the_one_counting_number_orders_any_names(count, step, per_slide, random):
    numbers = [n for n in range(1, count + 1) if n % 9]
    random.shuffle(numbers)
    names = [
        f"M7-N{n // per_slide}-2021.05.{n * 7 % 28}_{per_slide - n % per_slide}_{n * step:04}.jpg"
        for n in numbers
    ]
    assert numbered_positions(names)[0] == numbers


def test_a_step_of_three_counts_as_one_section():
    positions, rule = numbered_positions(["s3.png", "s6.png", "s12.png", "s15.png"])
    assert positions == [1, 2, 4, 5]
    assert rule == "the last number in their names, which rises by 3 from one section to the next"


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ["s1.png", "s2.png", "s40.png"],
        ["1_3.png", "2_2.png", "3_1.png"],
        ["a1.png", "b1.png", "a2.png"],
    ],
    ids=["no number", "too sparse", "two that disagree", "not unique"],
)
def test_names_that_no_one_number_counts_give_no_order(names):
    assert numbered_positions(names) is None


def test_runs_of_three_or_more_become_ranges():
    assert as_ranges([2, 6, 7, 421, 422, 423]) == "2, 6, 7, 421 to 423"


def test_a_table_is_read_as_a_spreadsheet_writes_it(tmp_path):
    text = "File;Position;Exclude;Flip;Film\nC:\\scans\\A.PNG;12,0;;x;Left\n'c.png;;Yes;no;\n"
    assert corrections_in(text, tmp_path) == {
        "a.png": Correction(position=12, flip=True, film="left"),
        "c.png": Correction(exclude=True),
    }


def test_a_table_of_files_alone_is_the_order(tmp_path):
    corrections = corrections_in("file\nc.png\na.png\nb.png\n", tmp_path)
    assert [corrections[name].position for name in NAMES] == [2, 3, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file\na.png\nb.png\n", "not for c.png"),
        ("file,flip\nd.png,yes\n", "no section 'd.png'"),
        ("file,flip\na.png,yes\na.png,\n", "lists a.png again"),
        ("file,position\na.png,1.5\n", "no whole number"),
        ("file,flip\na.png,perhaps\n", "'perhaps' for flip"),
    ],
)
def test_a_faulty_table_is_refused(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        corrections_in(text, tmp_path)
