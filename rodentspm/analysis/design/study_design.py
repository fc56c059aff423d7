"""What the two ways of stating a design share: its parts, its variables, and their confounding."""

from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np

from rodentspm.stats.design.confounding import shared_variance
from rodentspm.stats.design.formula import Layout
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text

_CONFOUNDED = 0.5  # a share of variance


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """The chosen `rows` of the table, their `groups`, the design and its contrasts.

    `variables` are the columns that it uses, the tested ones first. With repeated scans, `units` name each
    scan's animal, `between` is the design of the animals' means, and `pooled` are all the contrasts of both,
    over this design's columns.
    """

    rows: list[Row]
    groups: list[str]
    design: Design
    contrasts: list[Contrast]
    variables: dict[str, list]
    layout: Layout | None = None
    units: list[str] | None = None
    between: "StudyDesign | None" = None
    pooled: list[Contrast] = field(default_factory=list)


def same_spelling(cells: list[str]) -> list[str]:
    """Each cell under the first spelling of it in the column, whatever its letter case."""
    spellings = {fold_text(cell): cell for cell in reversed(cells)}
    return [spellings[fold_text(cell)] for cell in cells]


def read_variable(table: TextTable, rows: list[Row], column: int, *, categories: bool = False) -> list:
    """A column's numbers or, if it holds words, its categories. Refuses one that never changes."""
    title = table.header[column]
    values: list = (not categories and table.numbers(rows, column)) or same_spelling(
        table.filled(rows, column)
    )
    if len(set(values)) < 2:
        raise InputError(f"The column '{title}' is the same for every animal. Leave it out.")
    for row, value in zip(rows, values, strict=True):
        if isinstance(value, str) and values.count(value) == 1:
            log.warning(
                "Only row %d has '%s' for %s, so that animal adds nothing to the comparison. Is it misspelt?",
                *(row.number, value, title),
            )
    return values


def warn_of_confounding(variables: dict[str, list]) -> None:
    """Warn of the model's variables that largely stand for one another."""
    for first, second in combinations(variables, 2):
        share = shared_variance(variables[first], variables[second])[0]
        if share > _CONFOUNDED:
            log.warning(
                "'%s' and '%s' are confounded: they share %.0f%% of their variance. Each is tested only "
                "for what the other cannot explain, so power is lost.",
                *(first, second, 100 * share),
            )


def unmodelled_confounds(table: TextTable, model: StudyDesign, linking: list[str]) -> list[str]:
    """A sentence for each other column of the table that goes with one of the model's variables.

    The `linking` columns, of pairs or blocks, are accounted for.
    """
    others: dict[str, list] = {}
    for column, title in enumerate(table.header):
        try:
            values = table.numbers(model.rows, column) or same_spelling(table.filled(model.rows, column))
        except InputError:  # a column that is not used may have gaps
            continue
        is_id = isinstance(values[0], str) and 2 * len(set(values)) >= len(values)
        if (
            title
            and column not in map(table.column, linking)
            and title not in model.variables
            and not is_id
            and np.unique(values).size > 1
        ):
            others[title] = values
    found = (
        (a, b, *shared_variance(model.variables[a], others[b])) for a, b in product(model.variables, others)
    )
    return [
        f"'{used}' goes with '{other}', which is not in the model ({share:.0%} of their variance): an "
        "effect of one would pass for the other's."
        + " If it names animals or litters, give it as --paired-by or --blocks."
        * isinstance(others[other][0], str)
        for used, other, share, p in found
        if share > _CONFOUNDED and p < 0.01
    ]
