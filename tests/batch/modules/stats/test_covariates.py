"""Centring and splitting covariates, and reading them from text."""

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.batch.modules.stats.covariates import Covariate, CovariateFiles, covariate_columns
from rodentspm.batch.modules.stats.layout import ByLevel, Layout


def columns_of(values, **options):
    """In a design of two groups of two scans."""
    layout = Layout("test", list("abcd"))
    layout.add_factor("group", np.array([1, 1, 2, 2]), ByLevel())
    covariate = Covariate.model_validate({"c": values, "cname": "age", **options})
    return [column.values.tolist() for column in covariate_columns(covariate, layout)]


def read(text, folder):
    (folder / "c.txt").write_text(text)
    return CovariateFiles.model_construct(files=[folder / "c.txt"]).read_covariates()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"iCC": 1}, [[-4, -2, 1, 5]]),
        ({"iCC": 2}, [[-1, 1, -2, 2]]),
        ({"iCC": 5}, [[1, 3, 6, 10]]),
        ({"iCC": 7}, [[1, 3, 6, 10]]),
        ({"iCC": 2, "iCFI": 2}, [[-1, 1, 0, 0], [0, 0, -2, 2]]),
    ],
)
def test_a_covariate_is_centred_and_split_as_it_asks(options, expected):
    assert columns_of([1, 3, 6, 10], **options) == expected


def test_a_covariate_that_is_constant_but_for_rounding_is_zero():
    assert columns_of([0.1 + 0.2, 0.3, 0.3, 0.3]) == [[0, 0, 0, 0]]


@pytest.mark.parametrize("text", ["1 2\n3 4", "1,2\n3,4\n", "% ages\n1; 2;\n\n3; 4 % the last\n"])
def test_text_may_have_any_separator_and_comments(text, tmp_path):
    columns = {covariate.cname: covariate.c.tolist() for covariate in read(text, tmp_path)}
    assert columns == {"R1": [1, 3], "R2": [2, 4]}


@pytest.mark.parametrize(
    ("text", "message"), [("1_0\n", "line 1"), ("1\nNaN\n", "line 2"), ("% nothing\n", "holds no numbers")]
)
def test_text_with_other_words_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(text, tmp_path)
