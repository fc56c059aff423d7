"""Listing and reading pictures."""

import numpy as np
import tifffile
from PIL import Image

from rodentspm.sections.pictures.files import Picture, list_pictures


def test_a_folder_is_listed_in_natural_order_without_its_standards(tmp_path):
    for name in ("s10.png", "S2.png", "s1.png", "standards.png", ".s3.png"):
        Image.new("L", (4, 4)).save(tmp_path / name)
    (tmp_path / "notes.txt").touch()
    assert [picture.name for picture in list_pictures(tmp_path)] == ["s1.png", "S2.png", "s10.png"]


def test_the_thumbnail_in_a_tiff_is_no_section(tmp_path):
    with tifffile.TiffWriter(tmp_path / "stack.tif") as tiff:
        tiff.write(np.full((8, 8), 1000, "u2"))
        tiff.write(np.zeros((2, 2), "u2"), subfiletype=1)
        tiff.write(np.full((8, 8), 2000, "u2"))
    pictures = list_pictures(tmp_path / "stack.tif")
    assert [picture.name for picture in pictures] == ["stack.tif#1", "stack.tif#2"]
    grey, white = pictures[1].read()
    assert (grey[0, 0], white) == (2000, 65535)


def test_a_box_reads_its_part_of_the_page(tmp_path):
    page = np.arange(48, dtype="u1").reshape(6, 8)
    Image.fromarray(page).save(tmp_path / "film.png")
    picture = Picture(tmp_path / "film.png", box=(1, 4, 2, 7))
    np.testing.assert_array_equal(picture.read()[0], page[1:4, 2:7])
    assert picture.corner == (2, 1)
