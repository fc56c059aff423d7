"""The interpreter against the answers of GNU Octave 7.3, which scripts/record_octave.py records."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from rodentspm.batch.matlab.values import Cell, Struct, class_of, empty, flat_numbers, is_char

FOLDER = Path(__file__).with_name("octave")
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def assert_agrees(value, answer, place="x"):
    assert class_of(value) == answer["class"], place
    # Octave and MATLAB differ in whether empty text is 0 x 0 or 1 x 0.
    if value.size or not is_char(value):
        assert list(value.shape) == answer["size"], place
    if is_char(value):
        assert "".join(value.ravel(order="F")) == answer["items"], place
    elif isinstance(value, Cell | Struct):
        items = value.contents()
        if isinstance(value, Struct):
            assert list(value.fields) == answer["fields"], place
            items = [item.get(name, empty()) for item in items for name in value.fields]
        for number, (item, expected) in enumerate(zip(items, answer["items"], strict=True), 1):
            assert_agrees(item, expected, f"{place}{{{number}}}")
    else:
        expected = [float(word) for word in answer["items"].split()]
        np.testing.assert_allclose(flat_numbers(value), expected, rtol=1e-12, atol=1e-15, err_msg=place)


def test_every_snippet_has_its_answer():
    lines = (FOLDER / "snippets.txt").read_text().splitlines()
    assert [line for line in lines if not line.startswith("%")] == list(ANSWERS)


@pytest.mark.parametrize("snippet", ANSWERS)
def test_a_trial_and_a_run_both_give_octaves_value(snippet, interpret, tmp_path):
    shutil.copytree(FOLDER / "files", tmp_path, dirs_exist_ok=True)
    files = sorted(tmp_path.rglob("*"))
    assert_agrees(interpret(snippet, trial=True)["x"], ANSWERS[snippet])
    assert sorted(tmp_path.rglob("*")) == files
    assert_agrees(interpret(snippet)["x"], ANSWERS[snippet])
