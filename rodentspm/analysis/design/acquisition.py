"""Checking that the scans were acquired alike in all groups, as far as the headers and the table say."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from rodentspm.analysis.design.study_design import StudyDesign, read_labels
from rodentspm.images.reading import ImageFile
from rodentspm.spatial.inputs.acquisition import DATE, parse_date, read_acquisition
from rodentspm.stats.checks.association import Association
from rodentspm.stats.design.matrix import indicators
from rodentspm.support.arguments import argument
from rodentspm.support.text_table import TextTable, fold_text

_UNLIKE_VOXELS = 1.1  # a ratio of lengths: a smaller one hardly changes the blur, beside any smoothing
_MOST_GROUPS = 6  # that a message describes
_MOST_VALUES = 3  # of one group, that a message lists
# As dates are typed, once their separators are spaces. Day and month may come either way round.
_TYPED_DATES = ("%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m %d", "%d %b %Y", "%d %b %y")
# The titles of a table's columns that describe the acquisition.
_ACQUISITION_TITLE = re.compile(
    r"(scan[ _-]?)?(scanner|site|coil|protocol|sequence|batch|date)|scan[ _-]?day"
)


def voxel_size_problems(
    files: Sequence[ImageFile], model: StudyDesign, *, may_equalise: bool
) -> Iterator[str]:
    """Yield a sentence if the scans' voxel size goes with a tested contrast."""
    sizes = np.sort([file.grid.voxel_size for file in files], axis=1)  # the scans may lie any way up
    for lengths in np.log(sizes).T:
        association = model.association_with(lengths)
        if association and association.span > np.log(_UNLIKE_VOXELS):
            texts = [" x ".join(f"{length:.3g}" for length in size) for size in sizes]
            yield (
                f"The voxel size differs between the groups ({by_group(texts, model.groups)}). "
                f"{blur_consequence(association, may_equalise=may_equalise)}"
            )
            return


def blur_consequence(association: Association, *, may_equalise: bool) -> str:
    """Say what unequal blur does to a contrast, and what can be done about it."""
    way_out = "Only scans of one protocol can tell the two apart."
    if may_equalise:
        way_out += f" {argument('common_smoothness', True)} lessens it, by smoothing all to the smoothest."
    return (
        f"Unequal blur gives false clusters along the edges of structures, which pass for "
        f"'{association.contrast.name}'. {way_out}"
    )


def protocol_problems(files: Sequence[ImageFile], table: TextTable, model: StudyDesign) -> Iterator[str]:
    """Yield a sentence if the scanner, the sequence or the date goes with a tested contrast."""
    differences = []
    contrast_names = []
    for fact, texts in _known_facts(files, table, model).items():
        if association := _association_of(fact, texts, model):
            differences.append(f"{fact} ({by_group(texts, model.groups)})")
            contrast_names.append(association.contrast.name)
    if differences:
        yield (
            f"The acquisition differs between the groups, in {' and '.join(differences)}. Any change of the "
            f"scanner or its settings would pass for '{contrast_names[0]}'. If the groups overlap in it, "
            f"give it as a column for {argument('covariates')}. Otherwise only new scans can tell the two "
            "apart."
        )


def describe_groups(groups: Sequence[str], describe: Callable[[str], str]) -> str:
    """List the first few of the scans' `groups`, each with what `describe` says of it: "ko: A; wt: B"."""
    return "; ".join(f"{group}: {describe(group)}" for group in list(dict.fromkeys(groups))[:_MOST_GROUPS])


def by_group(texts: Sequence[str], groups: Sequence[str]) -> str:
    """List the values that each group has, as in "ko: A; wt: B, C"."""

    def values_of(group: str) -> str:
        values = sorted({text for text, own in zip(texts, groups, strict=True) if own == group})
        if len(values) <= _MOST_VALUES:
            return ", ".join(values)
        if all(map(parse_date, values)):
            return f"{values[0]} to {values[-1]}"
        return f"{', '.join(values[:_MOST_VALUES])} and others"

    return describe_groups(groups, values_of)


def _known_facts(files: Sequence[ImageFile], table: TextTable, model: StudyDesign) -> dict[str, list[str]]:
    """Gather each fact that is known of every scan, from the headers and from the table's unused columns."""
    by_scan = [read_acquisition(file) for file in files]
    facts = {fact: [scan.get(fact, "") for scan in by_scan] for fact in by_scan[0]}
    for column, title in enumerate(table.header):
        if _ACQUISITION_TITLE.fullmatch(fold_text(title)) and title not in model.variables:
            is_filled = all(row.cells[column] for row in model.rows)
            facts[f"the column '{title}'"] = read_labels(table, model.rows, column) if is_filled else []
    return {fact: texts for fact, texts in facts.items() if all(texts) and len(set(texts)) > 1}


def _association_of(fact: str, texts: list[str], model: StudyDesign) -> Association | None:
    """Find a contrast that goes with a fact: for dates with time, and else with any one value."""
    # One animal's scans are bound to differ in their dates.
    is_date = DATE in fold_text(fact) or "day" in fold_text(fact)
    tested = model.between if is_date and model.is_repeated else model
    if tested is None:
        return None

    def association_with(values: np.ndarray) -> Association | None:
        return tested.association_with(values if tested is model else model.animal_means(values))

    if is_date and (readings := _as_days(texts)):
        associations = list(map(association_with, readings))
        return associations[0] if all(associations) else None
    return next(filter(None, map(association_with, indicators(texts)[0].T)), None)


def _as_days(texts: list[str]) -> list[np.ndarray]:
    """Return the days since the first text's date, for each way in which all can be read as dates."""
    if all(re.fullmatch(r"\d{1,5}", text) for text in texts):  # a count of days, as spreadsheets keep dates
        return [np.array(texts, float) - float(texts[0])]
    readings = [[parse_date(text) for text in texts]]
    for form in _TYPED_DATES:
        with suppress(ValueError):
            readings.append([datetime.strptime(re.sub(r"[-./ ]+", " ", text), form).date() for text in texts])
    days = [np.array([day.toordinal() for day in dates if day], float) for dates in readings if all(dates)]
    return [numbers - numbers[0] for numbers in days]
