"""From a film's grey levels to activity, by the standards that were exposed with it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage

from rodentspm.sections.pictures.cleaning import reduce_picture
from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.film import Film
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import find_path
from rodentspm.support.text_table import Row, TextTable, fold_text, read_text_table


@dataclass(frozen=True, eq=False)
class Calibration:
    """One film's standards, in order of rising `activity`, and the kind of `curve` through them."""

    film: str
    grey: np.ndarray
    activity: np.ndarray
    unit: str
    curve: str

    def __call__(self, grey: np.ndarray) -> np.ndarray:
        """The activity at these grey levels. Beyond the standards the curve goes on straight, down to 0."""
        if grey.dtype.kind == "u" and grey.size > 2**16:
            return self(np.arange(np.iinfo(grey.dtype).max + 1))[grey]
        along, known = self._abscissa(grey), self._abscissa(self.grey)
        inside = along.clip(known[0], known[-1])
        slopes = np.diff(self._function(known)) / np.diff(known)
        return (
            (self._function(inside) + (along - inside) * np.where(along < inside, slopes[0], slopes[-1]))
            .clip(0)
            .astype(np.float32)
        )

    def beyond(self, grey: np.ndarray) -> tuple[int, int]:
        """How many of these pixels lie below the weakest standard, and above the strongest."""
        sign = np.sign(self.grey[-1] - self.grey[0])
        return int(np.sum(sign * grey < sign * self.grey[0])), int(np.sum(sign * grey > sign * self.grey[-1]))

    def _abscissa(self, grey: np.ndarray) -> np.ndarray:
        """Optical density for a film, which is nearly a line in that; the level, where light means more."""
        return (
            -np.log10(np.maximum(grey, self.grey.max() / 512, dtype=float))
            if self.grey[0] > self.grey[-1]
            else grey.astype(float)
        )

    @cached_property
    def _function(self) -> Callable[[np.ndarray], np.ndarray]:
        along = self._abscissa(self.grey)
        return (
            interpolate.PchipInterpolator(along, self.activity)
            if self.curve == "cubic"
            else np.poly1d(np.polyfit(along, self.activity, 1))
        )


def read_standards(path: Path, curve: str, films: Sequence[Film] = ()) -> list[Calibration]:
    """Read a row for each standard: `activity`, its `grey` or the `picture` of it, and any `film`.

    With neither, the standards are looked for on the whole `films`.
    """
    table = read_text_table(path, ["activity", "grey", "gray", "picture"])
    titles = {fold_text(title): index for index, title in enumerate(table.header)}
    activity, grey = table.column("activity"), titles.get("grey", titles.get("gray"))
    unit = re.search(r"[(\[](.+)[)\]]", table.header[activity])
    names = (
        [fold_text(name) for name in table.filled(table.rows, titles["film"])]
        if "film" in titles
        else [""] * len(table.rows)
    )
    groups = {
        name: [row for row, own in zip(table.rows, names, strict=True) if own == name]
        for name in dict.fromkeys(names)
    }
    if grey is None and "picture" not in titles:
        if not films or "film" in titles:
            raise InputError(
                f"{path} needs a column 'grey', or a column 'picture' that names a picture of the standards."
            )
        groups = {fold_text(film.whole.name): list(table.rows) for film in films}
    calibrations = []
    for index, (name, rows) in enumerate(groups.items()):
        rows = sorted(rows, key=dict(zip(rows, _numbers(table, rows, activity), strict=True)).__getitem__)
        activities = _numbers(table, rows, activity)
        if grey is not None:
            levels = _numbers(table, rows, grey)
        elif "picture" in titles:
            levels = measure_patches(
                Picture(find_path(path.parent, table.filled(rows, titles["picture"])[0])), activities
            )
        else:
            levels = measure_patches(films[index].whole, activities, films[index].sections)
        _require_monotone(table, rows, levels, activities)
        calibrations.append(Calibration(name, levels, activities, unit[1] if unit else "activity", curve))
    return calibrations


def calibration_for(name: str, film: str, calibrations: Sequence[Calibration]) -> Calibration:
    """That of the `film` named for a section, or else the one whose name is a part of the section's."""
    if len(calibrations) == 1 and not (film and calibrations[0].film):
        return calibrations[0]
    found = [
        one
        for one in calibrations
        if (one.film == film if film else re.search(rf"(?<!\d){re.escape(one.film)}(?!\d)", fold_text(name)))
    ]
    if len(found) != 1:
        raise InputError(
            f"It is not clear which of the films {quoted(one.film for one in calibrations)} {name} is from. "
            "Put the film's name in its file's, or in the column 'film' of the table of sections."
        )
    return found[0]


def measure_patches(
    picture: Picture, activities: np.ndarray, apart_from: Sequence[Picture] = ()
) -> np.ndarray:
    """The grey levels of the even patches in a picture, faintest first.

    An activity of 0 takes the background's.
    """
    if not picture.path.is_file():
        raise InputError(f"The picture of standards {picture.path} does not exist. Check the path.")
    grey, white = picture.read()
    reduced = reduce_picture(grey, white, 1 + max(grey.shape) // 2000)
    density = ndimage.median_filter(reduced.density, 5)
    ranges = ndimage.maximum_filter(density, 7) - ndimage.minimum_filter(density, 7)
    noise = max(reduced.noise, 0.002)
    for top, bottom, left, right in (np.array(section.box) // reduced.factor for section in apart_from):
        density[top:bottom, left:right] = 0
    labels = ndimage.label(
        (ranges < 2 * noise * 10 ** density.clip(0) + 0.02 * density) & (density > 3 * noise)
    )[0]
    areas, wanted = np.bincount(labels.ravel())[1:], int(np.count_nonzero(activities))
    largest = np.argsort(-areas)[: wanted + 1]
    found = largest[areas[largest] > 0.4 * np.median(areas[largest[:wanted]])] + 1 if areas.size else largest
    if found.size != wanted:
        raise InputError(
            f"{picture.name} shows {found.size if found.size < wanted else f'more than {wanted}'} even "
            f"patches, and the table has {wanted} standards above 0. Give their levels in a column 'grey', "
            "or crop the picture to the standards."
        )
    factor = reduced.factor
    middles = grey[factor // 2 :: factor, factor // 2 :: factor][: labels.shape[0], : labels.shape[1]]
    levels = sorted(
        (
            np.mean(np.sort(own := middles[labels == label])[own.size // 5 : -(own.size // 5) or None])
            for label in found
        ),
        reverse=not reduced.light,
    )
    return np.array([reduced.background] * (len(activities) - wanted) + levels)


def _numbers(table: TextTable, rows: Sequence[Row], column: int) -> np.ndarray:
    numbers = table.numbers(rows, column)
    if numbers is None or min(numbers) < 0:
        raise InputError(f"The column '{table.header[column]}' of {table.label} takes numbers, 0 or more.")
    return np.array(numbers)


def _require_monotone(table: TextTable, rows: Sequence[Row], grey: np.ndarray, activity: np.ndarray) -> None:
    if len(rows) < 2:
        raise InputError(f"{table.place(rows[0])} is its film's only standard. A curve takes at least two.")
    faulty = np.flatnonzero((np.diff(grey) * (grey[-1] - grey[0]) <= 0) | (np.diff(activity) == 0))
    if faulty.size:
        a, b = faulty[0], faulty[0] + 1
        raise InputError(
            f"The standards in {table.label} are not monotone: row {rows[a].number} has the activity "
            f"{activity[a]:g} at grey {grey[a]:g}, and row {rows[b].number} has {activity[b]:g} at "
            f"{grey[b]:g}. Correct them, or remove one that is saturated."
        )
