"""The circular markers on the chuck."""

import numpy as np

from rodentspm.sections.blockface.markers import find_markers


def test_the_markers_are_found_and_a_round_brain_is_not_among_them(block):
    shifts = np.random.default_rng(1).uniform(-3, 3, (12, 2))
    drawn = block(shifts)
    index, markers = find_markers(list(drawn.photos), drawn.pixel)
    assert len(markers) == 4
    centres = markers[:, :2] - shifts[index]
    assert np.linalg.norm(centres[:, None] - drawn.markers, axis=2).min(axis=0).max() < 0.5
    np.testing.assert_allclose(markers[:, 2], 6, atol=1)


def test_a_chuck_with_no_markers_gives_none(block):
    drawn = block(with_markers=False)
    assert find_markers(list(drawn.photos), drawn.pixel)[1].shape == (0, 3)
