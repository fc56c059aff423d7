"""The design of a comparison of two groups, in SPM's order of columns."""

from collections.abc import Sequence

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_variable, same_spelling
from rodentspm.analysis.settings import Settings
from rodentspm.stats.design.factorial import Column, Factor, assemble, covariance_components
from rodentspm.stats.design.matrix import Contrast, indicators
from rodentspm.support.errors import InputError, closest_names, quoted, unknown_name
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text


def two_group_design(table: TextTable, compare: Sequence[str], settings: Settings) -> StudyDesign:
    """The first group's rows come first. The columns are the groups, the covariates, then any pairs."""
    column = table.column(compare[0])
    rows, groups = _select_groups(table, column, *compare[1:])
    membership, names = indicators(groups)
    columns = [
        Column(str(name), values, "condition") for name, values in zip(names, membership.T, strict=True)
    ]
    variables: dict[str, list] = {table.header[column]: groups}
    for covariate in dict.fromkeys(map(table.column, settings.covariates)):
        variables[table.header[covariate]] = values = read_variable(table, rows, covariate)
        columns += _covariate_columns(table.header[covariate], values)
    if settings.paired_by:
        columns += _pair_columns(table, rows, groups, table.column(settings.paired_by))
    factor = Factor("group", membership.argmax(axis=1), settings.unequal_variance and not settings.paired_by)
    design = assemble(columns, covariance_components([factor], np.arange(len(groups))))
    contrasts = [
        Contrast(f"{names[0]} > {names[1]}", np.array([1.0, -1.0])),
        Contrast(f"{names[1]} > {names[0]}", np.array([-1.0, 1.0])),
    ]
    design.contrast_rows(contrasts[0])
    return StudyDesign(rows, groups, design, contrasts, variables, pooled=contrasts)


def _select_groups(table: TextTable, column: int, first: str, second: str) -> tuple[list[Row], list[str]]:
    cells = table.filled(table.rows, column)
    levels, title = same_spelling(cells), table.header[column]
    if fold_text(first) == fold_text(second):
        raise InputError(f"Both groups are '{first}'. Compare two of {quoted(dict.fromkeys(levels))}.")
    rows, groups = [], []
    for wanted in (first, second):
        members = [index for index, level in enumerate(levels) if fold_text(level) == fold_text(wanted)]
        if not members:
            raise unknown_name(
                "group", wanted, dict.fromkeys(levels), f"the column '{title}' of {table.label}"
            )
        if len(members) == 1:
            raise InputError(
                f"The group '{wanted}' has only one animal ({table.place(table.rows[members[0]])}), and a "
                f"test needs at least two. The column '{title}' holds {quoted(dict.fromkeys(levels))}."
            )
        if len(spellings := dict.fromkeys(cells[index] for index in members)) > 1:
            log.warning("%s are taken as one group.", quoted(spellings))
        rows += [table.rows[index] for index in members]
        groups += [levels[index] for index in members]
    for level in dict.fromkeys(level for level in levels if level not in groups):
        numbers = ", ".join(
            str(row.number) for row, other in zip(table.rows, levels, strict=True) if other == level
        )
        close = closest_names(level, groups, 1) if levels.count(level) == 1 else []
        hint = f" Is it a misspelling of {quoted(close)}?" if close else ""
        log.warning("The group '%s' (row %s) is not compared, and is left out.%s", level, numbers, hint)
    return rows, groups


def _covariate_columns(title: str, values: list) -> list[Column]:
    """One centred column for numbers; for categories, one for each but the first."""
    columns = [(title, np.array(values))]
    if isinstance(values[0], str):
        matrix, levels = indicators(values)
        columns = [(f"{title}: {level}", own) for level, own in zip(levels, matrix.T, strict=True)][1:]
    return [Column(name, own - own.mean(), "covariate") for name, own in columns]


def _pair_columns(table: TextTable, rows: list[Row], groups: list[str], column: int) -> list[Column]:
    title = table.header[column]
    matrix, pairs = indicators(same_spelling(table.filled(rows, column)))
    for pair, members in zip(pairs, matrix.T, strict=True):
        indices = np.flatnonzero(members)
        if [groups[index] for index in indices] != [groups[0], groups[-1]]:
            found = ", ".join(f"'{groups[index]}' in row {rows[index].number}" for index in indices)
            raise InputError(
                f"In {table.label}, the {title} '{pair}' has {found}. A pair needs one scan of '{groups[0]}' "
                f"and one of '{groups[-1]}': correct or remove its rows."
            )
    return [
        Column(f"{title}: {pair}", members, "block") for pair, members in zip(pairs, matrix.T, strict=True)
    ]
