"""From a film's grey levels to activity, by the standards that were exposed with it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import interpolate

from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.film import Film
from rodentspm.sections.pictures.reduction import DYNAMIC_RANGE
from rodentspm.sections.quantities.patches import measure_patches
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import find_path
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table

_LOOKUP_FROM = 2**16  # pixels: beyond this, it is quicker to calibrate every 16-bit level once and look it up


@dataclass(frozen=True, eq=False)
class Calibration:
    """One film's standards, and the curve through them. Calling it turns grey levels into activities.

    Attributes
    ----------
    film
        The film's name in lower case, or "" if there is only one.
    grey, activity
        The standards' grey levels and activities, in order of rising activity.
    unit
        The unit of the activities.
    curve
        "cubic" for a monotone cubic through the standards, or "line" for a fitted line.
    """

    film: str
    grey: np.ndarray
    activity: np.ndarray
    unit: str
    curve: str

    def __call__(self, grey: np.ndarray) -> np.ndarray:
        """Return the activity at these grey levels, in float32.

        Beyond the standards the curve goes on straight, down to 0.
        """
        if grey.dtype.kind == "u" and grey.size > _LOOKUP_FROM:
            lookup = self(np.arange(np.iinfo(grey.dtype).max + 1))
            return lookup[grey]
        response = self._response(grey)
        standards = self._response(self.grey)
        within = response.clip(standards[0], standards[-1])
        slopes = np.diff(self._curve(standards)) / np.diff(standards)
        activity = self._curve(within) + (response - within) * np.where(
            response < within, slopes[0], slopes[-1]
        )
        return activity.clip(0).astype(np.float32)

    def beyond(self, grey: np.ndarray) -> tuple[int, int]:
        """Count the pixels that lie below the weakest standard, and those above the strongest."""
        sign = np.sign(self.grey[-1] - self.grey[0])
        below = int(np.sum(sign * grey < sign * self.grey[0]))
        above = int(np.sum(sign * grey > sign * self.grey[-1]))
        return below, above

    def _response(self, grey: np.ndarray) -> np.ndarray:
        """Turn grey levels into the quantity against which the curve is drawn, which rises with activity.

        For a film, which darkens, that is optical density, in which activity is nearly a line. Where more
        activity is lighter, it is the grey level itself.
        """
        darkens = self.grey[0] > self.grey[-1]
        if darkens:
            return -np.log10(np.maximum(grey, self.grey.max() / DYNAMIC_RANGE, dtype=float))
        return grey.astype(float)

    @cached_property
    def _curve(self) -> Callable[[np.ndarray], np.ndarray]:
        """The function from the response to activity, within the range of the standards."""
        response = self._response(self.grey)
        if self.curve == "cubic":
            return interpolate.PchipInterpolator(response, self.activity)
        return np.poly1d(np.polyfit(response, self.activity, 1))


def read_standards(path: Path, curve: str, films: Sequence[Film] = ()) -> list[Calibration]:
    """Read a table of standards, and return a calibration for each film.

    A row gives a standard's `activity`, its `grey` level or the `picture` that shows it, and perhaps its
    `film`. With neither `grey` nor `picture`, the standards are looked for on each of the whole `films`.
    """
    table = read_text_table(path, ["activity", "grey", "gray", "picture"])
    columns = {fold_text(title): index for index, title in enumerate(table.header)}
    activity_column = table.column("activity")
    grey_column = columns.get("grey", columns.get("gray"))
    unit = _unit_in(table.header[activity_column])

    rows_by_film = _rows_by_film(table, columns.get("film"))
    if grey_column is None and "picture" not in columns:
        if not films or "film" in columns:
            raise InputError(
                f"{path} needs a column 'grey', or a column 'picture' that names a picture of the standards."
            )
        rows_by_film = {fold_text(film.whole.name): list(table.rows) for film in films}

    calibrations = []
    for index, (film_name, unsorted_rows) in enumerate(rows_by_film.items()):
        rows = _sorted_by(table, unsorted_rows, activity_column)
        activities = _numbers(table, rows, activity_column)
        if grey_column is not None:
            levels = _numbers(table, rows, grey_column)
        elif "picture" in columns:
            file = table.filled(rows, columns["picture"])[0]
            levels = measure_patches(Picture(find_path(path.parent, file)), activities)
        else:
            levels = measure_patches(films[index].whole, activities, apart_from=films[index].sections)
        _require_monotone(table, rows, levels, activities)
        calibrations.append(Calibration(film_name, levels, activities, unit, curve))
    return calibrations


def calibration_for(name: str, film: str, calibrations: Sequence[Calibration]) -> Calibration:
    """Choose the calibration for the section called `name`.

    That is the calibration of its `film`, if the user named one. Otherwise it is the only one, or the one
    whose film's name is a part of the section's name.
    """
    if len(calibrations) == 1 and not (film and calibrations[0].film):
        return calibrations[0]
    if film:
        matching = [calibration for calibration in calibrations if calibration.film == film]
    else:
        matching = [calibration for calibration in calibrations if _is_part_of(calibration.film, name)]
    if len(matching) != 1:
        film_names = quoted(calibration.film for calibration in calibrations)
        raise InputError(
            f"It is not clear which of the films {film_names} {name} is from. "
            "Put the film's name in its file's, or in the column 'film' of the table of sections."
        )
    return matching[0]


def _is_part_of(film: str, name: str) -> bool:
    """Tell whether a section's name holds a film's name with no digit beside it: film1 is not in film12."""
    return bool(re.search(rf"(?<!\d){re.escape(film)}(?!\d)", fold_text(name)))


def _unit_in(heading: str) -> str:
    """Return what a heading such as 'activity (nCi/g)' has in brackets, or else 'activity'."""
    in_brackets = re.search(r"[(\[](.+)[)\]]", heading)
    return in_brackets[1] if in_brackets else "activity"


def _rows_by_film(table: TextTable, film_column: int | None) -> dict[str, list[Row]]:
    """Group the rows by their film's name, which is "" if the table has no such column."""
    names = [""] * len(table.rows) if film_column is None else table.filled(table.rows, film_column)
    groups: dict[str, list[Row]] = {}
    for row, name in zip(table.rows, names, strict=True):
        groups.setdefault(fold_text(name), []).append(row)
    return groups


def _sorted_by(table: TextTable, rows: Sequence[Row], column: int) -> list[Row]:
    """Sort rows by the numbers in a column."""
    numbers = dict(zip(rows, _numbers(table, rows, column), strict=True))
    return sorted(rows, key=lambda row: numbers[row])


def _numbers(table: TextTable, rows: Sequence[Row], column: int) -> np.ndarray:
    """Read a column's cells in these rows as numbers, none of which may be negative."""
    numbers = table.numbers(rows, column)
    if numbers is None or min(numbers) < 0:
        raise InputError(f"The column '{table.header[column]}' of {table.label} takes numbers, 0 or more.")
    return np.array(numbers)


def _require_monotone(table: TextTable, rows: Sequence[Row], grey: np.ndarray, activity: np.ndarray) -> None:
    """Refuse standards, in order of activity, whose grey levels do not all change in one direction."""
    if len(rows) < 2:
        raise InputError(f"{table.place(rows[0])} is its film's only standard. A curve takes at least two.")
    against_the_trend = np.diff(grey) * (grey[-1] - grey[0]) <= 0
    faulty = np.flatnonzero(against_the_trend | (np.diff(activity) == 0))
    if faulty.size:
        weaker, stronger = faulty[0], faulty[0] + 1
        raise InputError(
            f"The standards in {table.label} are not monotone: row {rows[weaker].number} has the activity "
            f"{activity[weaker]:g} at grey {grey[weaker]:g}, and row {rows[stronger].number} has "
            f"{activity[stronger]:g} at {grey[stronger]:g}. Correct them, or remove one that is saturated."
        )
