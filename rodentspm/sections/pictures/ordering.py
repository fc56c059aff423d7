"""The order of a series and its gaps, from the numbers in its names; and the table that overrides them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.text_table import fold_text, read_text_table

_FULLEST = 0.7  # the share of a run of numbers that must be there
_YES, _NO = {"1", "x", "y", "yes", "true"}, {"", "0", "n", "no", "false"}


@dataclass(frozen=True)
class Correction:
    """What the user says of one section. `position` counts sections along the series."""

    position: int | None = None
    exclude: bool = False
    flip: bool = False
    film: str = ""


def numbered_positions(names: Sequence[str]) -> tuple[list[int], str] | None:
    """Each name's position, and the rule in words, if one of its numbers is unique and nearly consecutive.

    Where they rise in steps of more than one, a step counts as one section.
    """
    found = counting_numbers(names)
    return found and ((found[0] // found[1]).tolist(), found[2])


def counting_numbers(names: Sequence[str], fullest: float = _FULLEST) -> tuple[np.ndarray, int, str] | None:
    """The one number in each name that counts them, its step, and the rule in words."""
    numbers = [[int(digits) for digits in re.findall(r"\d{1,18}", without_ending(name))] for name in names]
    fewest, found = min(map(len, numbers)), dict[tuple, tuple[np.ndarray, int, str]]()
    for place in [*range(-1, -fewest - 1, -1), *range(fewest)]:
        own = np.array([row[place] for row in numbers])
        step = int(np.gcd.reduce(own - own.min()))
        if len(set(own)) == len(own) and step and len(own) >= fullest * (np.ptp(own) / step + 1):
            which = "the last number" if place == -1 else f"number {place % len(numbers[0]) + 1}"
            rule = f"{which} in their names" + f", which rises by {step} from one section to the next" * (
                step > 1
            )
            found.setdefault(tuple((own - own.min()) // step), (own, step, rule))
    return next(iter(found.values())) if len(found) == 1 else None


def without_ending(name: str) -> str:
    """A picture's name with no file ending, but with any #PART."""
    return re.sub(r"\.[A-Za-z]+(?=#|$)", "", name)


def as_ranges(numbers: Sequence[int]) -> str:
    """As in '6, 7, 421 to 423'."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)


def read_corrections(path: Path, names: Sequence[str]) -> dict[str, Correction]:
    """A table with the column `file`, and any of `position`, `exclude`, `flip` and `film`.

    With `file` alone, its rows are the order.
    """
    table, known = read_text_table(path, ["file"]), {fold_text(name): name for name in names}
    columns = {
        name: table.column(name)
        for name in ("position", "exclude", "flip", "film")
        if name in map(fold_text, table.header)
    }
    found: dict[str, Correction] = {}
    for number, (row, file) in enumerate(
        zip(table.rows, table.filled(table.rows, table.column("file")), strict=True), 1
    ):
        name = known.get(fold_text(re.split(r"[/\\]", file.removeprefix("'"))[-1]))
        if name is None:
            raise InputError(f"{table.place(row)}: {unknown_name('section', file, names)}")
        cells = {title: fold_text(row.cells[column]) for title, column in columns.items()}
        position = cells.get("position", "" if columns else str(number))
        if name in found or not re.fullmatch(r"(-?\d{1,9}([.,]0*)?)?", position):
            raise InputError(
                f"{table.place(row)} lists {name} again, or with a position that is no whole number."
            )
        for title in ("exclude", "flip"):
            if cells.get(title, "") not in _YES | _NO:
                raise InputError(
                    f"{table.place(row)} has '{cells[title]}' for {title}. Write yes, or leave it empty."
                )
        whole = int(re.split("[.,]", position)[0]) if position else None
        found[name] = Correction(
            whole, cells.get("exclude") in _YES, cells.get("flip") in _YES, cells.get("film", "")
        )
    if not columns and (unlisted := [name for name in names if name not in found]):
        raise InputError(
            f"{path} gives an order, but not for {unlisted[0]}. List every section, or add a column "
            "'exclude'."
        )
    return found
