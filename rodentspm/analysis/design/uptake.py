"""Standardised uptake values: the activity in the tissue, over the dose for each gram of the animal."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rodentspm.analysis.settings import Settings
from rodentspm.images.dynamic import read_sidecar
from rodentspm.images.reading import ImageFile
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text

# What one of each unit is worth, by definition, in the unit that the table is named after.
_BECQUERELS = {"Bq": 1.0, "kBq": 1e3, "MBq": 1e6, "nCi": 37.0, "uCi": 3.7e4, "mCi": 3.7e7}
_GRAMS = {"g": 1.0, "kg": 1e3}
_MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
# Blood glucose as a share of the usual 100 mg/dL. Glucose weighs 180.16 g/mol.
_GLUCOSE = {"mg/dL": 1 / 100, "mmol/L": 18.016 / 100, "mM": 18.016 / 100}
HALF_LIVES = {  # minutes
    "F-18": 109.77,
    "C-11": 20.36,
    "O-15": 2.04,
    "N-13": 9.97,
    "Ga-68": 67.7,
    "Cu-64": 762.0,
    "Zr-89": 4705.0,
    "Tc-99m": 360.4,
    "I-123": 793.4,
    "I-124": 6013.0,
}
_LIGHTEST_RODENT = 1  # grams: a newborn mouse. Less is a weight in kilograms under the wrong unit.
_HEAVIEST_RODENT = 1500  # grams: more than an obese rat

_BARE_NUMBER = re.compile(r"[-+\d.,eE]+")
_NUMBER_AND_UNIT = re.compile(r"(.*\d\.?)\s*([^\d\s.,].*)")


def uptake_factors(
    table: TextTable, rows: Sequence[Row], files: Sequence[ImageFile], settings: Settings
) -> np.ndarray:
    """Return the factor (scans,) that turns each scan's values into SUV, in g/mL."""
    assert settings.suv
    dose_column, weight_column = settings.suv
    doses = _read_quantities(table, rows, dose_column, _BECQUERELS)
    weights = _read_quantities(table, rows, weight_column, _GRAMS)
    if settings.delay:
        delays = _read_quantities(table, rows, settings.delay, _MINUTES, above=-np.inf)
        doses = doses * 0.5 ** (delays / _half_life(str(settings.isotope)))
    else:
        log.warning(
            "With no %s, each scan is taken to be decay-corrected to the time of its dose.", argument("delay")
        )
    for row, grams in zip(rows, weights, strict=True):
        if not _LIGHTEST_RODENT <= grams <= _HEAVIEST_RODENT:
            raise InputError(
                f"{table.place(row)} has a weight of {grams:g} g, which is no rodent's. Check its unit."
            )
    concentrations = np.array([_becquerels_per_millilitre(file, settings.activity_unit) for file in files])
    factors = concentrations * weights / doses
    if settings.glucose:
        return factors * _read_quantities(table, rows, settings.glucose, _GLUCOSE)
    return factors


def _fold_unit(unit: str) -> str:
    """Spell a unit in one way, whatever its letter case, its spaces and its sign for micro."""
    return fold_text(unit).replace("\N{GREEK SMALL LETTER MU}", "u").replace(" ", "")


def _read_quantities(
    table: TextTable, rows: Sequence[Row], column_name: str, units: dict[str, float], above: float = 0
) -> np.ndarray:
    """Read a column, and convert it by `units`. Each cell names its unit, or else the header's end does."""
    column = table.column(column_name)
    title = table.header[column]
    factor_of = {_fold_unit(unit): factor for unit, factor in units.items()}
    rows_without_units = []
    factors = []
    for row, cell in zip(rows, table.filled(rows, column), strict=True):
        number, unit = _split_unit(cell, title)
        if _fold_unit(unit) not in factor_of:
            likely_unit = list(units)[len(units) // 3]  # MBq, g, min or mmol/L
            raise InputError(
                f"{table.place(row)} has '{cell}' for {title}, with no known unit. Put one of "
                f"{quoted(units)} after each number, or in the header, as in '{column_name.split()[0]} "
                f"({likely_unit})'."
            )
        rows_without_units.append(replace(row, cells=(*row.cells[:column], number, *row.cells[column + 1 :])))
        factors.append(factor_of[_fold_unit(unit)])
    values = table.numbers(rows_without_units, column) or [np.nan] * len(rows)
    for row, value in zip(rows, values, strict=True):
        if not value > above:
            raise InputError(
                f"{table.place(row)} has '{row.cells[column]}' for {title}. Give a number above {above:g}."
            )
    return np.multiply(values, factors)


def _split_unit(cell: str, title: str) -> tuple[str, str]:
    """Return a cell's number and its unit, which is the title's last word if the cell has none."""
    if not _BARE_NUMBER.fullmatch(cell) and (match := _NUMBER_AND_UNIT.fullmatch(cell)):
        return match[1], match[2]
    later_words = [word for word in re.split(r"[\s_()\[\],]+", title)[1:] if word]
    return cell, later_words[-1] if later_words else ""


def _half_life(isotope: str) -> float:
    """Return an isotope's half-life in minutes. F-18, F18 and 18F are one isotope."""

    def letters_and_digits(text: str) -> list[str]:
        return sorted(re.sub(r"\W", "", text).lower())

    for name, minutes in HALF_LIVES.items():
        mass_number = re.sub(r"\D", "", name)
        if letters_and_digits(name) == letters_and_digits(isotope) and mass_number in isotope:
            return minutes
    raise unknown_name(argument("isotope"), isotope, HALF_LIVES)


def _becquerels_per_millilitre(file: ImageFile, given_unit: str | None) -> float:
    """Return what a value of 1 in a scan is worth in Bq/mL, by the `given_unit` or the scan's sidecar."""
    sidecar = read_sidecar(file)
    if sidecar.get("ImageDecayCorrected") is False:
        raise InputError(
            f"{file.label} says that it is not corrected for decay. Reconstruct it again with that."
        )
    stated_unit = str(sidecar.get("Units", ""))
    unit = given_unit or stated_unit
    factor_of = {
        _fold_unit(f"{activity}/{volume}"): factor
        for activity, factor in _BECQUERELS.items()
        for volume in ("mL", "cc")
    }
    factor = factor_of.get(_fold_unit(unit))
    if factor is None:
        unknown = f"{unit!r}, which is not known" if unit else "not known"
        raise InputError(
            f"The unit of the values in {file.label} is {unknown}. Give it with {argument('activity_unit')}, "
            "such as Bq/mL, kBq/mL or nCi/cc, or as Units in a .json file beside the scan."
        )
    if factor_of.get(_fold_unit(stated_unit), factor) != factor:
        raise InputError(
            f"{file.label} says that it is in {stated_unit}, not in {unit}. "
            f"Leave out {argument('activity_unit')}."
        )
    return factor
