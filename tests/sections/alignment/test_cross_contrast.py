"""Registering a section to a guide of another contrast, with a planted pose and a planted bend."""

import numpy as np
import pytest

from rodentspm.sections.alignment.cross_contrast import Guide
from rodentspm.sections.alignment.matching import pyramid
from rodentspm.sections.section import Pose

SIZE = 96
CENTRED = np.arange(SIZE) - (SIZE - 1) / 2
PIXELS = np.add.outer(CENTRED, 1j * CENTRED)
PLANTED = Pose(np.exp(2j), 3 - 2j)


def section(pixels, contrast=1):
    """Draw a textured ellipse. A `contrast` of -1 inverts the texture."""
    x, y = pixels.real, pixels.imag
    inside = (20 * (1 - np.hypot(x / 34, y / 24))).clip(0, 1)
    texture = 0.3 * np.sin(x / 4 + 0.7) * np.cos(y / 5 + 0.5) + 0.2 * np.sin(y / 3 + x / 9 + 1)
    return (inside * (1 + contrast * texture)).astype("f4")


@pytest.fixture(scope="module")
def guide():
    return Guide(section(PIXELS), section(PIXELS) > 0.3)


@pytest.fixture(scope="module")
def canvas():
    return section((PIXELS - PLANTED.b) / PLANTED.a, contrast=-1)


def assert_is_planted(pose):
    assert pose.a == pytest.approx(PLANTED.a, abs=0.01)
    assert pose.b == pytest.approx(PLANTED.b, abs=0.2)


def test_the_best_start_leads_to_the_planted_pose(guide, canvas):
    moving = pyramid(canvas)
    starts = guide.starts(canvas > 0.3, usual=1)
    assert starts[0].a == 1
    fits = [guide.refine(moving, start, range(3)) for start in starts]
    assert_is_planted(max(fits, key=lambda fit: guide.score(moving, fit)))


def test_mutual_information_corrects_a_nearby_pose(guide, canvas):
    assert_is_planted(guide.refine_by_information(canvas, PLANTED.after(Pose(np.exp(0.03j), 0.8 - 0.6j))))


def test_b_splines_undo_most_of_a_planted_bend(guide):
    def bend(pixels):
        return pixels + 1.5 * np.sin(pixels.imag / 15) + 1.5j * np.sin(pixels.real / 20)

    along_x, along_y = guide.bend(pyramid(section(bend(PIXELS))), Pose())
    pixels = PIXELS[::2, ::2] + (0.5 + 0.5j)
    inside = guide.mask[::2, ::2]
    before = np.abs(bend(pixels) - pixels)[inside].mean()
    after = np.abs(bend(pixels + along_x + 1j * along_y) - pixels)[inside].mean()
    assert after < before / 2
