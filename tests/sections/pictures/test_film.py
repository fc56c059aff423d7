"""Cutting a drawn film into its sections."""

import numpy as np
import pytest
from PIL import Image

from rodentspm import InputError
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.film import cut_film

CENTRES = np.array([[(40, 50), (44, 130), (38, 210)], [(110, 54), (106, 126), (112, 206)]])
PIXEL = 1 / 55  # brain sizes


@pytest.mark.parametrize("order", ["rows", "columns"])
def test_sections_are_numbered_in_order_and_a_standard_is_passed_over(order, tmp_path):
    rows, columns = np.indices((200, 260))
    grey = np.full(rows.shape, 230, "u1")
    for row, column in CENTRES.reshape(-1, 2):
        grey[np.hypot((rows - row) / 20, (columns - column) / 28) < 1] = 110
    grey[160:185, 40:200] = 60
    Image.fromarray(grey).save(tmp_path / "film.png")

    sections = cut_film(Picture(tmp_path / "film.png"), order, PIXEL).sections
    centres = np.reshape([section.box for section in sections], (-1, 2, 2)).mean(axis=2)
    expected = CENTRES if order == "rows" else CENTRES.transpose(1, 0, 2)
    np.testing.assert_allclose(centres, expected.reshape(-1, 2), atol=1)
    assert sections[-1].name == "film.png#6"


def test_an_empty_film_is_refused(tmp_path):
    Image.new("L", (50, 50), 230).save(tmp_path / "film.png")
    with pytest.raises(InputError, match="No section was found"):
        cut_film(Picture(tmp_path / "film.png"), "rows", PIXEL)
