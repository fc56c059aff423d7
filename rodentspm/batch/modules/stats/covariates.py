"""The covariates of `factorial_design`, given in the batch or in files."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from rodentspm.batch.fields import OptionalFiles
from rodentspm.batch.modules.stats.designs import NO_CENTRING, Centring, Interaction, Layout, Regressor
from rodentspm.batch.schema import Fields
from rodentspm.stats.design.factorial import Column, Factor, level_means, split_by
from rodentspm.support.errors import InputError
from rodentspm.support.mat_files import read_mat
from rodentspm.support.mat_values import elements, empty, is_numeric
from rodentspm.support.text import read_text


class Covariate(Regressor):
    iCFI: Interaction = 1


class CovariateFiles(Fields):
    files: OptionalFiles = Field(default_factory=list)
    iCFI: Interaction = 1
    iCC: Centring = 1

    def covariates(self) -> list[Covariate]:
        """One for each column of each file."""
        return [
            Covariate.model_construct(c=values, cname=name, iCFI=self.iCFI, iCC=self.iCC)
            for file in self.files
            for name, values in _read_columns(Path(file))
        ]


def covariate_columns(covariate: Regressor, layout: Layout) -> list[Column]:
    """A covariate's columns, centred and split by a factor as it asks."""
    name, values = covariate.cname, covariate.c
    if len(values) != len(layout.scans):
        raise InputError(f"The covariate '{name}' has {len(values)} values for {len(layout.scans)} scans.")
    if covariate.iCC == 1:
        values = values - values.mean()
    elif covariate.iCC < NO_CENTRING:
        values = values - level_means(values, numbered_factor(layout, covariate.iCC - 1, name).levels)
    # Rounding must not leave a constant covariate with a pattern of its own.
    values = np.where(np.abs(values) > 1e-12 * np.abs(covariate.c).max(), values, 0)
    column, interaction = Column(name, values, "covariate"), getattr(covariate, "iCFI", 1)
    return [column] if interaction == 1 else split_by(column, numbered_factor(layout, interaction - 1, name))


def numbered_factor(layout: Layout, number: int, covariate: str) -> Factor:
    """The factor `number`, from 1, under the name that SPM gives it in a covariate's columns."""
    if number > len(layout.factors):
        raise InputError(
            f"The covariate '{covariate}' refers to factor {number}, but the design has "
            f"{len(layout.factors)}. Correct its iCFI or iCC."
        )
    return replace(layout.factors[number - 1], name=f"sF{number + 1}")


def _read_columns(path: Path) -> list[tuple[str, np.ndarray]]:
    names = []
    if path.suffix.lower() == ".mat":
        variables = read_mat(path)
        matrix, names = variables.get("R", empty()), elements(variables.get("names", empty()))
        if (
            not is_numeric(matrix)
            or matrix.ndim != 2
            or not matrix.size
            or len(names) not in (0, matrix.shape[1])
        ):
            raise InputError(
                f"{path} needs a matrix R with a row for each scan, and may have its columns' names."
            )
    else:
        matrix = _read_numbers(path)
    names = names or [f"R{number}" for number in range(1, matrix.shape[1] + 1)]
    return list(zip(map(str, names), matrix.T, strict=True))


def _read_numbers(path: Path) -> np.ndarray:
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, "table of covariates").splitlines(), 1):
        line = line.partition("%")[0].strip()
        words = re.split(r"\s*[,;]\s*|\s+", line.removesuffix(";"))
        if re.search(r"\d,\d", line) and re.search(r";|\d\s+[-+\d]", line):
            raise InputError(f"{path}, line {number} seems to have a decimal comma. Write decimal points.")
        if not line:
            continue
        try:
            row = [float(word.replace("_", "?")) for word in words]
        except ValueError:
            row = [np.nan]
        if not np.isfinite(row).all() or (rows and len(row) != len(rows[0])):
            raise InputError(
                f"{path}, line {number} reads {line[:60]!r}. Every line needs a number for each covariate, "
                "with no header and no gaps."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no numbers. It needs a line for each scan.")
    return np.array(rows)
