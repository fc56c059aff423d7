import numpy as np
import pytest
from hypothesis import given, strategies as st
from statsmodels.stats.multitest import multipletests

from rodentspm.stats.inference.fdr import q_among, q_values


def test_a_q_value_is_never_above_that_of_a_less_significant_test():
    assert q_values(np.array([0.04, 0.01, 0.03, 0.5])) == pytest.approx([0.16 / 3, 0.04, 0.16 / 3, 0.5])


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=30))
def test_a_familys_own_members_get_their_q_values(p_values):
    family = np.array(p_values)
    np.testing.assert_allclose(q_among(family, family), q_values(family))


def test_other_p_values_take_the_next_member_or_one():
    family = np.array([0.2, 0.01])
    assert q_among(np.array([0.001, 0.1, 0.3]), family).tolist() == [0.02, 0.2, 1]
    assert q_among(np.array([0.001]), np.zeros(0)).tolist() == [1]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_q_values_equal_statsmodels(p_values):
    np.testing.assert_allclose(
        q_values(np.array(p_values)), multipletests(p_values, method="fdr_bh")[1], atol=1e-12
    )
