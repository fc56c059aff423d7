import numpy as np
import pytest
from scipy import stats

from rodentspm import InputError
from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.model.conjunction import conjoin, orthogonalise

A_OVER_B = Contrast("a > b", np.array([1, -1, 0]))
A_OVER_C = Contrast("a > c", np.array([1, 0, -1]))


@pytest.fixture
def model(fit_scans, make_noise):
    return fit_scans(make_noise(12), np.repeat(np.eye(3), 4, axis=0))


@pytest.mark.parametrize("under_null", [1, 2])
def test_a_conjunction_is_the_minimum_with_the_null_of_so_many_maps(model, under_null):
    first, second = model.test(A_OVER_B), model.test(A_OVER_C)
    conjunction = conjoin([first, second], under_null)
    np.testing.assert_array_equal(conjunction.values, np.minimum(first.values, second.values))
    assert conjunction.conjoined
    assert conjunction.contrast.name == "a > b & a > c"
    assert conjunction.field.p_uncorrected(2.0) == pytest.approx(stats.t.sf(2, 9) ** under_null)


def test_a_t_and_an_f_cannot_be_conjoined(model):
    with pytest.raises(InputError, match="one kind and size"):
        conjoin([model.test(A_OVER_B), model.test(Contrast("F", A_OVER_C.weights, "F"))], 1)


def test_a_shared_group_is_taken_out_as_by_gram_and_schmidt(model):
    np.testing.assert_allclose(orthogonalise(model, A_OVER_C, [A_OVER_B]), [[0.5, 0.5, -1]])


def test_independent_contrasts_are_left_alone(model):
    assert orthogonalise(model, Contrast("a, b > c", np.array([1, 1, -2])), [A_OVER_B]) is None


def test_a_contrast_that_follows_from_the_others_is_refused(model):
    with pytest.raises(InputError, match="'b > c' adds nothing"):
        orthogonalise(model, Contrast("b > c", np.array([0, 1, -1])), [A_OVER_B, A_OVER_C])
