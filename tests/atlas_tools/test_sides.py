"""Finding missing structures and swapped sides among labelled animals."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.atlas_tools.sides import check_animals_labels
from rodentspm.spaces.regions import Region


def test_a_missing_structure_and_swapped_sides_are_reported(caplog):
    x = np.array([[2, -2, 0.01, 1], [-2, 2, -0.01, np.nan], [-2, 2, 0, 1]])
    centres = np.dstack([x, np.tile([0, 0, 3, 5], (3, 1)), 0 * x])
    regions = [Region(number, name, name, None, "") for number, name in enumerate("wxyz", 1)]
    is_reliable, true_structures = check_animals_labels(centres, regions, "abc", 8)
    assert is_reliable.tolist() == [True, True, True, False]
    assert true_structures.tolist() == [[1, 0, 2, 3], [0, 1, 2, 3], [0, 1, 2, 3]]
    assert "b lacks 'z'" in caplog.text
    assert "a has its sides swapped in 'w', 'x'" in caplog.text
    with pytest.raises(InputError, match="As many animals"):
        check_animals_labels(centres[:2], regions, "ab", 8)


def test_a_lone_structure_on_the_wrong_side_steers_nothing(caplog):
    centres = np.array([[[2.0, 0, 0]], [[-2, 0, 0]], [[-2, 0, 0]]])
    is_reliable, true_structures = check_animals_labels(centres, [Region(1, "w", "w", None, "")], "abc", 8)
    assert not is_reliable.any()
    assert not true_structures.any()
    assert "a has its sides swapped in 'w'. These steer no registration" in caplog.text


def test_labels_that_are_opposite_to_their_names_in_every_animal_are_refused():
    regions = [Region(1, "L", "L", None, "", "left"), Region(2, "R", "R", None, "", "right")]
    centres = np.tile([[2.0, 0, 0], [-2, 0, 0]], (2, 1, 1))
    with pytest.raises(InputError, match="In every animal"):
        check_animals_labels(centres, regions, "ab", 8)
