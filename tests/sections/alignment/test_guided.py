"""Placing drawn sections on a guide, and noticing a wrong numbering."""

import numpy as np
import pytest

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.sections.alignment.guided import GuideVolume, place_on_guide
from rodentspm.sections.alignment.misnumbering import better_offsets
from rodentspm.sections.section import Pose


def as_guide(canvases):
    """Make a guide in another contrast: what is dense in a section is faint in it."""
    values = np.stack(canvases, axis=1)
    grid = Grid(values.shape, np.eye(4))
    contrast = values.clip(0, 0.3) * (2.5 - values)
    return GuideVolume(Volume(contrast, grid), Volume(values > 0.3, grid), grid)


def test_sections_find_their_planes_and_one_with_none_follows_its_neighbours(draw, as_sections):
    planted = [Pose(np.exp(1j * angle), 2 - angle * 5j) for angle in (0.3, -0.2, 0.1, 0.4, -0.3)]
    sections = as_sections([draw(pose) for pose in planted])
    guided = place_on_guide(sections, as_guide([draw()] * 5), "stain", unwarp=False, missing={1})
    assert guided.unguided == [1]
    assert not guided.damage
    for pose, truth in zip(guided.poses, planted, strict=True):
        assert pose.a == pytest.approx(truth.a, abs=0.03)
        assert pose.b == pytest.approx(truth.b, abs=0.5)


@pytest.mark.parametrize(("slip", "expected"), [(0, set()), (1, {1})])
def test_a_series_that_is_one_photograph_off_is_noticed(slip, expected, draw, as_sections):
    canvases = [draw(width=width) for width in np.linspace(0.6, 1.3, 6)]
    sections = as_sections(canvases[slip : slip + 4])
    offsets = better_offsets(sections, [Pose()] * 4, as_guide(canvases), 1, np.array([0, 5]))
    assert set(offsets) == expected
