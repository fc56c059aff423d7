import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.regional import COLUMNS, compare_regions

GROUPS = Design(np.repeat(np.eye(2), 6, axis=0), ("ko", "wt"))
DIFFERENCE = Contrast("ko > wt", np.array([1, -1]))
VALUES = pd.DataFrame(
    np.random.default_rng(0).normal(100, 5, (12, 3)) + np.outer(GROUPS.matrix[:, 0], [12, 4, 0]),
    columns=["CP", "HIP", "CB"],
)
ANIMALS = np.repeat(range(6), 2)
# Two scans of each animal, which differ much less than the animals do.
REPEATED = VALUES[["CP"]] + np.array([0, 30, -20, 15, -35, 10])[ANIMALS, None]


def test_two_groups_give_scipys_t_test_with_the_fdr_over_regions():
    table = compare_regions(VALUES, GROUPS, [DIFFERENCE], None)
    ko, wt = VALUES[:6], VALUES[6:]
    expected = stats.ttest_ind(ko, wt)
    assert tuple(table) == COLUMNS
    assert list(table.index) == ["CP", "HIP", "CB"]
    np.testing.assert_allclose(table.stat, expected.statistic)
    np.testing.assert_allclose(table.p, expected.pvalue)
    np.testing.assert_allclose([table.ci_low, table.ci_high], expected.confidence_interval())
    np.testing.assert_allclose(table.q_fdr, stats.false_discovery_control(expected.pvalue))
    np.testing.assert_allclose(table.percent, 100 * (ko.mean() / wt.mean() - 1))
    cohens_d = (ko.mean() - wt.mean()) / np.sqrt((ko.var() + wt.var()) / 2)
    np.testing.assert_allclose(table.standardised, cohens_d)


def test_an_f_contrast_gives_the_analysis_of_variance_and_no_size():
    design = Design(np.c_[np.repeat(np.eye(3), 4, axis=0), np.ones(12)], tuple("abcd"))
    table = compare_regions(VALUES, design, [Contrast("F", np.eye(3) - 1 / 3, "F")], None)
    np.testing.assert_allclose(table.p, stats.f_oneway(VALUES[:4], VALUES[4:8], VALUES[8:]).pvalue)
    assert table.effect.isna().all()


def test_logarithms_give_the_ratio_of_geometric_means():
    table = compare_regions(np.log(VALUES), GROUPS, [DIFFERENCE], None, logarithms=True)
    np.testing.assert_allclose(table.percent, 100 * (stats.gmean(VALUES[:6]) / stats.gmean(VALUES[6:]) - 1))


def test_missing_scans_are_left_out_region_by_region():
    values = VALUES.assign(CB=1.0)
    values.loc[0, "CP"] = np.nan
    values.loc[:5, "HIP"] = np.nan
    table = compare_regions(values, GROUPS, [DIFFERENCE], None)
    assert table.n.tolist() == [11, 6, 12]
    assert table.model.tolist() == ["OLS", "too few values", "too few values"]
    assert table.q_fdr["CP"] == pytest.approx(stats.ttest_ind(VALUES.CP[1:6], VALUES.CP[6:]).pvalue)


def test_a_mixed_model_between_animals_is_the_t_test_of_their_means():
    row = compare_regions(REPEATED, GROUPS, [DIFFERENCE], ANIMALS).loc["CP"]
    means = REPEATED.CP.groupby(ANIMALS).mean()
    assert (row.model, row.df) == ("mixed", 4)
    assert row.stat == pytest.approx(stats.ttest_ind(means[:3], means[3:]).statistic, rel=1e-3)


def test_a_mixed_model_within_animals_is_the_paired_t_test():
    design = Design(np.tile(np.eye(2), (6, 1)), ("after", "before"))
    row = compare_regions(REPEATED, design, [DIFFERENCE], ANIMALS).loc["CP"]
    assert row.df == 5
    assert row.stat == pytest.approx(
        stats.ttest_rel(REPEATED.CP[0::2], REPEATED.CP[1::2]).statistic, rel=1e-3
    )
