"""Rigid registration of drawn canvases."""

import numpy as np
import pytest

from rodentspm.sections.alignment.matching import ALL_LEVELS, pyramid, refine_pose, search_pose
from rodentspm.sections.section import Pose


def test_a_pyramid_halves_the_side_and_keeps_the_mean(draw):
    levels = pyramid(draw())
    assert [len(level) for level in levels] == [16, 32, 64]
    assert [level.mean() for level in levels] == pytest.approx([draw().mean()] * 3, rel=1e-4)


@pytest.mark.parametrize("degrees", [0, 25, 100, 180, 290])
def test_the_search_finds_any_turn_and_shift(degrees, draw):
    planted = Pose(np.exp(1j * np.radians(degrees)), 4 - 3j)
    pose = search_pose(pyramid(draw()), pyramid(draw(planted))).pose
    assert pose.a == pytest.approx(planted.a, abs=0.01)
    assert pose.b == pytest.approx(planted.b, abs=0.1)


def test_a_tear_and_another_exposure_hardly_move_a_fit(draw):
    planted = Pose(np.exp(0.1j), 1 + 2j)
    torn = 1.3 * draw(planted)
    torn[48:] = 0
    fit = refine_pose(pyramid(draw()), pyramid(torn), Pose(), ALL_LEVELS)
    assert fit.pose.b == pytest.approx(planted.b, abs=0.3)
    assert fit.misfit > 5 * refine_pose(pyramid(draw()), pyramid(draw(planted)), Pose(), ALL_LEVELS).misfit
