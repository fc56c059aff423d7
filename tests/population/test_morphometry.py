"""The measures of labelled structures, and the tables of their variation."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.volume import Volume
from rodentspm.population import morphometry

GRID = Grid((9, 9, 9), nib.affines.from_matvec(np.diag([-0.1, 0.2, 0.3]), (1, 2, 3)))


def measures_of(values_by_space):
    """A table of one label, in which all of an animal's measures have the same value."""
    return pd.DataFrame(
        {"animal": animal, "space": space, "label": "1", **dict.fromkeys(morphometry.MEASURES, value)}
        for space, values in values_by_space.items()
        for animal, value in enumerate(values)
    )


@given(st.tuples(*[st.integers(1, 6)] * 3), st.tuples(*[st.integers(0, 3)] * 3))
def test_a_boxs_volume_extents_and_centre_are_exact(sides, corner):
    values = np.zeros(GRID.shape, np.uint8)
    values[tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))] = 1
    row = morphometry.measure_labels(Volume(values, GRID), np.array([0, 7])).iloc[0]
    lengths = np.multiply(sides, (0.1, 0.2, 0.3))
    centre = transform_points(GRID.affine, np.add(corner, np.subtract(sides, 1) / 2))
    assert list(row[morphometry.MEASURES]) == pytest.approx(
        [lengths.prod(), *lengths, *centre, np.linalg.norm(centre)]
    )


def test_an_absent_label_has_no_volume_and_the_last_row_is_all_labels():
    values = np.zeros(GRID.shape, np.uint8)
    values[0, 0, :2] = 1
    values[4, 0, :3] = 3
    table = morphometry.measure_labels(Volume(values, GRID), np.array([0, 5, 6, 7])).set_index("label")
    assert list(table.index) == ["5", "6", "7", "all"]
    assert list(table.volume_mm3) == pytest.approx(0.006 * np.array([2, 0, 3, 5]))
    assert table.loc["6"].drop("volume_mm3").isna().all()
    assert table.extent_x["all"] == pytest.approx(0.5)


def test_the_tests_of_variation_and_the_predicted_range_are_scipys():
    native = np.array([4.0, 5, 7, 9])
    atlas = np.array([6.0, 6.5, 6.2, 7])
    known = morphometry.variation(measures_of({"native": native, "atlas": atlas}))
    assert known.p_paired_t[0] == pytest.approx(stats.ttest_rel(native, atlas).pvalue)
    assert known.p_variance[0] == pytest.approx(stats.f.sf(native.var() / atlas.var(), 3, 3))
    ranges = morphometry.predicted_ranges(measures_of({"native": [9.0], "atlas": [9.0]}), known)
    assert list(ranges.within[:2]) == [True, False]
    assert ranges.high[0] == pytest.approx(6.25 + 3.18245 * native.std(ddof=1) * 1.25**0.5)


def test_an_animal_that_lacks_a_label_does_not_count_and_one_animal_gives_no_range():
    known = morphometry.variation(measures_of({"native": [4.0, 0], "atlas": [5.0, 0]}))
    assert (known.n[0], known.native_mean[0], known.atlas_mean[0]) == (1, 4, 5)
    assert morphometry.predicted_ranges(measures_of({"native": [4.0]}), known).within.isna().all()


def test_sensitivity_and_error_rate_are_shares_of_the_scans_and_the_atlass_structure():
    scan, atlas = np.zeros((2, *GRID.shape), np.uint8)
    scan[0:4, 2:6, 2:6] = 1
    atlas[1:7, 2:6, 2:6] = 1
    atlas[8] = 2  # which the scan lacks
    (row,) = morphometry.matching_scores(scan, Volume(atlas, GRID), np.array([0, 5, 6])).itertuples()
    assert (row.label, row.sensitivity, row.error_rate) == ("5", 3 / 4, 3 / 6)


def test_a_balls_volume_to_surface_ratio_is_a_third_of_its_radius():
    grid = Grid.covering(np.array([[-3, -3, -3], [3, 3, 3]]), 0.2)
    ball = (np.linalg.norm(grid.positions(), axis=0) < 2.4).astype(np.uint8)
    scores = morphometry.matching_scores(ball, Volume(ball, grid), np.array([0, 1]))
    assert scores.volume_to_surface_mm[0] == pytest.approx(0.8, rel=0.07)
