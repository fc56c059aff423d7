"""The types of a batch's fields."""

from typing import Annotated

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from rodentspm.batch import fields
from rodentspm.batch.context import Context


@pytest.fixture
def read(tmp_path):
    """Read a value as a field of some type would, after a step whose outputs are `files` and `volumes`."""
    context = Context(tmp_path, {}, None, None, None, overwrite=False, files_needed=False)
    context.record({"files": ["a.nii", "b.nii"], "volumes": ["0.25", "0.5"]})

    def validate(field_type, value):
        adapter = TypeAdapter(field_type, config={"arbitrary_types_allowed": True})
        return adapter.validate_python(value, context=context)

    return validate


def test_numbers_are_taken_in_any_form(read):
    assert read(fields.Count, [3.0]) == 3
    assert read(fields.Point, [[1], [2], [3]]).tolist() == [1, 2, 3]
    assert read(fields.Matrix, [1, 2]).tolist() == [[1, 2]]
    assert read(fields.Vector, {"step": 1, "output": "volumes"}).tolist() == [0.25, 0.5]
    assert read(Annotated[float, fields.numbers((), also=np.isposinf)], "Inf") == np.inf


def test_paths_are_flattened_and_start_at_the_batchs_folder(read, tmp_path):
    paths = read(fields.Files, [["c.nii,2", ""], {"step": 1, "output": "files"}])
    assert paths == [f"{tmp_path / 'c.nii'},2", "a.nii", "b.nii"]
    assert read(fields.OptionalFile, [""]) is None


@pytest.mark.parametrize(
    ("field_type", "value", "message"),
    [
        (fields.Number, [1, 2], r"1 number, not \[1, 2\]"),
        (fields.Point, [1, 2], "3 numbers"),
        (fields.Vector, [[1, 2], [3, 4]], "a row of numbers"),
        (fields.Matrix, [], "any x any numbers"),
        (fields.Matrix, [[1], [2, 3]], "rows of equal length"),
        (fields.Counts, [1, 2.5], r"whole numbers of 1 or more, not 2.5 \(value 2\)"),
        (fields.Positive, 0, "finite numbers above 0, not 0"),
        (fields.Vector, {"step": 1, "output": "files"}, "holds files"),
        (fields.Files, {"step": 1, "output": "volumes"}, "holds numbers"),
        (fields.Text, {"step": 1, "output": "files"}, "one text, but .* has 2"),
        (fields.Files, [], "at least 1 path, and has 0"),
        (fields.TwoFiles, "a.nii", "2 paths, and has 1"),
        (fields.OptionalFile, ["a.nii", "b.nii"], "at most 1 path, and has 2"),
        (fields.Flag, 2, r"one of 0 \(no\), 1 \(yes\), not 2"),
    ],
)
def test_a_wrong_value_is_told_what_the_field_takes(field_type, value, message, read):
    with pytest.raises(ValidationError, match=message):
        read(field_type, value)
