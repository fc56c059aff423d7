"""Bringing the photographs of a block into register."""

import numpy as np
import pytest

from rodentspm.sections.blockface.stabilisation import find_shifts


@pytest.mark.parametrize(("with_markers", "marker_count"), [(True, 4), (False, 0)])
def test_jitter_is_undone_by_the_markers_or_by_the_blocks_edges(with_markers, marker_count, block):
    jitter = np.random.default_rng(1).uniform(-3, 3, (12, 2))
    drawn = block(jitter, with_markers, first_radius=26)
    shifts, counted = find_shifts(drawn.photos, drawn.pixel)
    assert counted == marker_count
    np.testing.assert_allclose(shifts, np.median(jitter, axis=0) - jitter, atol=0.3)


def test_of_a_steady_camera_only_a_knock_is_undone(block):
    knock = np.zeros((12, 2))
    knock[8:] = (4, -3)
    drawn = block(knock, with_markers=False)
    shifts = find_shifts(drawn.photos, drawn.pixel)[0]
    assert not shifts[:8].any()
    np.testing.assert_allclose(shifts, -knock, atol=0.2)
