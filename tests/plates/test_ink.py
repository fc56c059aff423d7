"""Finding a plate's outlines, its skew and its midline."""

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.plates.ink import (
    find_midline,
    find_skew,
    measure_darkness,
    straighten,
    without_grid,
    without_lettering,
)

ROWS, COLUMNS = np.indices((200, 240))


def ring(row, column, radius):
    return np.abs(np.hypot(ROWS - row, COLUMNS - column) - radius) < 0.8


def turned_coordinates(degrees):
    """The row and column that each pixel had before the page was turned."""
    angle = np.radians(degrees)
    rows, columns = ROWS - 100, COLUMNS - 120
    return rows * np.cos(angle) - columns * np.sin(angle), rows * np.sin(angle) + columns * np.cos(angle)


def test_ink_is_darker_than_1_and_grainy_or_blank_paper_is_not():
    outline = ring(100, 120, 60)
    grey = np.where(outline, 40, 235) + np.random.default_rng(0).normal(0, 2, outline.shape)
    np.testing.assert_array_equal(measure_darkness(grey, 255) > 1, outline)
    assert not measure_darkness(np.full((5, 5), 200), 255).any()


@pytest.mark.parametrize("degrees", [-2.0, 1.3])
def test_the_skew_of_a_grid_is_found(degrees):
    rows, _ = turned_coordinates(degrees)
    grid = np.abs((rows + 20) % 40 - 20) < 0.6
    one_pixel_across_the_page = 1 / grid.shape[1]
    skew = find_skew(grid, symmetric=False)
    assert skew == pytest.approx(np.radians(degrees), abs=one_pixel_across_the_page)


def test_with_no_grid_the_skew_comes_from_symmetry_or_is_zero():
    rows, columns = turned_coordinates(2.0)
    eyes = np.abs(np.hypot(rows + 50, np.abs(columns) - 70) - 25) < 0.8
    mouth = np.abs(np.hypot(rows - 50, columns) - 35) < 0.8
    assert np.degrees(find_skew(eyes | mouth, symmetric=True)) == pytest.approx(2.0, abs=0.45)
    assert find_skew(eyes | mouth, symmetric=False) == 0


def test_the_matrix_of_a_straightened_picture_leads_to_where_a_spot_went():
    spot = np.exp(-((ROWS - 30) ** 2 + (COLUMNS - 200) ** 2) / 8)
    turned, matrix = straighten(spot, np.radians(3))
    assert ndimage.center_of_mass(turned) == pytest.approx(matrix @ (30, 200, 1), abs=0.01)


def test_the_grid_goes_and_an_outline_that_crosses_it_stays_closed():
    outline = ring(100, 120, 52)
    grid = (ROWS % 40 == 20) | (COLUMNS % 40 == 20)
    ink = without_grid(2.0 * (outline | grid))
    ink = without_lettering(ink, np.empty((0, 2)), pixel=0.002)  # takes the specks where grid lines met
    assert not ink[~ndimage.binary_dilation(outline, iterations=4)].any()
    paper = ndimage.label(~ink)[0]
    assert paper[100, 120] != paper[5, 5]


def test_letters_go_but_a_small_region_and_a_ring_around_a_point_stay():
    outline = ring(100, 120, 90)
    small_region = ring(60, 120, 7)
    named_ring = ring(100, 80, 3)
    letter_o = ring(100, 160, 3)
    word = ring(140, 116, 3) | ring(140, 125, 3)
    points = np.array([[100, 80], [140, 116]])
    ink = without_lettering(outline | small_region | named_ring | letter_o | word, points, pixel=0.002)
    np.testing.assert_array_equal(ink, outline | small_region | named_ring)


def test_the_midline_is_the_axis_of_symmetry_or_the_inner_edge_of_a_half():
    drawing = ring(100, 110.5, 80) | ring(90, 70, 15) | ring(90, 151, 15)
    assert find_midline(drawing, None) == 110.5
    speck = (ROWS == 5) & (COLUMNS == 200)
    assert find_midline((drawing & (COLUMNS <= 111)) | speck, "left") == 110.5
    assert find_midline(drawing & (COLUMNS >= 110), "right") == 110.5
