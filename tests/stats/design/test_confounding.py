import numpy as np
import pytest
from scipy import stats

from rodentspm.stats.design.confounding import shared_variance

AGE, WEIGHT = np.random.default_rng(0).standard_normal((2, 12))


def test_two_numbers_give_pearsons_test():
    expected = stats.pearsonr(AGE, WEIGHT)
    assert shared_variance(AGE, WEIGHT) == pytest.approx((expected.statistic**2, expected.pvalue))


def test_categories_and_a_number_give_the_analysis_of_variance():
    by_group = WEIGHT.reshape(3, 4)
    eta_squared = by_group.mean(axis=1).var() / WEIGHT.var()
    expected = (eta_squared, stats.f_oneway(*by_group).pvalue)
    assert shared_variance(list("aaaabbbbcccc"), WEIGHT) == pytest.approx(expected)


def test_crossed_categories_share_nothing_and_matched_ones_everything():
    assert shared_variance(list("aabbaabb"), list("FMFMFMFM"))[0] == pytest.approx(0, abs=1e-12)
    assert shared_variance(list("aabbaabb"), list("FFMMFFMM")) == pytest.approx((1, 0), abs=1e-12)


def test_without_degrees_of_freedom_the_p_value_is_one():
    assert shared_variance(list("abc"), [1.0, 2.0, 4.0])[1] == 1
    assert shared_variance([1.0] * 4, [2.0] * 4) == (0, 1)
