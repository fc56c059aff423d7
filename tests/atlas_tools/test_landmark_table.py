"""Choosing a coordinate system from the names of landmarks."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.atlas_tools.landmark_table import choose_system
from rodentspm.population.landmarks import SYSTEMS


def landmarks_called(*names):
    return [{name: np.zeros(3) for name in names}]


def test_the_names_choose_a_preset():
    assert choose_system(landmarks_called("lambda", "nose", "bregma"), None) is SYSTEMS["bregma-lambda"]
    assert choose_system(landmarks_called("o", "rhinal fissure"), None) is SYSTEMS["neonatal"]


def test_two_other_landmarks_are_the_axis_and_more_are_fitted_together():
    system = choose_system(landmarks_called("a", "b"), None)
    assert (system.origin_names, system.second_names) == (("a",), ("b",))
    assert choose_system(landmarks_called("a", "b", "c"), None) is None
    assert choose_system(landmarks_called("a", "b", "c"), "C, A").origin_names == ("c",)


@pytest.mark.parametrize(
    ("system", "message"),
    [("neonatal", "no landmark 'o'"), ("a,d", "no landmark 'd'"), ("a", "ORIGIN,SECOND")],
)
def test_a_system_that_the_landmarks_do_not_give_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        choose_system(landmarks_called("a", "b", "c"), system)
