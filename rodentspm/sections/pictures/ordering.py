"""The order of a series and its gaps, from the numbers in its names; and the table that overrides them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.text_table import fold_text, read_text_table

_LEAST_COMPLETE = 0.7  # the share of a run of numbers that must be there; with less, a date could pass
_COLUMNS = ("position", "exclude", "flip", "film")
_YES = {"1", "x", "y", "yes", "true"}
_NO = {"", "0", "n", "no", "false"}
_WHOLE_NUMBER_OR_EMPTY = re.compile(r"(-?\d{1,9}([.,]0*)?)?")  # spreadsheets may write 12 as 12.0 or 12,0


@dataclass(frozen=True)
class Correction:
    """What the user's table says of one section.

    Attributes
    ----------
    position
        The section's number along the series, in place of the one in its name.
    exclude
        Whether to leave a gap in its place.
    flip
        Whether to mirror it, because it was mounted face down.
    film
        The name of the film whose standards calibrate it.
    """

    position: int | None = None
    exclude: bool = False
    flip: bool = False
    film: str = ""


class Numbering(NamedTuple):
    """The `numbers` that count some names, the `step` in which they rise, and the `rule` in words."""

    numbers: np.ndarray
    step: int
    rule: str


def numbered_positions(names: Sequence[str]) -> tuple[list[int], str] | None:
    """Return each name's position and the rule in words, or None if no number in the names counts them.

    Where the numbers rise in steps of more than one, a step counts as one section.
    """
    numbering = find_numbering(names)
    if numbering is None:
        return None
    return (numbering.numbers // numbering.step).tolist(), numbering.rule


def find_numbering(names: Sequence[str], least_complete: float = _LEAST_COMPLETE) -> Numbering | None:
    """Find the one number in each name that counts the names: it is unique, and nearly consecutive.

    `least_complete` is the share of the run that must be there. Returns None if no number qualifies, or if
    two qualify that disagree.
    """
    in_names = [[int(digits) for digits in re.findall(r"\d{1,18}", without_ending(name))] for name in names]
    fewest = min(map(len, in_names))
    from_the_end = range(-1, -fewest - 1, -1)
    by_order: dict[tuple, Numbering] = {}
    for place in [*from_the_end, *range(fewest)]:
        numbers = np.array([in_name[place] for in_name in in_names])
        step = int(np.gcd.reduce(numbers - numbers.min()))
        if not step or len(set(numbers)) < len(numbers):
            continue
        if len(numbers) >= least_complete * (np.ptp(numbers) / step + 1):
            order = tuple((numbers - numbers.min()) // step)
            by_order.setdefault(order, Numbering(numbers, step, _rule(place, len(in_names[0]), step)))
    return next(iter(by_order.values())) if len(by_order) == 1 else None


def _rule(place: int, count: int, step: int) -> str:
    """Say in words that the number at index `place`, of the `count` in a name, orders the sections."""
    which = "the last number" if place == -1 else f"number {place % count + 1}"
    if step > 1:
        return f"{which} in their names, which rises by {step} from one section to the next"
    return f"{which} in their names"


def without_ending(name: str) -> str:
    """Remove the file's ending from a picture's name, but keep any #PART."""
    return re.sub(r"\.[A-Za-z]+(?=#|$)", "", name)


def as_ranges(numbers: Sequence[int]) -> str:
    """Write rising numbers briefly, as in '6, 7, 421 to 423'."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def read_corrections(path: Path, names: Sequence[str]) -> dict[str, Correction]:
    """Read the corrections of the sections called `names`, and return them by name.

    The table has the column `file`, and any of `position`, `exclude`, `flip` and `film`. With `file` alone,
    its rows are the order of the whole series.
    """
    table = read_text_table(path, ["file"])
    by_folded_name = {fold_text(name): name for name in names}
    titles = [fold_text(title) for title in table.header]
    columns = {title: table.column(title) for title in _COLUMNS if title in titles}
    files = table.filled(table.rows, table.column("file"))

    corrections: dict[str, Correction] = {}
    for number, (row, file) in enumerate(zip(table.rows, files, strict=True), 1):
        # A spreadsheet marks text with an apostrophe, and the table may give whole paths.
        file_name = re.split(r"[/\\]", file.removeprefix("'"))[-1]
        name = by_folded_name.get(fold_text(file_name))
        if name is None:
            raise InputError(f"{table.place(row)}: {unknown_name('section', file, names)}")
        if columns:
            cells = {title: fold_text(row.cells[column]) for title, column in columns.items()}
        else:
            cells = {"position": str(number)}
        if name in corrections or not _WHOLE_NUMBER_OR_EMPTY.fullmatch(cells.get("position", "")):
            raise InputError(
                f"{table.place(row)} lists {name} again, or with a position that is no whole number."
            )
        corrections[name] = _as_correction(cells, table.place(row))

    unlisted = [name for name in names if name not in corrections]
    if unlisted and not columns:
        raise InputError(
            f"{path} gives an order, but not for {unlisted[0]}. List every section, or add a column "
            "'exclude'."
        )
    return corrections


def _as_correction(cells: Mapping[str, str], place: str) -> Correction:
    """Make a correction from the cells of one row, by their titles. `place` names the row in errors."""
    for title in ("exclude", "flip"):
        if cells.get(title, "") not in _YES | _NO:
            raise InputError(f"{place} has '{cells[title]}' for {title}. Write yes, or leave it empty.")
    position = cells.get("position")
    return Correction(
        position=int(re.split("[.,]", position)[0]) if position else None,
        exclude=cells.get("exclude") in _YES,
        flip=cells.get("flip") in _YES,
        film=cells.get("film", ""),
    )
