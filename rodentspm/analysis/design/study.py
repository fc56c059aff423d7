"""From a subject table to the scans, design and contrasts of an analysis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.analysis.design.bids import ANIMAL, SESSION
from rodentspm.analysis.design.formula_design import formula_design
from rodentspm.analysis.design.study_design import StudyDesign, same_spelling, warn_of_confounding
from rodentspm.analysis.design.subject_table import open_column, open_subject_table
from rodentspm.analysis.design.two_groups import two_group_design
from rodentspm.analysis.design.uptake import uptake_factors
from rodentspm.analysis.settings import Settings
from rodentspm.images.dynamic import open_dynamic
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.spatial.inputs.scans import output_names, require_listed_once, require_one_grid
from rodentspm.stats.design.formula import parse_formula
from rodentspm.stats.inference.permuted_table import InferenceMethod
from rodentspm.stats.inference.relabelling import announce
from rodentspm.stats.model.global_checks import without_opposites
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.text_table import Row, TextTable, fold_text


@dataclass(frozen=True, eq=False)
class Study:
    """The analysed scans, in the design's order. `places` say where the `table` lists each.

    `leaders` are their own MRI scans, if those are given, and `factors` turn their values into SUV.
    """

    table: TextTable
    model: StudyDesign
    files: list[ImageFile]
    names: list[str]
    places: list[str]
    leaders: list[ImageFile]
    factors: np.ndarray
    lesions: list[ImageFile | None]

    def design_table(self) -> pd.DataFrame:
        """The design matrix, with a row named after each scan."""
        design = self.model.design
        return pd.DataFrame(design.matrix, pd.Index(self.names, name="scan"), list(design.columns))

    def strata(self, settings: Settings) -> list[tuple[StudyDesign, InferenceMethod]]:
        """The design of the scans and any of the animals' means, each with how it is tested."""
        models = filter(None, (self.model, self.model.between))
        column = self.table.column(settings.blocks) if settings.blocks else None
        return [
            (
                one,
                settings.method(
                    None if column is None else same_spelling(self.table.filled(one.rows, column))
                ),
            )
            for one in models
        ]


def read_study(source: PathLike | pd.DataFrame, compare: Sequence[str] | None, settings: Settings) -> Study:
    """Read the table and every scan's header, and refuse whatever could not be analysed."""
    if compare is None and not settings.formula:
        raise InputError("Say what to test: --compare COLUMN A B, or a --formula such as 'genotype * age'.")
    if compare is not None and (isinstance(compare, str) or len(compare) != 3):
        raise InputError(
            f"compare takes a column and two groups, such as ('group', 'A', 'B'), not {compare!r}."
        )
    compare = compare and list(map(str, compare))
    wanted = compare[:1] if compare else parse_formula(str(settings.formula))[0][0]
    table, folder = open_subject_table(source, settings.image_column, wanted, settings.only or {})
    image_column = table.column(settings.image_column)
    model = (
        two_group_design(table, compare, settings)
        if compare and not settings.formula
        else formula_design(table, compare, settings)
    )
    rows = model.rows
    if not settings.paired_by:
        _require_one_row_each(table, rows)
    warn_of_confounding(model.variables)

    dynamic = partial(open_dynamic, frames=settings.frames, window=settings.window)
    files = open_column(
        table,
        rows,
        image_column,
        folder,
        open_sections if settings.sections else dynamic if settings.frames or settings.window else open_image,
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
    study = Study(table, model, files, output_names(files), places, leaders, factors, lesions)
    for own, method in study.strata(settings):
        for contrast in without_opposites(own.contrasts) if method.permutes else ():
            announce(method.relabellings(own.design, contrast), contrast.name)
    return study


def _open_lesions(table: TextTable, rows: list[Row], column: int, folder: Path) -> list[ImageFile | None]:
    marked = [row for row in rows if fold_text(row.cells[column]) not in ("", "none", "n/a", "na")]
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


def open_sections(path: Path) -> ImageFile:
    """A stand-in for the volume that these sections will become."""
    list_pictures(path)
    return ImageFile(nib.Nifti1Image(np.zeros((1, 1, 1), np.uint8), np.eye(4)), path)
