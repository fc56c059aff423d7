import numpy as np
import pytest
from hypothesis import given, strategies as st

from rodentspm import InputError
from rodentspm.stats.design.matrix import Contrast, Design, indicators, pseudo_inverse, rank, residual_former

GROUPS = np.repeat(np.eye(3), 4, axis=0)
WITH_CONSTANT = np.c_[GROUPS, np.ones(12)]
WEIGHT = np.random.default_rng(0).normal(25, 3, 12)


@given(st.integers(-12, 12))
def test_the_rank_does_not_depend_on_a_columns_units(exponent):
    assert rank(np.c_[WITH_CONSTANT, WEIGHT * 10.0**exponent]) == 4


def test_empty_and_zero_columns_explain_nothing():
    assert rank(np.zeros((5, 0))) == rank(np.zeros((5, 2))) == 0
    np.testing.assert_array_equal(residual_former(np.zeros((5, 0))), np.eye(5))


def test_the_pseudo_inverse_of_a_deficient_matrix_is_numpys():
    np.testing.assert_allclose(pseudo_inverse(WITH_CONSTANT), np.linalg.pinv(WITH_CONSTANT), atol=1e-12)


def test_the_residual_former_takes_out_each_groups_mean():
    by_group = WEIGHT.reshape(3, 4)
    expected = (by_group - by_group.mean(axis=1, keepdims=True)).ravel()
    np.testing.assert_allclose(residual_former(WITH_CONSTANT) @ WEIGHT, expected, atol=1e-12)


def test_indicators_follow_the_order_of_first_appearance():
    columns, levels = indicators(["wt", "ko", "wt"])
    assert levels == ["wt", "ko"]
    assert columns.tolist() == [[1, 0], [0, 1], [1, 0]]


def test_a_design_knows_its_error_df_and_its_nuisance():
    roles = ("condition", "condition", "condition", "block", "nuisance")
    design = Design(np.c_[WITH_CONSTANT, WEIGHT], tuple("abcde"), roles)
    assert design.error_df == 8
    assert design.nuisance == [3, 4]


def test_a_missing_value_names_its_column():
    with pytest.raises(InputError, match="columns 'weight' have missing values"):
        Design(np.c_[np.ones(4), [1, np.nan, 2, 3]], ("mean", "weight"))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([0, 0], "not all zero"),
        ([1, np.nan], "needs up to 4 weights"),
        ([1, -1, 0, 0, 0], "needs up to 4 weights"),
        ([[1, -1, 0], [0, 1, -1]], "Make it an F contrast"),
        ([1], "cannot be estimated"),
    ],
)
def test_unusable_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        Design(WITH_CONSTANT, tuple("abcd")).contrast_rows(Contrast("c", np.array(weights)))


def test_a_groups_mean_is_estimable_together_with_the_constant():
    rows = Design(WITH_CONSTANT, tuple("abcd")).contrast_rows(Contrast("a", np.array([1, 0, 0, 1])))
    assert rows.tolist() == [[1, 0, 0, 1]]


def test_contrasts_are_the_same_apart_from_trailing_zeros():
    contrast = Contrast("c", np.array([1, -1]))
    assert contrast.same_as(Contrast("c", np.array([[1, -1, 0]])))
    assert not contrast.same_as(Contrast("c", np.array([1, -1, 1])))
    assert not contrast.same_as(Contrast("c", np.array([1, -1]), "F"))
    assert not contrast.same_as(Contrast("d", np.array([1, -1])))
