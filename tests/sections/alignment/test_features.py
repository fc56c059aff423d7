"""A first placing by features and by landmarks."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm import InputError
from rodentspm.sections.alignment.features import (
    between_anchors,
    neighbour_links,
    read_landmarks,
    rigid_between,
)
from rodentspm.sections.section import Pose

PLANTED = Pose(np.exp(0.4j), 3 - 1j)


def test_points_give_back_the_pose_that_moved_them():
    points = np.array([0, 10, 4 + 7j])
    assert rigid_between(points, PLANTED.a * points + PLANTED.b) == pytest.approx(PLANTED)


def test_a_link_leads_from_one_textured_canvas_to_the_next(as_sections):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((96, 96)), 2)
    canvas = np.float32(1 + 3 * texture).clip(0, 2)
    first, link = neighbour_links(as_sections([canvas, PLANTED.inverse().resample(canvas)]))
    assert first == Pose()
    assert link.a == pytest.approx(PLANTED.a, abs=0.01)
    assert link.b == pytest.approx(PLANTED.b, abs=0.3)


def test_corrections_between_anchors_are_interpolated():
    poses = between_anchors([Pose()] * 5, {0: Pose(), 4: Pose(np.exp(0.4j), 8)}, range(5))
    assert (np.angle(poses[1].a), poses[1].b) == pytest.approx((0.1, 2))


def test_a_section_takes_two_different_landmarks(tmp_path):
    path = tmp_path / "points.csv"
    heading = "file,column,row,photo_column,photo_row\n"
    path.write_text(heading + "A.png,1,2,3,4\na.png,5,6,7,8\n")
    assert read_landmarks(path, ["a.png"])["a.png"].tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]
    path.write_text(heading + "a.png,1,2,3,4\na.png,1,2,3,4\n")
    with pytest.raises(InputError, match="one landmark"):
        read_landmarks(path, ["a.png"])
