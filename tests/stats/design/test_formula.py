import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from rodentspm import InputError
from rodentspm.stats.design.formula import Layout, parse_formula

STUDY = {
    "genotype": ["wt", "wt", "ko", "ko"] * 3,
    "sex": ["F", "M"] * 6,
    "age": np.random.default_rng(0).uniform(2, 12, 12).tolist(),
}


def layout_of(formula):
    terms, _ = parse_formula(formula)
    return Layout(terms, {name: values for name, values in STUDY.items() if name in formula})


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("a * b", "a b a:b"),
        ("~ a:b + c", "c a:b"),
        ("(a + b):c", "a:c b:c"),
        ("a + b * c", "a b c b:c"),
        ("a * b:c", "a b:c a:b:c"),
        ("b:a + a:b + a:a", "a b:a"),
        ("`a+b` + c", "a+b c"),
    ],
)
def test_operators_expand_as_in_r(formula, terms):
    assert [":".join(term) for term in parse_formula(formula)[0]] == terms.split()


def test_both_spellings_mark_a_category():
    assert parse_formula("C(age) + factor(`day no`) + sex")[1] == {"age", "day no"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a +", "at its end"),
        ("a - b", "at '-'"),
        ("(a + b", "at its end"),
        ("`a", "cannot be read"),
        ("a + (1 | litter)", "animals with `paired_by`, and litters with `blocks`"),
        ("a*b*c*d*e*f*g", "more than 64 terms"),
    ],
)
def test_a_faulty_formula_is_explained(formula, message):
    with pytest.raises(InputError, match=message):
        parse_formula(formula)


@given(st.text("ab+*:()`C |~-", max_size=12))
def test_any_text_gives_terms_or_an_input_error(text):
    try:
        terms, _ = parse_formula(text)
    except InputError:
        return
    assert terms


@pytest.mark.parametrize(
    "formula", ["genotype", "age", "genotype + sex", "genotype * sex + age", "sex * age"]
)
def test_the_columns_span_the_same_model_as_statsmodels(formula):
    from statsmodels.formula.api import ols

    values = np.random.default_rng(1).standard_normal(12)
    matrix = np.column_stack([column.values for column in layout_of(formula).columns()])
    expected = ols(f"y ~ {formula}", pd.DataFrame({**STUDY, "y": values})).fit().fittedvalues
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, values)[0], expected, atol=1e-10)


def test_means_come_before_slopes_which_are_centred():
    columns = layout_of("age + genotype").columns()
    assert [column.name for column in columns] == ["genotype=wt", "genotype=ko", "age"]
    assert columns[2].role == "covariate"
    assert columns[2].values.sum() == pytest.approx(0, abs=1e-12)


def test_a_mean_counts_the_levels_of_other_factors_equally():
    layout = layout_of("genotype * sex + age")
    assert layout.mean_at({"genotype": "ko"}).tolist() == [0, 0, 0.5, 0.5, 0]
    assert layout.mean_at({}, slopes=("age",)).tolist() == [0, 0, 0, 0, 1]


def test_groups_are_the_cells_of_the_factors():
    assert layout_of("genotype * sex").groups()[:3] == ["wt, F", "wt, M", "ko, F"]
    assert set(layout_of("age").groups()) == {"all"}


def test_crossed_ids_are_refused():
    ids = [str(number) for number in range(40)]
    with pytest.raises(InputError, match="an id"):
        Layout([("a", "b")], {"a": ids, "b": ids}).columns()
