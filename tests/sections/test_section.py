"""Poses, and centring a section on its canvas."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from rodentspm.sections.pictures.cleaning import TissueMasks
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.reduction import reduce_picture
from rodentspm.sections.section import Pose, canvas_size, centre_section, tissue_radius

poses = st.builds(
    lambda angle, shift: Pose(np.exp(1j * angle), shift),
    st.floats(-np.pi, np.pi),
    st.complex_numbers(max_magnitude=50),
)


@given(poses, poses)
def test_poses_compose_and_invert_as_their_matrices_do(first, second):
    np.testing.assert_allclose(second.after(first).matrix(), second.matrix() @ first.matrix(), atol=1e-9)
    np.testing.assert_allclose(first.inverse().matrix(), np.linalg.inv(first.matrix()), atol=1e-9)


def test_resampling_undoes_the_pose_of_a_drawn_section(draw):
    pose = Pose(np.exp(0.7j), 3 - 2j)
    assert np.abs(pose.resample(draw(pose)) - draw()).mean() < 0.005


def test_the_radius_of_a_rectangle_is_half_its_diagonal():
    assert tissue_radius(np.ones((7, 9), bool)) == pytest.approx(5)


@given(st.floats(3, 30), st.floats(0.02, 0.2))
def test_a_canvas_holds_its_sections_and_can_be_halved_twice(width, pixel_size):
    size = canvas_size(width, pixel_size)
    assert size % 4 == 0
    assert size * pixel_size > width


@pytest.mark.parametrize("flip", [False, True])
def test_the_matrix_leads_from_the_canvas_to_the_same_spot_in_the_picture(flip):
    rows, columns = np.indices((160, 200))
    grey = np.where(np.hypot(rows - 70, columns - 110) < 50, 130.0, 230)
    grey -= 45 * np.exp(-((rows - 50) ** 2 + (columns - 130) ** 2) / 40)  # above, and to the right
    reduced = reduce_picture(grey, 255, 2)
    mask = reduced.density > 0.1
    masks = TissueMasks(mask, np.zeros_like(mask))
    section = centre_section(Picture(Path("s.png")), 1, reduced, masks, size=64, zoom=1.0, flip=flip)

    x, y = np.subtract(np.unravel_index(section.canvas.argmax(), (64, 64)), 31.5)
    assert (x, y) == pytest.approx((-10 if flip else 10, 10), abs=1)
    assert section.to_picture @ (x, y, 1) == pytest.approx((130, 50, 1), abs=1.5)
    assert np.median(section.canvas[section.tissue]) == pytest.approx(1, abs=0.01)
