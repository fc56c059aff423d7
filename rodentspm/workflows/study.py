"""From a subject table to the scans, design and contrasts of a two-group comparison."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from rodentspm.images.dynamic import open_dynamic
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.stats.design import Contrast, Design, indicators
from rodentspm.stats.factorial import Column, Factor, assemble, covariance_components
from rodentspm.support.errors import InputError, nearest, quoted, unknown
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, plain
from rodentspm.workflows.bids import ANIMAL, SESSION
from rodentspm.workflows.scans import output_names, require_listed_once, require_one_grid
from rodentspm.workflows.settings import Settings
from rodentspm.workflows.subject_table import open_column, open_subject_table
from rodentspm.workflows.uptake import uptake_factors


@dataclass(frozen=True, eq=False)
class Study:
    """The compared animals, the first group's first. `places` say where the table lists each.

    `leaders` are their own MRI scans, if those are given, and `factors` turn their values into SUV.
    """

    files: list[ImageFile]
    names: list[str]
    groups: list[str]
    places: list[str]
    design: Design
    contrasts: tuple[Contrast, Contrast]
    leaders: list[ImageFile]
    factors: np.ndarray
    lesions: list[ImageFile | None]

    def design_table(self) -> pd.DataFrame:
        """The design matrix, with a row named after each scan."""
        return pd.DataFrame(self.design.matrix, pd.Index(self.names, name="scan"), list(self.design.columns))


def read_study(source: PathLike | pd.DataFrame, compare: Sequence[str], settings: Settings) -> Study:
    """Read the table and every scan's header, and refuse whatever could not be analysed."""
    if isinstance(compare, str) or len(compare) != 3:
        raise InputError(
            f"compare takes a column and two groups, such as ('group', 'A', 'B'), not {compare!r}."
        )
    column, first, second = map(str, compare)
    table, folder = open_subject_table(source, settings.image_column, [column], settings.only or {})
    image_column, group_column = table.column(settings.image_column), table.column(column)
    rows, groups = _select_groups(table, group_column, first, second)
    if not settings.paired_by:
        _require_one_row_each(table, rows)
    design = _build_design(table, rows, groups, settings)
    first, second = groups[0], groups[-1]
    contrasts = (
        Contrast(f"{first} > {second}", np.array([1.0, -1.0])),
        Contrast(f"{second} > {first}", np.array([-1.0, 1.0])),
    )
    design.contrast_rows(contrasts[0])

    dynamic = partial(open_dynamic, frames=settings.frames, window=settings.window)
    files = open_column(
        table, rows, image_column, folder, dynamic if settings.frames or settings.window else open_image
    )
    leaders = open_column(table, rows, table.column(settings.mri), folder, open_image) if settings.mri else []
    factors = uptake_factors(table, rows, files, settings) if settings.suv else np.ones(len(files))
    lesions: list[ImageFile | None] = [None] * len(rows)
    if settings.lesion:
        lesions = _open_lesions(table, rows, table.column(settings.lesion), folder)
    places = [f"row {row.number} ({row.cells[image_column]})" for row in rows]
    require_listed_once(files, [f"{table.label}, {place}" for place in places])
    if settings.normalised:
        require_one_grid(files, "Leave out --normalised to register them.")
    return Study(files, output_names(files), groups, places, design, contrasts, leaders, factors, lesions)


def _open_lesions(table: TextTable, rows: list[Row], column: int, folder: Path) -> list[ImageFile | None]:
    marked = [row for row in rows if plain(row.cells[column]) not in ("", "none", "n/a", "na")]
    masks = dict(zip(marked, open_column(table, marked, column, folder, open_image), strict=True))
    return [masks.get(row) for row in rows]


def _require_one_row_each(table: TextTable, rows: list[Row]) -> None:
    """A BIDS folder's sessions must not count as separate animals."""
    if {ANIMAL, SESSION} <= set(table.header):
        animal, count = Counter(row.cells[table.column(ANIMAL)] for row in rows).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{animal} has {count} sessions, which are not separate animals. Choose one with --only "
                f"{SESSION}=NAME, or compare two with --compare {SESSION} A B --paired-by {ANIMAL}."
            )


def _levels(cells: list[str]) -> list[str]:
    """Each cell under the first spelling of it in the column, whatever its letter case."""
    spellings = {plain(cell): cell for cell in reversed(cells)}
    return [spellings[plain(cell)] for cell in cells]


def _select_groups(table: TextTable, column: int, first: str, second: str) -> tuple[list[Row], list[str]]:
    cells = table.filled(table.rows, column)
    levels, title = _levels(cells), table.header[column]
    if plain(first) == plain(second):
        raise InputError(f"Both groups are '{first}'. Compare two of {quoted(dict.fromkeys(levels))}.")
    rows, groups = [], []
    for wanted in (first, second):
        members = [index for index, level in enumerate(levels) if plain(level) == plain(wanted)]
        if not members:
            raise unknown("group", wanted, dict.fromkeys(levels), f"the column '{title}' of {table.label}")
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
        close = nearest(level, groups, 1) if levels.count(level) == 1 else []
        hint = f" Is it a misspelling of {quoted(close)}?" if close else ""
        log.warning("The group '%s' (row %s) is not compared, and is left out.%s", level, numbers, hint)
    return rows, groups


def _build_design(table: TextTable, rows: list[Row], groups: list[str], settings: Settings) -> Design:
    """SPM's order of columns: groups, covariates, then the blocks of a paired design."""
    membership, names = indicators(groups)
    columns = [
        Column(str(name), values, "condition") for name, values in zip(names, membership.T, strict=True)
    ]
    for covariate in dict.fromkeys(map(table.column, settings.covariates)):
        columns += _covariate_columns(table, rows, covariate)
    if settings.paired_by:
        columns += _pair_columns(table, rows, groups, table.column(settings.paired_by))
    unequal = not settings.paired_by and settings.variance != "equal"
    factor = Factor("group", membership.argmax(axis=1), unequal)
    return assemble(columns, covariance_components([factor], np.arange(len(groups))))


def _covariate_columns(table: TextTable, rows: list[Row], column: int) -> list[Column]:
    """One centred column for numbers; for categories, one for each but the first."""
    title, numbers = table.header[column], table.numbers(rows, column)
    if numbers is None:
        matrix, levels = indicators(_levels(table.filled(rows, column)))
        for lone in np.flatnonzero(matrix.sum(axis=0) == 1):
            log.warning(
                "Only row %d has '%s' for %s, so that animal adds nothing to the comparison. Is it misspelt?",
                *(rows[matrix[:, lone].argmax()].number, levels[lone], title),
            )
        columns = [(f"{title}: {level}", values) for level, values in zip(levels, matrix.T, strict=True)][1:]
    else:
        columns = [(title, np.array(numbers))] if np.ptp(numbers) else []
    if not columns:
        raise InputError(f"The covariate '{title}' is the same for every animal. Leave it out.")
    return [Column(name, values - values.mean(), "covariate") for name, values in columns]


def _pair_columns(table: TextTable, rows: list[Row], groups: list[str], column: int) -> list[Column]:
    title = table.header[column]
    matrix, pairs = indicators(_levels(table.filled(rows, column)))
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
