import numpy as np
import pytest
from scipy import stats

from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference.random_fields import RandomField
from rodentspm.stats.inference.table import Threshold, tabulate
from rodentspm.stats.model.glm import StatisticMap

SHAPE = (30, 6, 4)
HEIGHT = Threshold(3, "statistic")


def planted_map(error_df=12):
    """A t map of 0.25 mm voxels with a single voxel of 9, and a ridge of 30 voxels that has five peaks."""
    values = np.zeros(SHAPE, "f4")
    values[4, 4, 2] = 9
    values[:, 0, 0] = 4
    values[[2, 4, 10, 18, 26], 0, 0] = [8, 7.5, 7, 6, 5]
    field = RandomField("T", (1, error_df), np.array([1, 12, 30, 20.0]), values.size, 1 / 27)
    grid = Grid(SHAPE, np.diag([0.25, 0.25, 0.25, 1]))
    return StatisticMap(Contrast("c", np.ones(1)), values, values, field, np.ones(SHAPE, bool), grid)


def test_each_cluster_lists_its_three_highest_peaks_that_lie_apart():
    rows = tabulate(planted_map(), HEIGHT).rows
    assert rows.cluster.tolist() == [1, 2, 2, 2]
    assert rows.peak_stat.tolist() == [9, 8, 7, 6]  # 7.5 lies only 0.5 mm from 8
    assert rows.x.tolist() == [1, 0.5, 2.5, 4.5]
    assert rows.cluster_k.dropna().to_dict() == {0: 1, 1: 30}
    assert rows.set_c.dropna().to_dict() == {0: 2}


def test_peaks_have_the_p_values_and_z_of_students_t():
    rows = tabulate(planted_map(), HEIGHT).rows
    p_values = stats.t.sf(rows.peak_stat, 12)
    np.testing.assert_allclose(rows.peak_p_unc, p_values, rtol=1e-4)
    np.testing.assert_allclose(rows.peak_z, stats.norm.isf(p_values), rtol=1e-4)
    assert (rows.peak_p_fwe <= 1.000001 * np.prod(SHAPE) * p_values).all()


def test_the_extent_hides_a_cluster_but_keeps_it_in_the_fdr():
    every = tabulate(planted_map(), HEIGHT).rows.dropna(subset="cluster_k")
    np.testing.assert_allclose(every.cluster_q_fdr, stats.false_discovery_control(every.cluster_p_unc))
    large = tabulate(planted_map(), Threshold(3, "statistic", extent=30))
    assert np.bincount(large.labels.ravel())[1:].tolist() == [30]
    assert large.rows.cluster_q_fdr[0] == every.cluster_q_fdr[1]


def test_a_mask_hides_voxels_but_changes_no_p_value():
    shown = np.ones(SHAPE, bool)
    shown[:, 0] = False
    columns = ["cluster_p_fwe", "cluster_q_fdr", "peak_p_fwe", "peak_q_fdr"]
    masked = tabulate(planted_map(), HEIGHT, shown).rows
    np.testing.assert_allclose(masked[columns], tabulate(planted_map(), HEIGHT).rows[columns][:1])


def test_each_kind_of_threshold_gives_its_height():
    statistic = planted_map()
    assert Threshold(0.001).height(statistic) == pytest.approx(stats.t.isf(0.001, 12))
    assert statistic.field.peak_p_fwe(Threshold(0.05, "fwe").height(statistic)) == pytest.approx(0.05)
    values = statistic.values.ravel()
    discoveries = values[stats.false_discovery_control(stats.t.sf(values, 12)) <= 0.01]
    assert Threshold(0.01, "fdr").height(statistic) == discoveries.min() == 6


def test_with_too_few_degrees_of_freedom_only_bonferroni_is_left():
    rows = tabulate(planted_map(error_df=2), HEIGHT).rows
    assert rows[["set_p", "cluster_p_fwe", "cluster_q_fdr", "peak_q_fdr"]].isna().all(axis=None)
    np.testing.assert_allclose(rows.peak_p_fwe, np.minimum(1, np.prod(SHAPE) * stats.t.sf(rows.peak_stat, 2)))
