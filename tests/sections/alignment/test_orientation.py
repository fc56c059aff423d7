"""Finding the midline of drawn sections."""

import numpy as np
import pytest

from rodentspm.sections.alignment.orientation import spread_out, upright_pose
from rodentspm.sections.section import Pose


@pytest.mark.parametrize("degrees", [0, 20, -50, 90])
def test_a_symmetric_section_is_turned_upright_and_centred(degrees, draw):
    symmetric = (draw() + draw()[::-1]) / 2
    mounted = Pose(np.exp(1j * np.radians(degrees)), 3 + 2j).resample(symmetric)
    upright = upright_pose([mounted] * 3).resample(mounted)
    assert np.abs(upright - upright[::-1]).mean() < 0.005
    width, height = np.argwhere(upright > 0.5).std(axis=0)
    assert width > height


def test_close_planes_are_thinned_and_distant_ones_all_measured():
    assert len(spread_out(0.02 * np.arange(300), brain_size=6)) == 60
    assert len(spread_out(0.25 * np.arange(30), brain_size=6)) == 30
