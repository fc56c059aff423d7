"""Telling the brain from its block."""

import numpy as np

from rodentspm.sections.blockface.block_mask import find_brain


def test_each_photograph_gets_the_brain_that_was_drawn_in_it(block):
    drawn = block()
    masks, block_levels = find_brain(drawn.photos, drawn.pixel, relative_spacing=0.1)
    np.testing.assert_allclose(np.sqrt(masks.sum(axis=(1, 2)) / np.pi), drawn.radii, atol=1)
    np.testing.assert_allclose(block_levels, 0.8, atol=0.01)
