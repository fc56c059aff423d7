"""Finding the columns of a subject table that largely stand for one another."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_labels
from rodentspm.stats.checks.association import (
    CONFOUNDED_P,
    CONFOUNDED_SHARE,
    is_harmful_covariate,
    share_taken_by,
)
from rodentspm.stats.design.confounding import shared_variance
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.model.global_checks import without_opposites
from rodentspm.support.arguments import arguments
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.text_table import TextTable


def covariate_problems(model: StudyDesign) -> list[str]:
    """Give a sentence for each pair of the model's variables, or set of covariates, that are confounded."""
    problems = []
    named: set[str] = set()
    for first, second in combinations(model.variables, 2):
        share, p = shared_variance(model.variables[first], model.variables[second])
        if is_harmful_covariate(share, p):
            named |= {first, second}
            problems.append(
                f"'{first}' and '{second}' are confounded: they share {share:.0%} of their variance. Each "
                "is tested only for what the other cannot explain, so a real effect can vanish. If one is "
                "a result of the other, leave it out. Otherwise run the study with and without it, and "
                "report both."
            )
    if next(iter(model.variables)) in named:  # the tested variable comes first
        return problems
    return problems + confounded_covariates(model.design, model.contrasts)


def confounded_covariates(design: Design, contrasts: Sequence[Contrast]) -> list[str]:
    """Give a sentence for each t contrast that one of a design's covariates, or all together, nearly is."""
    problems = []
    for contrast in without_opposites([contrast for contrast in contrasts if contrast.stat == "T"]):
        weights = design.contrast_rows(contrast)[0]
        untested = [
            column
            for column, role in enumerate(design.roles)
            if role in ("covariate", "nuisance") and not weights[column]
        ]
        for columns in [*([column] for column in untested), untested]:
            share, p = share_taken_by(columns, design, contrast) if columns else (0, 1)
            # Several sets of columns are tried, so each must pass a stricter level.
            if is_harmful_covariate(share, p * max(len(untested), 1)):
                problems.append(
                    f"'{contrast.name}' is confounded with {quoted(design.columns[i] for i in columns)}: "
                    f"they share {share:.0%} of their variance. Only the rest is tested, so a real effect "
                    "can vanish. Run the model with and without that, and report both."
                )
                break
    return problems


def unmodelled_confounds(table: TextTable, model: StudyDesign, linking_columns: list[str]) -> list[str]:
    """Give a sentence for each unused column of the table that goes with one of the model's variables.

    The `linking_columns` name pairs or blocks, which the analysis accounts for.
    """
    unused = _unused_variables(table, model, linking_columns)
    sentences = []
    for used, other in product(model.variables, unused):
        share, p = shared_variance(model.variables[used], unused[other])
        if share > CONFOUNDED_SHARE and p < CONFOUNDED_P:
            sentence = (
                f"'{used}' goes with '{other}', which is not in the model ({share:.0%} of their variance): "
                "an effect of one would pass for the other's."
            )
            if isinstance(unused[other][0], str):
                options = arguments("paired_by", "blocks", joined_by="or")
                sentence += f" If it names animals or litters, give it as {options}."
            sentences.append(sentence)
    return sentences


def _unused_variables(table: TextTable, model: StudyDesign, linking_columns: list[str]) -> dict[str, list]:
    """Read the columns that the model leaves out, except those that are constant or only identify rows."""
    linking = [table.column(name) for name in linking_columns]
    variables: dict[str, list] = {}
    for column, title in enumerate(table.header):
        if not title or column in linking or title in model.variables:
            continue
        try:
            values = table.numbers(model.rows, column) or read_labels(table, model.rows, column)
        except InputError:  # a column that is not used may have gaps
            continue
        is_identifier = isinstance(values[0], str) and 2 * len(set(values)) >= len(values)
        if not is_identifier and np.unique(values).size > 1:
            variables[title] = values
    return variables
