"""Filling outlines from named points."""

import numpy as np
from scipy import ndimage

from rodentspm.plates.filling import OUTSIDE, UNNAMED, fill_plate

PIXEL = 0.002  # brain sizes, at which gaps of up to 6 pixels are closed
FAR_AWAY = 1000  # a midline whose mirror images name nothing
CENTRES = [40, 100, 160, 220]


def four_boxes():
    """A row of four boxes, around the columns CENTRES."""
    ink = np.zeros((100, 260), bool)
    ink[[10, 90], 10:251] = True
    ink[10:91, 10:251:60] = True
    return ink


def test_a_small_gap_is_closed_a_wide_one_leaks_and_a_cell_with_no_point_is_unnamed():
    ink = four_boxes()
    ink[48:51, 70] = False
    ink[40:56, 130] = False
    filled = fill_plate(ink, np.array([[50, 40], [50, 100], [50, 160]]), np.array([1, 2, 3]), FAR_AWAY, PIXEL)
    assert filled.numbers[30, [5, *CENTRES]].tolist() == [OUTSIDE, 1, 2, 3, UNNAMED]
    assert filled.leaks == [{2, 3}]
    assert filled.leaking[30, CENTRES].tolist() == [False, True, True, False]


def test_a_cell_with_no_point_takes_the_name_of_its_mirror_image():
    filled = fill_plate(
        four_boxes(), np.array([[50, 40], [50, 100], [50, 160]]), np.array([1, 2, 3]), 130, PIXEL
    )
    assert filled.numbers[30, CENTRES].tolist() == [1, 2, 3, 1]
    assert not filled.leaks


def test_a_gap_in_the_brains_outline_is_reported_and_loses_no_region():
    ink = four_boxes()
    ink[10, 32:48] = False
    ink = np.pad(ink, 40)
    filled = fill_plate(ink, np.array([[90, 80]]), np.array([1]), FAR_AWAY, PIXEL)
    assert filled.leaks == [{OUTSIDE, 1}]
    assert (filled.numbers[55:128, 52:108] == 1).all()
    assert (filled.numbers[:45] == OUTSIDE).all()


def test_a_point_whose_own_outline_was_lost_does_not_take_the_region_around_it():
    filled = fill_plate(four_boxes(), np.array([[50, 40], [20, 40]]), np.array([1, 2]), FAR_AWAY, PIXEL)
    assert (filled.numbers[12:89, 12:69] == 1).all()


def test_a_cell_behind_a_long_neck_belongs_to_the_region_in_front_of_it():
    paper = np.zeros((80, 160), bool)
    paper[20:60, 20:60] = True
    paper[20:60, 100:140] = True
    paper[38:43, 60:100] = True
    outline = ndimage.binary_dilation(paper) & ~paper
    filled = fill_plate(outline, np.array([[40, 40]]), np.array([1]), FAR_AWAY, PIXEL)
    assert filled.numbers[40, [40, 120]].tolist() == [1, 1]
