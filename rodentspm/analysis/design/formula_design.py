"""A study's design from a formula, with repeated scans if there are any."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_variable, same_spelling
from rodentspm.analysis.settings import Settings
from rodentspm.stats.design.factorial import Column, Factor, assemble, covariance_components
from rodentspm.stats.design.formula import Layout, parse_formula
from rodentspm.stats.design.matrix import Contrast, Design, indicators
from rodentspm.stats.design.named_contrasts import named_contrasts, term_contrasts
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable

_FEW_VALUES = 4


def formula_design(table: TextTable, compare: Sequence[str] | None, settings: Settings) -> StudyDesign:
    """All the table's rows. With no contrast named, every term of the formula is tested."""
    rows, (terms, categories) = list(table.rows), parse_formula(str(settings.formula))
    categories |= {compare[0]} if compare else set()

    def title(name: str) -> str:
        return table.header[table.column(name)]

    tested = list(dict.fromkeys(tuple(dict.fromkeys(map(title, term))) for term in terms))
    terms = list(dict.fromkeys([*tested, *((title(name),) for name in settings.covariates)]))
    variables = {
        name: read_variable(table, rows, table.column(name), categories=name in map(title, categories))
        for name in dict.fromkeys(name for term in terms for name in term)
    }
    layout = Layout(terms, variables)
    for name, values in variables.items():
        if not layout.is_factor(name) and 2 < len(set(values)) <= min(_FEW_VALUES, len(values) / 2):
            log.warning(
                "'%s' is taken as a number, with one slope. If it holds categories, write C(%s).", name, name
            )
    questions = [
        *([f"{compare[0]}: {a} > {b}" for a, b in (compare[1:], compare[:0:-1])] if compare else ()),
        *settings.contrasts,
    ]
    questions_or_terms = questions or tested
    pooled = [_contrasts(question, layout) for question in questions_or_terms]
    units = (
        same_spelling(table.filled(rows, table.column(settings.paired_by))) if settings.paired_by else None
    )
    design = _design(layout, settings, units)
    if units:
        changing = _changing(layout, units)
        log.info(
            "The scans are of %d animals. Within them vary: %s. Between them: %s.",
            *(
                len(set(units)),
                ", ".join(changing) or "nothing",
                ", ".join(name for name in variables if name not in changing) or "nothing",
            ),
        )
    within = [units is None or _is_estimable(design, contrasts[0]) for contrasts in pooled]
    model = StudyDesign(
        rows,
        layout.groups(),
        design,
        [],
        variables,
        layout,
        units,
        None,
        [one for some in pooled for one in some],
    )
    contrasts = [one for some, inside in zip(pooled, within, strict=True) if inside for one in some]
    for contrast in contrasts:
        design.contrast_rows(contrast)
    if not contrasts:
        raise InputError(
            f"No contrast compares scans within one {settings.paired_by}. Add one that does, such as the "
            "repeated factor; or keep one scan of each animal with --only, and leave out --paired-by."
        )
    others = [question for question, inside in zip(questions_or_terms, within, strict=True) if not inside]
    return replace(model, contrasts=contrasts, between=_between(model, others, settings) if others else None)


def _contrasts(question: str | tuple[str, ...], layout: Layout) -> list[Contrast]:
    return (
        named_contrasts(question, layout) if isinstance(question, str) else term_contrasts(question, layout)
    )


def _is_estimable(design: Design, contrast: Contrast) -> bool:
    try:
        design.contrast_rows(contrast)
    except InputError:
        return False
    return True


def _design(layout: Layout, settings: Settings, units: list[str] | None) -> Design:
    columns = layout.columns()
    if empty := [column.name for column in columns if column.role == "condition" and not column.values.any()]:
        raise InputError(
            f"No scan has {quoted(empty)}, so that interaction cannot be fitted. Join its factors by +."
        )
    if units is None:
        cells = indicators(layout.groups())[0]
        unequal = settings.unequal_variance and cells.sum(axis=0).min() > 1
        if settings.unequal_variance and not unequal:
            log.warning("A group has only one animal, so all groups are taken to have one variance.")
        return assemble(
            columns,
            covariance_components([Factor("group", cells.argmax(axis=1), unequal)], np.arange(len(cells))),
        )
    members, names = indicators(units)
    if members.sum(axis=0).max() < 2:
        raise InputError(f"No {settings.paired_by} has more than one scan. Leave out --paired-by.")
    columns += [
        Column(f"{settings.paired_by}: {name}", values, "block")
        for name, values in zip(names, members.T, strict=True)
    ]
    changing = [name for name in _changing(layout, units) if layout.is_factor(name)]
    visits = indicators(
        [tuple(layout.variables[name][scan] for name in changing) for scan in range(len(units))]
    )[0]
    # As in SPM's within-subject ANOVA. With two visits there is only one difference, and so one variance.
    free = settings.unequal_variance and visits.shape[1] > 2 and (members.T @ visits).max() == 1
    return assemble(
        columns,
        covariance_components([Factor("visit", visits.argmax(axis=1), free, free)], members.argmax(axis=1)),
    )


def _changing(layout: Layout, units: list[str]) -> list[str]:
    return [
        name
        for name, values in layout.variables.items()
        if len(set(zip(units, values, strict=True))) > len(set(units))
    ]


def _between(model: StudyDesign, questions: list[str | tuple[str, ...]], settings: Settings) -> StudyDesign:
    """The design of the animals' means. Against the scans' own scatter, an effect would look too sure."""
    assert model.layout and model.units
    units, layout = model.units, model.layout
    changing = _changing(layout, units)
    firsts = [units.index(unit) for unit in dict.fromkeys(units)]
    own = Layout(
        [term for term in layout.terms if not set(term) & set(changing)],
        {
            name: [values[scan] for scan in firsts]
            for name, values in layout.variables.items()
            if name not in changing
        },
    )
    contrasts = []
    for question in questions:
        try:
            if not own.terms or (not isinstance(question, str) and set(question) & set(changing)):
                raise InputError
            contrasts += _contrasts(question, own)
        except InputError:
            raise InputError(
                f"The contrast '{_contrasts(question, layout)[0].name}' is neither within animals nor "
                "between their means. To compare groups at one visit, keep that with --only COLUMN=VALUE, "
                "and leave out --paired-by."
            ) from None
    _require_same_visits(
        layout, units, [name for name in changing if layout.is_factor(name)], contrasts[0].name
    )
    design = _design(own, settings, None)
    for contrast in contrasts:
        design.contrast_rows(contrast)
    rows: list[Row] = [model.rows[scan] for scan in firsts]
    return StudyDesign(rows, own.groups(), design, contrasts, dict(own.variables), own)


def _require_same_visits(layout: Layout, units: list[str], factors: list[str], contrast: str) -> None:
    visits = {
        unit: tuple(
            sorted(
                ", ".join(layout.variables[name][scan] for name in factors)
                for scan, own in enumerate(units)
                if own == unit
            )
        )
        for unit in units
    }
    usual = Counter(visits.values()).most_common(1)[0][0]
    if factors and (odd := [unit for unit, own in visits.items() if own != usual]):
        raise InputError(
            f"'{contrast}' compares the animals' means, so all need the same visits, but those of "
            f"{quoted(odd)} are not {quoted(usual)}. Remove their rows, or name only contrasts within "
            "animals with --contrast."
        )
