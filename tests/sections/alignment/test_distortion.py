"""Each section's own distortion."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.images.grid import Grid, scaling
from rodentspm.sections.alignment.distortion import PlaneShifts, demons, find_distortions
from rodentspm.sections.section import Pose


def test_demons_find_the_planted_shift_of_a_texture():
    fixed = 4 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 2)
    displacement = demons(fixed, ndimage.shift(fixed, (1, -0.5), mode="nearest"))
    assert np.median(displacement[:, 16:48, 16:48], axis=(1, 2)) == pytest.approx((1, -0.5), abs=0.1)


def test_only_the_swollen_section_is_warped_much_and_the_ends_never(draw, as_sections):
    sections = as_sections([draw(width=1.06 if index == 3 else 1) for index in range(7)])
    sizes = np.abs(find_distortions(sections, [Pose()] * 7, {})).max(axis=(1, 2, 3))
    assert sizes[0] == sizes[-1] == 0
    assert sizes[3] > 3 * np.delete(sizes, 3).max()


def test_undoing_a_stretch_divides_by_it():
    grid = Grid((20, 2, 20), scaling(np.full(3, 0.5)))
    shifts = PlaneShifts(0.05 * grid.positions()[::2], grid)
    point = np.float32([4.2, 0, 6.3])[:, None, None, None]
    assert shifts.undo(point).ravel() == pytest.approx((4, 0, 6), abs=1e-3)
