"""Reading a series of drawn discs."""

import numpy as np
import pytest
from PIL import Image

from rodentspm import InputError
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.pictures.ordering import Correction
from rodentspm.sections.series import read_series

BRAIN_SIZE = 8.0


@pytest.fixture
def pictures(tmp_path):
    """Discs of 8 mm at 0.2 mm, numbered 1 to 8. Number 3 is missing, 5 is blank, and 6 is no picture."""
    rows, columns = np.indices((60, 70))
    disc = np.where(np.hypot(rows - 30, columns - 35) < 20, 120, 230).astype("u1")
    for number in (1, 2, 4, 7, 8):
        Image.fromarray(disc).save(tmp_path / f"s{number}.png")
    Image.fromarray(np.full_like(disc, 230)).save(tmp_path / "s5.png")
    (tmp_path / "s6.png").write_text("no picture")
    return list_pictures(tmp_path)


def test_every_gap_keeps_its_room_and_its_reason(pictures):
    series = read_series(pictures, {"s2.png": Correction(exclude=True)}, 0.2, BRAIN_SIZE, "the series")
    assert [section.position for section in series.sections] == [1, 4, 7, 8]
    assert series.gaps == [2, 3, 5, 6]
    assert series.lost == {"s2.png": "excluded", "s5.png": "blank", "s6.png": "unreadable"}
    assert series.sections[0].tissue.sum() * series.pixel**2 == pytest.approx(np.pi * 4**2, rel=0.05)


def test_a_wrong_pixel_size_is_named(pictures):
    with pytest.raises(InputError, match=r"measure 3\.\d+ mm.*`pixel_size`"):
        read_series(pictures, {}, 0.08, BRAIN_SIZE, "the series")


def test_two_sections_cannot_share_a_position(pictures):
    with pytest.raises(InputError, match="all have the position 1"):
        read_series(pictures, {"s2.png": Correction(position=1)}, 0.2, BRAIN_SIZE, "the series")
