import numpy as np
import pytest
from scipy import stats

from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.model import global_checks
from rodentspm.stats.model.global_checks import GlobalsTest, compare_globals

DESIGN = Design(np.repeat(np.eye(2), 6, axis=0), ("ko", "wt"))
CONTRAST = Contrast("ko > wt", np.array([1, -1]))
GLOBALS = np.random.default_rng(0).normal(DESIGN.matrix @ (110, 100), 6)


def test_globals_get_one_two_sided_t_test():
    (test,) = compare_globals(GLOBALS, DESIGN, [CONTRAST, Contrast("wt > ko", np.array([-1, 1]))])
    assert test.contrast == "ko > wt"
    assert test.p == pytest.approx(stats.ttest_ind(GLOBALS[:6], GLOBALS[6:]).pvalue)
    assert test.percent == pytest.approx(100 * (GLOBALS[:6].mean() / GLOBALS[6:].mean() - 1))


def test_a_contrast_between_litters_is_tested_on_their_means():
    means = GLOBALS.reshape(6, 2).mean(axis=1)
    (test,) = compare_globals(GLOBALS, DESIGN, [CONTRAST], np.repeat(range(6), 2))
    assert test.p == pytest.approx(stats.ttest_ind(means[:3], means[3:]).pvalue)


def test_one_litter_in_each_group_gives_no_test():
    assert compare_globals(GLOBALS, DESIGN, [CONTRAST], np.repeat(range(2), 6)) == []


def test_equal_globals_do_not_differ_by_rounding():
    (test,) = compare_globals(np.full(12, 0.1), DESIGN, [CONTRAST])
    assert test.p == pytest.approx(1)


def test_only_globals_that_differ_are_warned_of(caplog):
    global_checks.warn_of_globals([GlobalsTest("a", 0.2, 3.0), GlobalsTest("b", 0.01, 12.34)], adjusted=True)
    (message,) = caplog.messages
    assert "(b: +12.3%, p = 0.01)" in message
    assert "Use `scaling='unbiased'`, or a `reference` region." in message


@pytest.mark.parametrize(("bias", "warns"), [(0.05, True), (0.005, False)])
def test_only_a_notable_bias_is_warned_of(caplog, bias, warns):
    global_checks.warn_of_biased_globals(
        GLOBALS * (1 + bias * DESIGN.matrix[:, 0]), GLOBALS, DESIGN, [CONTRAST], None
    )
    assert ("part of the brain does" in caplog.text) == warns


def test_unbiased_globals_are_the_scans_gains_despite_a_large_effect(store_of, make_noise):
    scans = 1 + 0.02 * make_noise(12, (10, 10, 10))
    scans[:6, :3] *= 1.4  # which raises the plain means of one group by 12%
    scans *= GLOBALS.reshape(-1, 1, 1, 1)
    mask = np.ones((10, 10, 10), bool)
    globals_, unchanged_share = global_checks.unbiased_globals(store_of(scans), mask, DESIGN, [CONTRAST])
    np.testing.assert_allclose(globals_, GLOBALS, rtol=0.004)
    assert unchanged_share == pytest.approx(0.7 * 0.95, abs=0.02)
