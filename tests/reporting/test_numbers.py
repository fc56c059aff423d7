import numpy as np
import pandas as pd
import pytest

from rodentspm.reporting.numbers import fixed, p_value, short


@pytest.mark.parametrize(
    ("value", "text"), [(1, "1.000"), (0.0456, "0.046"), (0.001, "0.001"), (0.00099, "9.9e-04")]
)
def test_a_p_value_never_prints_as_zero(value, text):
    assert p_value(value) == text


def test_a_value_that_rounds_to_zero_has_no_minus_sign():
    assert [fixed(-0.004), fixed(-0.006), fixed(-0.4, 0), short(-0.0)] == ["0.00", "-0.01", "0", "0"]


def test_short_numbers_keep_their_significant_digits():
    assert [short(0.0012345), short(12.345), short(12345), short(12345, 6)] == [
        "0.00123",
        "12.3",
        "1.23e+04",
        "12345",
    ]


@pytest.mark.parametrize("missing", [None, np.nan, np.float32("nan"), pd.NA])
def test_a_missing_value_prints_as_nothing(missing):
    assert p_value(missing) == fixed(missing) == short(missing) == ""
