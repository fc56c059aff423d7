"""The covariates of `factorial_design`, given in the batch or in files."""

import re
from pathlib import Path

import numpy as np
from pydantic import Field

from rodentspm.batch.fields import OptionalFiles
from rodentspm.batch.modules.stats.layout import (
    NO_CENTRING,
    NO_INTERACTION,
    OVERALL_MEAN,
    Centring,
    Interaction,
    Layout,
    Regressor,
)
from rodentspm.batch.schema import Fields
from rodentspm.stats.design.factorial import Column, level_means, split_by
from rodentspm.support.errors import InputError
from rodentspm.support.mat_files import read_mat
from rodentspm.support.mat_values import elements, empty, is_numeric
from rodentspm.support.text import read_text

_ROUNDING_ERROR = 1e-12  # of a covariate's largest value: a centred value under this share is zero
_QUOTED_CHARACTERS = 60  # of a faulty line, so that the message stays short


class Covariate(Regressor):
    """A covariate that can also interact with a factor, as `iCFI` says."""

    iCFI: Interaction = NO_INTERACTION


class CovariateFiles(Fields):
    """Text or .mat files of covariates, with a row for each scan and a column for each covariate."""

    files: OptionalFiles = Field(default_factory=list)
    iCFI: Interaction = NO_INTERACTION
    iCC: Centring = OVERALL_MEAN

    def read_covariates(self) -> list[Covariate]:
        """Read each column of each file as a covariate."""
        return [
            Covariate.model_construct(c=values, cname=name, iCFI=self.iCFI, iCC=self.iCC)
            for file in self.files
            for name, values in _read_columns(Path(file))
        ]


def covariate_columns(covariate: Regressor, layout: Layout) -> list[Column]:
    """Return a covariate's columns of the design matrix: centred, and split by any factor, as it asks."""
    name = covariate.cname
    if len(covariate.c) != len(layout.scans):
        raise InputError(
            f"The covariate '{name}' has {len(covariate.c)} values for {len(layout.scans)} scans."
        )
    column = Column(name, _centre(covariate, layout), "covariate")
    if not isinstance(covariate, Covariate) or covariate.iCFI == NO_INTERACTION:
        return [column]
    return split_by(column, layout.numbered_factor(covariate.iCFI - 1, name))


def _centre(covariate: Regressor, layout: Layout) -> np.ndarray:
    """Return a covariate's values less the mean that its `iCC` names."""
    values = covariate.c
    if covariate.iCC == OVERALL_MEAN:
        values = values - values.mean()
    elif covariate.iCC < NO_CENTRING:
        factor = layout.numbered_factor(covariate.iCC - 1, covariate.cname)
        values = values - level_means(values, factor.levels)
    # Rounding must not leave a constant covariate with a pattern of its own.
    return np.where(np.abs(values) > _ROUNDING_ERROR * np.abs(covariate.c).max(), values, 0)


def _read_columns(path: Path) -> list[tuple[str, np.ndarray]]:
    """Read each column's name and values. Columns with no names are called R1, R2 and so on."""
    if path.suffix.lower() == ".mat":
        matrix, names = _read_mat_table(path)
    else:
        matrix = _read_text_table(path)
        names = []
    if not names:
        names = [f"R{number}" for number in range(1, matrix.shape[1] + 1)]
    return list(zip(names, matrix.T, strict=True))


def _read_mat_table(path: Path) -> tuple[np.ndarray, list[str]]:
    """Read the matrix R (scans, covariates) of a .mat file, and any names of its columns."""
    variables = read_mat(path)
    matrix = variables.get("R", empty())
    names = elements(variables.get("names", empty()))
    is_table = is_numeric(matrix) and matrix.ndim == 2 and matrix.size > 0
    if not is_table or len(names) not in (0, matrix.shape[1]):
        raise InputError(
            f"{path} needs a matrix R with a row for each scan, and may have its columns' names."
        )
    return matrix, [str(name) for name in names]


def _read_text_table(path: Path) -> np.ndarray:
    """Read a matrix (scans, covariates) from text with no header. A % starts a comment, as in MATLAB."""
    rows: list[list[float]] = []
    for number, raw_line in enumerate(read_text(path, "table of covariates").splitlines(), 1):
        line = raw_line.partition("%")[0].strip()
        if not line:
            continue
        if _has_decimal_comma(line):
            raise InputError(f"{path}, line {number} seems to have a decimal comma. Write decimal points.")
        row = _parse_numbers(line)
        if row is None or (rows and len(row) != len(rows[0])):
            raise InputError(
                f"{path}, line {number} reads {line[:_QUOTED_CHARACTERS]!r}. Every line needs a number for "
                "each covariate, with no header and no gaps."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no numbers. It needs a line for each scan.")
    return np.array(rows)


def _has_decimal_comma(line: str) -> bool:
    """Tell whether a line has a comma between digits, although something else separates its numbers."""
    comma_between_digits = re.search(r"\d,\d", line)
    other_separator = re.search(r";|\d\s+[-+\d]", line)
    return bool(comma_between_digits and other_separator)


def _parse_numbers(line: str) -> list[float] | None:
    """Split a line at commas, semicolons or spaces. Return None unless every word is a finite number."""
    if "_" in line:  # Python would read 1_0 as 10
        return None
    words = re.split(r"\s*[,;]\s*|\s+", line.removesuffix(";"))
    try:
        row = [float(word) for word in words]
    except ValueError:
        return None
    return row if np.isfinite(row).all() else None
