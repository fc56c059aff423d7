"""Renaming files as MATLAB's regexprep would."""

import pytest

from rodentspm.batch.modules.util.file_steps import Renaming


@pytest.mark.parametrize(
    ("pattern", "replacement", "expected"),
    [
        (".*", "mouse", "mouse.nii.gz"),
        (r"(?<id>\d+)_(\w+)", "$2-$1", "mT2-07.nii.gz"),
        ("T2(x)?", "$0$1$9", "m07_T2.nii.gz"),
    ],
)
def test_a_pattern_replaces_the_stem_and_keeps_the_ending(pattern, replacement, expected):
    renaming = Renaming.model_validate({"patrep": {"pattern": pattern, "repl": replacement}})
    assert renaming.new_name("m07_T2.nii.gz", number=1, count=1) == expected


def test_unique_names_are_numbered_with_equal_digits():
    assert Renaming(unique=1).new_name("scan.nii", number=3, count=12) == "scan_03.nii"
