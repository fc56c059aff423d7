import numpy as np
import pytest

from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.model.effects import EffectSize, cluster_effects, cluster_means, percent_of

GROUPS = np.repeat(np.eye(3), (3, 4, 5), axis=0)
DESIGN = Design(np.c_[GROUPS, np.random.default_rng(0).standard_normal(12)], ("a", "b", "c", "age"))
LABELS = np.zeros((6, 6, 6), int)
LABELS[:2] = 1
LABELS[4:] = 2


def test_a_difference_is_of_means_whatever_the_weights_size():
    effect_size = EffectSize.of(DESIGN, Contrast("a, b > c", np.array([3, 3, -6])))
    assert effect_size.is_difference
    np.testing.assert_allclose(effect_size.weights, [0.5, 0.5, -1, 0])
    np.testing.assert_array_equal(effect_size.baseline, GROUPS[:, 2])


@pytest.mark.parametrize("weights", [[0, 0, 0, 2], [1, 0, 0, 0]], ids=["slope", "mean"])
def test_other_contrasts_keep_their_weights(weights):
    effect_size = EffectSize.of(DESIGN, Contrast("c", np.array(weights)))
    assert not effect_size.is_difference
    assert effect_size.weights.tolist() == weights
    assert effect_size.baseline.all()


def test_a_percentage_needs_a_clearly_positive_baseline():
    percent = percent_of(np.ones(3), np.array([10, 1.9, -10]), np.ones(3), logarithms=False)
    np.testing.assert_array_equal(percent, [10, np.nan, np.nan])


def test_a_difference_of_logarithms_is_a_ratio():
    assert percent_of(np.log(1.25), np.nan, np.nan, logarithms=True) == pytest.approx(25)


def test_cluster_means_leave_out_the_background():
    assert cluster_means(np.array([9.0, 1, 3, 7]), np.array([0, 1, 1, 2])).tolist() == [2, 7]


@pytest.mark.parametrize(("level", "expected"), [(50, [10, 20]), (0, [np.nan, np.nan])])
def test_planted_effects_are_found_in_each_cluster(fit_scans, make_noise, level, expected):
    scans = level + 0.01 * make_noise(12)
    scans[:3] += 5 * LABELS
    model = fit_scans(scans, GROUPS)
    effect, percent = cluster_effects(model, Contrast("a > b", np.array([1, -1])), LABELS, False)
    np.testing.assert_allclose(effect, [5, 10], atol=0.01)
    np.testing.assert_allclose(percent, expected, atol=0.02)


def test_an_f_contrast_has_no_size(fit_scans, make_noise):
    contrast = Contrast("F", np.array([1, -1]), "F")
    assert EffectSize.of(DESIGN, contrast) is None
    assert np.isnan(cluster_effects(fit_scans(make_noise(12), GROUPS), contrast, LABELS, False)).all()
