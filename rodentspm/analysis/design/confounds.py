"""Finding the columns of a subject table that largely stand for one another."""

from itertools import combinations, product

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_labels
from rodentspm.stats.design.confounding import shared_variance
from rodentspm.support.arguments import arguments
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import TextTable

_CONFOUNDED = 0.5  # a share of variance; at this much, the variance of either estimate is doubled
_SIGNIFICANT = 0.01  # p; strict, because every unused column is tried and few animals agree by chance


def warn_of_confounding(variables: dict[str, list]) -> None:
    """Warn of each pair of the model's variables that share most of their variance."""
    for first, second in combinations(variables, 2):
        share, _ = shared_variance(variables[first], variables[second])
        if share > _CONFOUNDED:
            log.warning(
                "'%s' and '%s' are confounded: they share %.0f%% of their variance. Each is tested only "
                "for what the other cannot explain, so power is lost.",
                first,
                second,
                100 * share,
            )


def unmodelled_confounds(table: TextTable, model: StudyDesign, linking_columns: list[str]) -> list[str]:
    """Give a sentence for each unused column of the table that goes with one of the model's variables.

    The `linking_columns` name pairs or blocks, which the analysis accounts for.
    """
    unused = _unused_variables(table, model, linking_columns)
    sentences = []
    for used, other in product(model.variables, unused):
        share, p = shared_variance(model.variables[used], unused[other])
        if share > _CONFOUNDED and p < _SIGNIFICANT:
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
