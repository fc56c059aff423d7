"""A study's design, and reading its variables from the subject table."""

from dataclasses import dataclass, field

import numpy as np

from rodentspm.stats.checks.association import Association, find_association
from rodentspm.stats.design.formula import Layout
from rodentspm.stats.design.matrix import Contrast, Design, indicators
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """A design matrix and its contrasts, with the part of the subject table that they came from.

    Attributes
    ----------
    rows, groups
        The table's row and the group of each row of the matrix.
    design, contrasts
        The matrix, and the contrasts that are tested in it.
    variables
        The values of each column that the model uses, the tested columns first.
    layout
        The terms of the formula, if there is one.
    animals
        With repeated scans, the animal of each scan.
    between
        With repeated scans, the design of the animals' means, if a contrast lies between animals.
    all_contrasts
        The contrasts both within and between animals, as weights over the columns of `design`.
    """

    rows: list[Row]
    groups: list[str]
    design: Design
    contrasts: list[Contrast]
    variables: dict[str, list]
    layout: Layout | None = None
    animals: list[str] | None = None
    between: "StudyDesign | None" = None
    all_contrasts: list[Contrast] = field(default_factory=list)

    def animal_means(self, values: np.ndarray) -> np.ndarray:
        """Average one value of each scan over each animal's scans, in the order of the design `between`."""
        membership, _ = indicators(self.animals or ())
        return values @ membership / membership.sum(axis=0)

    @property
    def is_repeated(self) -> bool:
        """Whether the design has a column for each animal or pair."""
        return "block" in self.design.roles

    def association_with(self, values: np.ndarray) -> Association | None:
        """Find a contrast, within or between animals, that is confounded with one value of each scan."""
        association = find_association(values, self.design, self.contrasts)
        if association is None and self.between:
            return self.between.association_with(self.animal_means(values))
        return association


def read_labels(table: TextTable, rows: list[Row], column: int) -> list[str]:
    """Read a column as labels. Cells that differ only in letter case take the spelling of the first."""
    cells = table.filled(rows, column)
    first_spellings = {fold_text(cell): cell for cell in reversed(cells)}
    return [first_spellings[fold_text(cell)] for cell in cells]


def read_variable(table: TextTable, rows: list[Row], column: int, *, as_categories: bool = False) -> list:
    """Read a column as numbers or, if it holds words, as categories. Refuse one that never changes."""
    title = table.header[column]
    numbers = None if as_categories else table.numbers(rows, column)
    values: list = numbers or read_labels(table, rows, column)
    if len(set(values)) < 2:
        raise InputError(f"The column '{title}' is the same for every animal. Leave it out.")
    for row, value in zip(rows, values, strict=True):
        if isinstance(value, str) and values.count(value) == 1:
            log.warning(
                "Only row %d has '%s' for %s, so that animal adds nothing to the comparison. Is it misspelt?",
                row.number,
                value,
                title,
            )
    return values
