"""Stacking drawn sections."""

import numpy as np
import pytest

from rodentspm.sections.alignment.stacking import (
    pictures_confirm_order,
    stack_sections,
    undamaged_neighbours,
    upside_down_sections,
    usual_turn,
)
from rodentspm.sections.section import Pose


def test_each_section_gets_its_planted_pose_and_the_spoilt_ones_are_named(draw, as_sections):
    random = np.random.default_rng(0)
    planted = [
        Pose(np.exp(1j * random.uniform(-0.3, 0.3)), complex(*random.uniform(-3, 3, 2))) for _ in range(9)
    ]
    planted[4] = Pose()  # the middle section defines the stack
    planted[7] = Pose(-1, 2j)
    canvases = [draw(pose) for pose in planted]
    canvases[2][40:] = 0

    stack = stack_sections(as_sections(canvases))
    assert list(stack.damage) == [2]
    assert stack.damage[2].startswith("it lacks")
    assert upside_down_sections(stack.poses) == [7]
    for index in set(range(9)) - {2}:
        assert stack.poses[index] == pytest.approx(planted[index], abs=0.1)


@pytest.mark.parametrize(
    ("index", "damaged", "expected"),
    [(5, (), [4, 3, 2, 6, 7, 8]), (5, (4, 6), [3, 2, 1, 7, 8, 9]), (1, (), [0, 2]), (0, (1,), [2])],
)
def test_neighbours_are_undamaged_and_balanced(index, damaged, expected):
    assert undamaged_neighbours(index, 10, damaged) == expected


def test_the_usual_turn_ignores_a_section_that_is_upside_down():
    turns = np.exp(1j * np.array([0.1, 0.2, 0.3, 3.0, 0.15]))
    assert usual_turn([Pose(turn) for turn in turns]) == turns[1]


def test_growing_sections_confirm_their_order_and_no_other(draw, as_sections):
    canvases = [draw(width=width) for width in np.linspace(0.8, 1.1, 8)]
    assert pictures_confirm_order(as_sections(canvases))
    assert not pictures_confirm_order(as_sections([canvases[index] for index in (0, 4, 1, 5, 2, 6, 3, 7)]))
