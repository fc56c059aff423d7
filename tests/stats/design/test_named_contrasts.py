import numpy as np
import pandas as pd
import pytest

from rodentspm import InputError
from rodentspm.stats.design.formula import Layout, parse_formula
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.design.named_contrasts import column_contrast, named_contrasts

# Unbalanced. The columns are wt F, wt M, +/- F, +/- M, ko F, ko M, and age.
STUDY = {
    "genotype": ["wt"] * 5 + ["+/-"] * 4 + ["ko"] * 6,
    "sex": list("FMFMFFMFMFMMMFM"),
    "age": np.random.default_rng(0).uniform(2, 12, 15).tolist(),
}
LAYOUT = Layout(parse_formula("genotype * sex + age")[0], STUDY)


@pytest.mark.parametrize(
    ("text", "name", "weights"),
    [
        ("ko > wt", "genotype: ko > wt", [-0.5, -0.5, 0, 0, 0.5, 0.5, 0]),
        ("WT<KO", "genotype: ko > wt", [-0.5, -0.5, 0, 0, 0.5, 0.5, 0]),
        ("ko > wt at sex=m", "genotype: ko > wt at sex=M", [0, -1, 0, 0, 0, 1, 0]),
        ("ko + +/- > wt", "genotype: ko + +/- > wt", [-0.5, -0.5, 0.25, 0.25, 0.25, 0.25, 0]),
    ],
)
def test_a_comparison_is_a_difference_of_marginal_means(text, name, weights):
    (contrast,) = named_contrasts(text, LAYOUT)
    assert (contrast.name, contrast.stat) == (name, "T")
    np.testing.assert_allclose(contrast.weights, weights)


@pytest.mark.parametrize(
    ("text", "names"),
    [("sex", ["sex: F > M", "sex: M > F"]), ("age", ["Increase with age", "Decrease with age"])],
)
def test_one_degree_of_freedom_gives_both_directions(text, names):
    positive, negative = named_contrasts(text, LAYOUT)
    assert [positive.name, negative.name] == names
    np.testing.assert_array_equal(positive.weights, -negative.weights)


def test_terms_give_the_type_three_tests_of_statsmodels():
    from statsmodels.formula.api import ols
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.anova import anova_lm

    values = np.random.default_rng(1).standard_normal(15)
    reference = ols("y ~ C(genotype, Sum) * C(sex, Sum) + age", pd.DataFrame({**STUDY, "y": values})).fit()
    expected = anova_lm(reference, typ=3).F
    fit = OLS(values, np.column_stack([column.values for column in LAYOUT.columns()])).fit()
    for term, row in {"genotype": "C(genotype, Sum)", "genotype:sex": "C(genotype, Sum):C(sex, Sum)"}.items():
        (contrast,) = named_contrasts(term, LAYOUT)
        assert contrast.stat == "F"
        assert fit.f_test(contrast.weights).fvalue == pytest.approx(expected[row])


def test_levels_of_two_factors_need_the_factors_name():
    layout = Layout(
        [("drug",), ("lesion",)], {"drug": ["yes", "no"] * 2, "lesion": ["yes", "yes", "no", "no"]}
    )
    with pytest.raises(InputError, match="fits several factors"):
        named_contrasts("yes > no", layout)
    assert named_contrasts("lesion: yes > no", layout)[0].weights.tolist() == [0, 0, 1, -1]


def test_a_level_may_hold_a_comparison_sign():
    layout = Layout([("age",)], {"age": ["<6", ">6"]})
    assert named_contrasts(">6 > <6", layout)[0].weights.tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ko > F", "names no levels of one factor"),
        ("sex:age", "is no term of the formula"),
        ("sex at sex=F", "is no term of the formula"),
        ("ko > wt at age=3", "is a slope"),
        ("genotipe", "Did you mean 'genotype'"),
    ],
)
def test_a_faulty_contrast_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        named_contrasts(text, LAYOUT)


def test_any_design_takes_its_columns_names():
    design = Design(np.random.default_rng(0).random((5, 3)), ("a", "b", "age"))
    assert column_contrast("a < b", design).weights.tolist() == [-1, 1, 0]
    assert column_contrast("Age", design).weights.tolist() == [0, 0, 1]
