"""The full and the flexible factorial designs of `factorial_design`."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rodentspm.batch.fields import Count, Counts, Flag, Levels, NotEmpty, Repeated, Text
from rodentspm.batch.modules.stats.layout import (
    FactorOptions,
    Layout,
    Scans,
    Subject,
    describe_shape,
    join_groups,
    number_replications,
    stack_conditions,
)
from rodentspm.batch.schema import Choice, Fields
from rodentspm.stats.design.factorial import effect_columns
from rodentspm.support.errors import InputError, quoted

_MOST_FACTORS = 3  # as in SPM
_MOST_LEVELS = 1000  # of one factor: more is a typing error, and every cell would have to be listed


class NamedFactor(FactorOptions):
    """A factor of a flexible factorial."""

    name: Text


class CountedFactor(NamedFactor):
    """A factor of a full factorial, with its number of levels."""

    levels: Annotated[Count, Field(le=_MOST_LEVELS)]


class Cell(Scans):
    """The scans that have one combination of the factors' levels."""

    levels: Counts


def _require_few_factors(factors: Sequence[NamedFactor]) -> None:
    """Refuse more factors than SPM takes."""
    if len(factors) > _MOST_FACTORS:
        raise ValueError(f"As in SPM, a design has at most {_MOST_FACTORS} factors. This has {len(factors)}.")


class FullFactorial(Fields):
    """A full factorial, with a column for each cell. With `contrasts`, it gets SPM's standard contrasts."""

    fact: Annotated[Repeated[CountedFactor], NotEmpty]
    icell: Repeated[Cell]
    contrasts: Flag = 1

    @model_validator(mode="after")
    def _require_every_cell_once(self) -> Self:
        _require_few_factors(self.fact)
        level_counts = [factor.levels for factor in self.fact]
        listed_cells = set()
        for number, cell in enumerate(self.icell, 1):
            levels = tuple(cell.levels.tolist())
            exists = len(levels) == len(level_counts) and (cell.levels <= level_counts).all()
            if not exists or levels in listed_cells:
                raise ValueError(
                    f"icell({number}).levels is {list(levels)}. Each cell needs levels of its own, one for "
                    f"each factor, up to {level_counts}."
                )
            listed_cells.add(levels)
        levels_by_factor = [range(1, count + 1) for count in level_counts]
        for levels in product(*levels_by_factor):
            if levels not in listed_cells:
                raise ValueError(
                    f"No icell has the levels {list(levels)}. Add it, or use a flexible factorial."
                )
        return self

    @property
    def cells_are_in_order(self) -> bool:
        """Whether the batch lists the cells in the order of their levels."""
        levels = [tuple(cell.levels) for cell in self.icell]
        return levels == sorted(levels)

    def layout(self) -> Layout:
        """Lay out the scans with their cells sorted by level, as SPM does. The last factor runs fastest."""
        cells = sorted(self.icell, key=lambda cell: tuple(cell.levels))
        scans, cell_numbers = join_groups([cell.scans for cell in cells])
        layout = Layout("Full factorial", scans)
        levels_by_scan = np.array([cell.levels for cell in cells])[cell_numbers - 1]
        for factor, levels in zip(self.fact, levels_by_scan.T, strict=True):
            layout.add_factor(factor.name, levels, factor)
        layout.columns += effect_columns(layout.factors)
        if self.contrasts and self.fact[0].levels > 1:
            layout.full_factorial = [(factor.name, factor.levels) for factor in self.fact]
        return layout


class AllScans(Scans):
    """All the scans at once. Each row of `imatrix` has a scan's replication, then its factors' levels."""

    imatrix: Levels


class FlexibleScans(Choice):
    """The scans of a flexible factorial, given subject by subject or all at once."""

    fsubject: Annotated[Repeated[Subject], NotEmpty] | None = None
    specall: AllScans | None = None


class MainEffect(Fields):
    """The main effect of the factor with the number `fnum`."""

    fnum: Count


class InteractionEffect(Fields):
    """The interaction of the factors with the numbers `fnums`."""

    fnums: Counts


class Effect(Choice):
    """A main effect or an interaction."""

    fmain: MainEffect | None = None
    inter: InteractionEffect | None = None


class _ScanLevels(NamedTuple):
    """The scans of a flexible factorial, their `subjects` as in a Layout, and each factor's levels."""

    scans: list[str]
    subjects: np.ndarray
    levels_by_factor: list[np.ndarray]


class FlexibleFactorial(Fields):
    """A flexible factorial, with columns for the effects that `maininters` lists."""

    fac: Annotated[Repeated[NamedFactor], NotEmpty]
    fsuball: FlexibleScans
    maininters: Repeated[Effect]

    @model_validator(mode="after")
    def _require_known_factors(self) -> Self:
        _require_few_factors(self.fac)
        for numbers in self._effects:
            if max(numbers) > len(self.fac) or len(set(numbers)) < len(numbers):
                names = quoted(f"{number}: {factor.name}" for number, factor in enumerate(self.fac, 1))
                raise ValueError(f"maininters has an effect of the factors {numbers}. There are {names}.")
        return self

    @property
    def _effects(self) -> list[list[int]]:
        """The numbers of each effect's factors. Main effects come first, as in SPM."""
        main_effects = [[effect.fmain.fnum] for effect in self.maininters if effect.fmain]
        interactions = [effect.inter.fnums.tolist() for effect in self.maininters if effect.inter]
        return main_effects + interactions

    def layout(self) -> Layout:
        """Lay out the scans. The main effect of a factor named "subject" is a block effect."""
        names = [factor.name.lower() for factor in self.fac]
        if self.fsuball.fsubject:
            given = _levels_from_subjects(self.fsuball.fsubject, names)
        else:
            assert self.fsuball.specall
            given = _levels_from_matrix(self.fsuball.specall, len(self.fac))
        layout = Layout("Flexible factorial", given.scans, subjects=given.subjects)
        for factor, levels in zip(self.fac, given.levels_by_factor, strict=True):
            layout.add_factor(factor.name, levels, factor)
        for numbers in self._effects:
            is_block = [names[number - 1] for number in numbers] == ["subject"]
            factors = [layout.factors[number - 1] for number in numbers]
            layout.columns += effect_columns(factors, "block" if is_block else "condition")
        return layout


def _levels_from_subjects(subjects: list[Subject], factor_names: list[str]) -> _ScanLevels:
    """Find each factor's levels from the subjects' conditions.

    The factors "subject" and "repl" take no column of the conditions, since the listing implies their levels.
    """
    scans, subject_numbers = join_groups([subject.scans for subject in subjects])
    condition_count = sum(name not in ("subject", "repl") for name in factor_names)
    conditions = stack_conditions(subjects, condition_count)
    unused_conditions = iter(conditions.T)
    levels_by_factor = []
    for name in factor_names:
        if name == "subject":
            levels_by_factor.append(subject_numbers)
        elif name == "repl":
            levels_by_factor.append(number_replications(np.c_[subject_numbers, conditions]))
        else:
            levels_by_factor.append(next(unused_conditions))
    if "subject" in factor_names:  # that factor's own options then say which scans are dependent
        return _ScanLevels(scans, np.zeros_like(subject_numbers), levels_by_factor)
    return _ScanLevels(scans, subject_numbers, levels_by_factor)


def _levels_from_matrix(all_scans: AllScans, factor_count: int) -> _ScanLevels:
    """Take each factor's levels from its column of `imatrix`, which may stop after the last factor."""
    scans = all_scans.scans
    matrix = all_scans.imatrix
    row_count, column_count = matrix.shape
    if row_count != len(scans) or not factor_count < column_count <= 1 + _MOST_FACTORS:
        raise InputError(
            f"imatrix is {describe_shape(matrix)}. It needs a row for each of the {len(scans)} scans. Its "
            f"first column is the replication, which may be 1 throughout. Then comes a column for each of "
            f"the {factor_count} factors, with at most 4 columns in all."
        )
    replications, *levels_by_factor = matrix.T
    return _ScanLevels(scans, replications, levels_by_factor[:factor_count])
