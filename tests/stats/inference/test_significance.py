from itertools import combinations

import numpy as np
import pytest
from scipy import ndimage

from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference.clusters import NEIGHBOURS
from rodentspm.stats.inference.relabelling import relabel
from rodentspm.stats.inference.significance import (
    are_significant,
    pass_cluster_fdr,
    with_confirmation,
    with_laxity,
)
from rodentspm.stats.inference.table import Threshold, tabulate

CONTRAST = Contrast("a > b", np.array([1.0, -1.0]))
SHAPE = (22, 22, 22)


@pytest.fixture
def table_of(fit_scans):
    def make(scans, threshold=0.001, confirm=True):
        model = fit_scans(scans, np.repeat(np.eye(2), len(scans) // 2, axis=0))
        table = with_laxity(tabulate(model.test(CONTRAST), Threshold(threshold)), model.smoothness.fwhm.min())
        if not confirm:
            return table
        relabellings = relabel(model.design, CONTRAST, None, 5000, 0)
        return with_confirmation(table, scans[:, model.mask], model.mask, relabellings)

    return make


def test_a_clusters_p_value_is_the_share_of_all_splits_with_one_as_large(table_of, fit_scans, make_noise):
    scans = make_noise(8, SHAPE, sigma=1.3)
    table = table_of(scans, 0.01)
    largest = []
    for half in combinations(range(8), 4):
        order = [*half, *np.setdiff1d(range(8), half)]
        t = fit_scans(scans[order], np.repeat(np.eye(2), 4, axis=0)).test(CONTRAST).values
        largest.append(np.bincount(ndimage.label(t > table.height, NEIGHBOURS)[0].ravel())[1:].max(initial=0))
    expected = [np.mean(np.array(largest) >= size) for size in table.rows.cluster_k.dropna()]
    assert table.confirmation.columns.perm_cluster_p_fwe.dropna().tolist() == pytest.approx(expected)


def test_the_headline_holds_its_level_where_random_fields_always_fail(table_of, make_noise):
    tables = [table_of(make_noise(8, SHAPE, sigma=0.64, seed=seed)) for seed in range(20)]
    assert sum(pass_cluster_fdr(table).any() for table in tables) >= 18
    assert sum(are_significant(table).any() for table in tables) <= 2


def test_a_planted_blob_is_confirmed_alone(table_of, make_noise):
    scans = make_noise(8, SHAPE, sigma=0.64)
    scans[:4, 8:14, 8:14, 8:14] += 6
    table = table_of(scans)
    assert np.flatnonzero(are_significant(table)).tolist() == [table.labels[10, 10, 10] - 1]


def test_with_no_permutation_a_lax_table_needs_its_peak_to_pass(table_of, make_noise):
    scans = make_noise(8, SHAPE, sigma=0.64)
    scans[:4, 8:14, 8:14, 8:14] += 100
    table = table_of(scans, confirm=False)
    assert pass_cluster_fdr(table).sum() > 1
    assert np.flatnonzero(are_significant(table)).tolist() == [0]


@pytest.mark.parametrize(
    ("scan_count", "smoothness", "threshold", "reason"),
    [
        (24, 3, Threshold(0.001), ""),
        (12, 6, Threshold(0.001), ""),
        (8, 1.5, Threshold(0.05, "fwe"), ""),
        (8, 6, Threshold(0.001), "so few animals"),
        (12, 3, Threshold(0.001), "this number of animals and this smoothness"),
        (24, 1.5, Threshold(0.001), "so little smoothness"),
        (24, 6, Threshold(0.01), "so low a threshold"),
    ],
)
def test_each_lax_setting_has_its_reason(fit_scans, make_noise, scan_count, smoothness, threshold, reason):
    model = fit_scans(make_noise(scan_count), np.repeat(np.eye(2), scan_count // 2, axis=0))
    assert with_laxity(tabulate(model.test(CONTRAST), threshold), smoothness).lax_with == reason
