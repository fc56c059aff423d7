import numpy as np
import pytest
from scipy import stats

from rodentspm.stats.checks.association import find_association, is_harmful_covariate, share_taken_by
from rodentspm.stats.design.matrix import Contrast, Design

GROUPS = np.repeat(np.eye(2), 5, axis=0)
CONTRAST = Contrast("a > b", np.array([1.0, -1.0]))
SPREAD = np.tile([-2.0, -1, 0, 1, 2], 2)


def test_a_value_that_follows_the_groups_spans_their_difference():
    design = Design(GROUPS, ("a", "b"))
    assert find_association(SPREAD + 7 * GROUPS[:, 0], design, [CONTRAST]).span == pytest.approx(7)
    assert find_association(SPREAD + GROUPS[:, 0], design, [CONTRAST]) is None
    assert find_association(np.full(10, 0.3), design, [CONTRAST]) is None


def test_what_is_in_the_model_already_is_not_associated_with_a_contrast():
    covariate = SPREAD + 7 * GROUPS[:, 0]
    assert find_association(covariate, Design(np.c_[GROUPS, covariate], ("a", "b", "c")), [CONTRAST]) is None


def test_one_covariate_takes_its_squared_correlation_with_the_group():
    covariate = SPREAD + 3 * GROUPS[:, 0]
    expected = stats.pearsonr(covariate, GROUPS[:, 0])
    share, p = share_taken_by([2], Design(np.c_[GROUPS, covariate], ("a", "b", "c")), CONTRAST)
    assert (share, p) == pytest.approx((expected.statistic**2, expected.pvalue))


@pytest.mark.parametrize(
    ("share", "p", "is_harmful"),
    [(0.8, 0.016, True), (0.6, 0.024, False), (0.6, 0.003, True), (0.3, 1e-4, False)],
)
def test_a_covariate_is_harmful_by_its_share_and_needs_less_proof_the_more_it_takes(share, p, is_harmful):
    assert is_harmful_covariate(share, p) == is_harmful
