"""A study's design from a formula, with repeated scans if there are any.

With repeated scans there are two strata. A contrast within animals is tested on the scans, with a column for
each animal. A contrast between animals is tested on each animal's mean: against the scatter of one animal's
scans, it would look too sure.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_labels, read_variable
from rodentspm.analysis.settings import Settings
from rodentspm.stats.design.factorial import Column, Factor, assemble, covariance_components
from rodentspm.stats.design.formula import Layout, parse_formula
from rodentspm.stats.design.matrix import Contrast, Design, indicators
from rodentspm.stats.design.named_contrasts import named_contrasts, term_contrasts
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable

Term: TypeAlias = tuple[str, ...]  # the columns of a main effect or an interaction
Hypothesis: TypeAlias = str | Term  # a contrast in words, or a whole term

_FEW_VALUES = 4  # distinct numbers; a column with no more than this may well be codes for categories


def formula_design(table: TextTable, compare: Sequence[str] | None, settings: Settings) -> StudyDesign:
    """Build the design of all the table's rows. With no contrast named, every term is tested."""
    rows = list(table.rows)
    layout, tested_terms = _read_layout(table, rows, compare, settings)
    _warn_of_numeric_codes(layout)
    hypotheses: Sequence[Hypothesis] = _named_hypotheses(compare, settings) or tested_terms
    contrasts_of = [_contrasts_for(hypothesis, layout) for hypothesis in hypotheses]

    animals = None
    if settings.paired_by:
        animals = read_labels(table, rows, table.column(settings.paired_by))
        design = _repeated_design(layout, animals, settings)
        _announce_repeats(layout, animals)
    else:
        design = _independent_design(layout, settings)

    on_scans: list[Contrast] = []
    between_animals: list[Hypothesis] = []
    for hypothesis, contrasts in zip(hypotheses, contrasts_of, strict=True):
        if animals is None or _is_estimable(design, contrasts[0]):
            on_scans += contrasts
        else:
            between_animals.append(hypothesis)
    _require_estimable(design, on_scans)
    if not on_scans:
        raise InputError(
            f"No contrast compares scans within one {settings.paired_by}. Add one that does, such as the "
            f"repeated factor; or keep one scan of each animal with {argument('only')}, and leave out "
            f"{argument('paired_by')}."
        )

    model = StudyDesign(
        rows,
        layout.groups(),
        design,
        on_scans,
        dict(layout.variables),
        layout=layout,
        animals=animals,
        all_contrasts=[contrast for contrasts in contrasts_of for contrast in contrasts],
    )
    if between_animals:
        return replace(model, between=_design_of_means(model, between_animals, settings))
    return model


def _read_layout(
    table: TextTable, rows: list[Row], compare: Sequence[str] | None, settings: Settings
) -> tuple[Layout, list[Term]]:
    """Read the variables of the formula and the covariates. Also return the formula's own terms."""

    def title(name: str) -> str:
        return table.header[table.column(name)]

    written_terms, categorical = parse_formula(str(settings.formula))
    if compare:
        categorical = categorical | {compare[0]}
    # Under the table's own spelling, two terms or two columns of a term may turn out to be one.
    tested_terms = list(dict.fromkeys(tuple(dict.fromkeys(map(title, term))) for term in written_terms))
    covariate_terms = [(title(name),) for name in settings.covariates]
    terms = list(dict.fromkeys([*tested_terms, *covariate_terms]))
    categorical_titles = {title(name) for name in categorical}
    variables = {
        name: read_variable(table, rows, table.column(name), as_categories=name in categorical_titles)
        for name in dict.fromkeys(name for term in terms for name in term)
    }
    return Layout(terms, variables), tested_terms


def _warn_of_numeric_codes(layout: Layout) -> None:
    for name, values in layout.variables.items():
        if not layout.is_factor(name) and 2 < len(set(values)) <= min(_FEW_VALUES, len(values) / 2):
            log.warning(
                "'%s' is taken as a number, with one slope. If it holds categories, write C(%s).", name, name
            )


def _named_hypotheses(compare: Sequence[str] | None, settings: Settings) -> list[str]:
    if not compare:
        return list(settings.contrasts)
    column, first, second = compare
    return [f"{column}: {first} > {second}", f"{column}: {second} > {first}", *settings.contrasts]


def _contrasts_for(hypothesis: Hypothesis, layout: Layout) -> list[Contrast]:
    if isinstance(hypothesis, str):
        return named_contrasts(hypothesis, layout)
    return term_contrasts(hypothesis, layout)


def _require_estimable(design: Design, contrasts: list[Contrast]) -> None:
    for contrast in contrasts:
        design.contrast_rows(contrast)


def _is_estimable(design: Design, contrast: Contrast) -> bool:
    try:
        design.contrast_rows(contrast)
    except InputError:
        return False
    return True


def _effect_columns(layout: Layout) -> list[Column]:
    """Return the formula's columns, and refuse an interaction that has an empty cell."""
    columns = layout.columns()
    empty = [column.name for column in columns if column.role == "condition" and not column.values.any()]
    if empty:
        raise InputError(
            f"No scan has {quoted(empty)}, so that interaction cannot be fitted. Join its factors by +."
        )
    return columns


def _independent_design(layout: Layout, settings: Settings) -> Design:
    """Build the design of one scan, or one mean, for each animal."""
    columns = _effect_columns(layout)
    membership, _ = indicators(layout.groups())
    unequal_variance = settings.unequal_variance
    if unequal_variance and membership.sum(axis=0).min() <= 1:
        log.warning("A group has only one animal, so all groups are taken to have one variance.")
        unequal_variance = False
    group = Factor("group", membership.argmax(axis=1), unequal_variance)
    return assemble(columns, covariance_components([group], np.arange(len(membership))))


def _repeated_design(layout: Layout, animals: list[str], settings: Settings) -> Design:
    """Build the design of repeated scans, with a column for each animal."""
    columns = _effect_columns(layout)
    membership, names = indicators(animals)
    if membership.sum(axis=0).max() < 2:
        raise InputError(
            f"No {settings.paired_by} has more than one scan. Leave out {argument('paired_by')}."
        )
    for name, values in zip(names, membership.T, strict=True):
        columns.append(Column(f"{settings.paired_by}: {name}", values, "block"))

    visits, _ = indicators(_visit_of_each_scan(layout, animals))
    # As in SPM's within-subject ANOVA. With two visits there is only one difference, and so one variance.
    has_one_scan_per_visit = (membership.T @ visits).max() == 1
    nonspherical = settings.unequal_variance and visits.shape[1] > 2 and has_one_scan_per_visit
    visit = Factor("visit", visits.argmax(axis=1), unequal=nonspherical, dependent=nonspherical)
    return assemble(columns, covariance_components([visit], membership.argmax(axis=1)))


def _varying_within_animals(layout: Layout, animals: list[str]) -> list[str]:
    """Name the variables that take more than one value in some animal."""
    return [
        name
        for name, values in layout.variables.items()
        if len(set(zip(animals, values, strict=True))) > len(set(animals))
    ]


def _visit_of_each_scan(layout: Layout, animals: list[str]) -> list[tuple[str, ...]]:
    """Give each scan's levels of the factors that vary within animals."""
    factors = [name for name in _varying_within_animals(layout, animals) if layout.is_factor(name)]
    return [tuple(layout.variables[name][scan] for name in factors) for scan in range(len(animals))]


def _announce_repeats(layout: Layout, animals: list[str]) -> None:
    within = _varying_within_animals(layout, animals)
    between = [name for name in layout.variables if name not in within]
    log.info(
        "The scans are of %d animals. Within them vary: %s. Between them: %s.",
        len(set(animals)),
        ", ".join(within) or "nothing",
        ", ".join(between) or "nothing",
    )


def _design_of_means(model: StudyDesign, hypotheses: list[Hypothesis], settings: Settings) -> StudyDesign:
    """Build the design of the animals' means, from the terms that do not vary within animals."""
    assert model.layout and model.animals
    varying = set(_varying_within_animals(model.layout, model.animals))
    first_scans = [model.animals.index(animal) for animal in dict.fromkeys(model.animals)]
    terms = [term for term in model.layout.terms if not set(term) & varying]
    variables = {
        name: [values[scan] for scan in first_scans]
        for name, values in model.layout.variables.items()
        if name not in varying
    }
    layout = Layout(terms, variables)

    contrasts = []
    for hypothesis in hypotheses:
        between = _contrasts_between_animals(hypothesis, layout, varying)
        if between is None:
            raise InputError(
                f"The contrast '{_contrasts_for(hypothesis, model.layout)[0].name}' is neither within "
                "animals nor between their means. To compare groups at one visit, keep that with "
                f"{argument('only', {'COLUMN': 'VALUE'})}, and leave out {argument('paired_by')}."
            )
        contrasts += between
    _require_same_visits(model.layout, model.animals, contrasts[0].name)
    design = _independent_design(layout, settings)
    _require_estimable(design, contrasts)
    rows = [model.rows[scan] for scan in first_scans]
    return StudyDesign(rows, layout.groups(), design, contrasts, dict(layout.variables), layout)


def _contrasts_between_animals(
    hypothesis: Hypothesis, layout: Layout, varying: set[str]
) -> list[Contrast] | None:
    """Return the contrasts in the `layout` of the animals' means, or None if those cannot test it."""
    if not layout.terms or (not isinstance(hypothesis, str) and set(hypothesis) & varying):
        return None
    try:
        return _contrasts_for(hypothesis, layout)
    except InputError:
        return None


def _require_same_visits(layout: Layout, animals: list[str], contrast_name: str) -> None:
    """Refuse to compare means over different visits, which would mix the visits' effect into the groups'."""
    visit_of_scan = _visit_of_each_scan(layout, animals)
    if not any(visit_of_scan):
        return
    visits: dict[str, list[str]] = {animal: [] for animal in animals}
    for animal, visit in zip(animals, visit_of_scan, strict=True):
        visits[animal].append(", ".join(visit))
    schedules = {animal: tuple(sorted(attended)) for animal, attended in visits.items()}
    usual, _ = Counter(schedules.values()).most_common(1)[0]
    odd = [animal for animal, schedule in schedules.items() if schedule != usual]
    if odd:
        raise InputError(
            f"'{contrast_name}' compares the animals' means, so all need the same visits, but those of "
            f"{quoted(odd)} are not {quoted(usual)}. Remove their rows, or name only contrasts within "
            f"animals with {argument('contrasts')}."
        )
