"""Numbering a design's groups, replications and repeated measures."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.stats.layout import ByLevel, Layout, join_groups, number_replications


def test_groups_are_joined_and_numbered_from_one():
    scans, groups = join_groups([["a", "b"], ["c"]])
    assert scans == ["a", "b", "c"]
    assert groups.tolist() == [1, 1, 2]


def test_replications_count_within_each_cell():
    cells = np.array([[1, 1], [1, 2], [1, 1], [2, 1], [1, 1]])
    assert number_replications(cells).tolist() == [1, 1, 2, 1, 3]


@pytest.mark.parametrize(("subjects", "units"), [(0, [0, 1, 0, 1]), (np.array([1, 2, 2, 1]), [0, 1, 1, 0])])
def test_the_nth_scans_of_a_subjects_cells_are_one_unit(subjects, units):
    layout = Layout("test", list("abcd"), subjects=subjects)
    layout.add_factor("time", np.array([1, 1, 2, 2]), ByLevel())
    assert layout.repeated_units.tolist() == units


def test_a_design_with_no_factors_has_none_to_refer_to():
    layout = Layout("test", list("abc"))
    assert layout.levels.shape == (3, 0)
    with pytest.raises(InputError, match="'age' refers to factor 1, but the design has 0"):
        layout.numbered_factor(1, "age")
