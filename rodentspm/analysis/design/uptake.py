"""Standardised uptake values: activity in the tissue, over the dose for each gram of the animal."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rodentspm.analysis.settings import Settings
from rodentspm.images.dynamic import read_sidecar
from rodentspm.images.reading import ImageFile
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.notices import log
from rodentspm.support.text_table import Row, TextTable, fold_text

_BECQUERELS = {"Bq": 1.0, "kBq": 1e3, "MBq": 1e6, "nCi": 37.0, "uCi": 3.7e4, "mCi": 3.7e7}
_GRAMS = {"g": 1.0, "kg": 1e3}
_MINUTES = {"s": 1 / 60, "min": 1.0, "h": 60.0}
_GLUCOSE = {"mg/dL": 1 / 100, "mmol/L": 18.016 / 100, "mM": 18.016 / 100}  # over the usual 100 mg/dL
HALF_LIVES = {  # minutes
    **{"F-18": 109.77, "C-11": 20.36, "O-15": 2.04, "N-13": 9.97, "Ga-68": 67.7, "Cu-64": 762.0},
    **{"Zr-89": 4705.0, "Tc-99m": 360.4, "I-123": 793.4, "I-124": 6013.0},
}
_WITH_UNIT = re.compile(r"(.*\d\.?)\s*([^\d\s.,].*)")


def uptake_factors(
    table: TextTable, rows: Sequence[Row], files: Sequence[ImageFile], settings: Settings
) -> np.ndarray:
    """What turns each scan's values into SUV (g/mL)."""
    assert settings.suv
    dose, weight = (
        _quantities(table, rows, name, units)
        for name, units in zip(settings.suv, (_BECQUERELS, _GRAMS), strict=True)
    )
    if settings.delay:
        dose = dose * 0.5 ** (
            _quantities(table, rows, settings.delay, _MINUTES, least=-np.inf)
            / _half_life(str(settings.isotope))
        )
    else:
        log.warning("With no --delay, each scan is taken to be decay-corrected to the time of its dose.")
    for row, grams in zip(rows, weight, strict=True):
        if not 1 <= grams <= 1500:
            raise InputError(
                f"{table.place(row)} has a weight of {grams:g} g, which is no rodent's. Check its unit."
            )
    factors = np.array([_per_millilitre(file, settings.activity_unit) for file in files]) * weight / dose
    return factors * _quantities(table, rows, settings.glucose, _GLUCOSE) if settings.glucose else factors


def _key(unit: str) -> str:
    return fold_text(unit).replace("\N{GREEK SMALL LETTER MU}", "u").replace(" ", "")


def _quantities(
    table: TextTable, rows: Sequence[Row], name: str, units: dict[str, float], least: float = 0
) -> np.ndarray:
    """A column in the first of `units`. Each cell names its unit, or the end of the header does."""
    column, known = table.column(name), {_key(unit): factor for unit, factor in units.items()}
    title = table.header[column]
    in_title = next((word for word in re.split(r"[\s_()\[\],]+", title)[:0:-1] if word), "")
    bare, factors = [], []
    for row, cell in zip(rows, table.filled(rows, column), strict=True):
        match = None if re.fullmatch(r"[-+\d.,eE]+", cell) else _WITH_UNIT.fullmatch(cell)
        number, unit = match.groups() if match else (cell, in_title)
        if _key(unit) not in known:
            raise InputError(
                f"{table.place(row)} has '{cell}' for {title}, with no known unit. Put one of "
                f"{quoted(units)} after each number, or in the header, as in '{name.split()[0]} "
                f"({[*units][len(units) // 3]})'."
            )
        bare.append(replace(row, cells=(*row.cells[:column], number, *row.cells[column + 1 :])))
        factors.append(known[_key(unit)])
    values = table.numbers(bare, column) or [np.nan] * len(rows)
    for row, value in zip(rows, values, strict=True):
        if not value > least:
            raise InputError(
                f"{table.place(row)} has '{row.cells[column]}' for {title}. Give a number above {least:g}."
            )
    return np.multiply(values, factors)


def _half_life(isotope: str) -> float:
    def letters_and_digits(text: str) -> list[str]:
        return sorted(re.sub(r"\W", "", text).lower())  # F-18, F18 and 18F are one

    for name, minutes in HALF_LIVES.items():
        if letters_and_digits(name) == letters_and_digits(isotope) and re.sub(r"\D", "", name) in isotope:
            return minutes
    raise unknown_name("--isotope", isotope, HALF_LIVES)


def _per_millilitre(file: ImageFile, given: str | None) -> float:
    sidecar = read_sidecar(file)
    if sidecar.get("ImageDecayCorrected") is False:
        raise InputError(
            f"{file.label} says that it is not corrected for decay. Reconstruct it again with that."
        )
    own = str(sidecar.get("Units", ""))
    unit = given or own
    known = {
        _key(f"{name}/{volume}"): factor for name, factor in _BECQUERELS.items() for volume in ("mL", "cc")
    }
    if _key(unit) not in known:
        raise InputError(
            f"The unit of the values in {file.label} is {f'{unit!r}, which is ' * bool(unit)}not known. Give "
            "it with --activity-unit, such as Bq/mL, kBq/mL or nCi/cc, or as Units in a .json file beside "
            "the scan."
        )
    if known.get(_key(own), known[_key(unit)]) != known[_key(unit)]:
        raise InputError(f"{file.label} says that it is in {own}, not in {unit}. Leave out --activity-unit.")
    return known[_key(unit)]
