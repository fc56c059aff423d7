"""Finding a drawn section in its picture."""

import numpy as np

from rodentspm.sections.pictures.cleaning import find_tissue
from rodentspm.sections.pictures.reduction import WORK_PIXEL, reduce_picture


def disc(row, column, radius):
    rows, columns = np.indices((120, 200))
    return np.hypot(rows - row, columns - column) < radius


def tissue_in(density, **options):
    """Find the tissue in a picture of these densities, from a series whose tissue has 0.5."""
    return find_tissue(reduce_picture(230 * 10.0**-density, 255, 1), 0.5, WORK_PIXEL, **options).tissue


def test_cleaning_keeps_both_bulbs_and_drops_dust_and_a_neighbour():
    rows, columns = np.indices((120, 160))
    bulbs = [np.hypot(rows - 60, columns - middle) < 20 for middle in (50, 94)]
    neighbour = np.hypot(rows - 60, columns - 152) < 39
    grey = np.where(bulbs[0] | bulbs[1] | neighbour, 120, 230).astype("u1")
    grey[10:12, 10:12] = grey[58:61, 48:51] = 5
    reduced = reduce_picture(grey, 255, 1)
    mask, dust = find_tissue(reduced, reduced.level, 1 / 110)
    assert np.mean(mask != (bulbs[0] | bulbs[1])) < 0.005 and dust[59, 49] and dust.sum() < 30


def test_a_far_piece_is_kept_only_of_a_scattered_signal():
    density = 0.5 * (disc(60, 50, 30) | disc(60, 160, 12))
    assert not tissue_in(density)[60, 160]
    assert tissue_in(density, scattered=True)[60, 160]


def test_a_ventricle_and_a_broad_pale_part_belong_to_the_section():
    density = np.where(disc(60, 70, 35), 0.5, 0.08 * disc(60, 115, 25))
    density[disc(60, 70, 8)] = 0
    tissue = tissue_in(density)
    assert tissue[60, 70] and tissue[60, 125]
    assert not tissue[60, 150]


def test_a_picture_with_nothing_but_a_speck_is_blank():
    assert not tissue_in(0.5 * disc(60, 100, 1.2)).any()
