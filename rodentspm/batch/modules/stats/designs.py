"""The eight designs of `factorial_design`. Each lays its scans out in factors and effects."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rodentspm.batch.fields import (
    Count,
    Counts,
    Files,
    Flag,
    Levels,
    Menu,
    NotEmpty,
    Repeated,
    Text,
    TwoFiles,
    Vector,
)
from rodentspm.batch.schema import Choice, Fields
from rodentspm.stats.design.factorial import Column, Factor, effect_columns
from rodentspm.support.errors import InputError, quoted

Variance = Annotated[int, Menu({0: "equal", 1: "unequal"})]
Dependence = Annotated[int, Menu({0: "independent", 1: "dependent"})]
Centring = Annotated[
    int,
    Menu(
        {1: "overall mean", 2: "factor 1's means", 3: "factor 2's", 4: "factor 3's"}
        | {5: "none", 6: "none, with a warning", 7: "likewise", 8: "likewise"}
    ),
]
Interaction = Annotated[int, Menu({1: "none", 2: "with factor 1", 3: "with factor 2", 4: "with factor 3"})]
NO_CENTRING = 5
MOST_FACTORS = 3


class ByLevel(Fields):
    """Whether grand-mean scaling and ANCOVA are done for each level of a factor."""

    gmsca: Flag = 0
    ancova: Flag = 0


class FactorOptions(ByLevel):
    dept: Dependence = 0
    variance: Variance = 1


class Regressor(Fields):
    c: Vector
    cname: Text
    iCC: Centring = 1


@dataclass
class Layout:
    """A design's scans, factors and effects.

    Only scans with the same number in `subjects` can be dependent.
    """

    title: str
    scans: list[str]
    factors: list[Factor] = field(default_factory=list)
    by_level: list[ByLevel] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    subjects: np.ndarray | int = 0
    regressors: Sequence[Regressor] = ()
    full_factorial: Sequence[tuple[str, int]] = ()

    def add_factor(self, name: str, levels: Any, options: ByLevel) -> Factor:
        """Add the next factor, with a level for each scan."""
        errors = (options.variance == 1, options.dept == 1) if isinstance(options, FactorOptions) else ()
        self.factors.append(Factor(name, np.asarray(levels, int), *errors))
        self.by_level.append(options)
        return self.factors[-1]

    def add_mean(self) -> None:
        """Add a constant column."""
        self.columns.append(Column("mean", np.ones(len(self.scans)), "condition"))

    @property
    def levels(self) -> np.ndarray:
        """Each scan's level of each factor, (scans, factors)."""
        return np.array([factor.levels for factor in self.factors], int).reshape(-1, len(self.scans)).T

    @property
    def units(self) -> np.ndarray:
        """Numbers what was scanned repeatedly: within a subject, the nth scan of every cell."""
        subjects = np.broadcast_to(self.subjects, len(self.scans))
        replications = _replications(np.c_[subjects, self.levels])
        return np.unique(np.c_[subjects, replications], axis=0, return_inverse=True)[1].ravel()


def _replications(cells: np.ndarray) -> np.ndarray:
    return np.array([(cells[: scan + 1] == cell).all(axis=1).sum() for scan, cell in enumerate(cells)])


def _joined(groups: Sequence[list[str]]) -> tuple[list[str], np.ndarray]:
    """All the groups' scans, and for each the number of its group, from 1."""
    numbers = np.repeat(np.arange(1, len(groups) + 1), [len(group) for group in groups])
    return [scan for group in groups for scan in group], numbers


def _one_way(title: str, name: str, groups: Sequence[list[str]], options: FactorOptions) -> Layout:
    scans, levels = _joined(groups)
    layout = Layout(title, scans)
    layout.columns += effect_columns([layout.add_factor(name, levels, options)])
    return layout


class Scans(Fields):
    scans: Files


class OneSample(Scans):
    def layout(self) -> Layout:
        layout = Layout("One sample t-test", self.scans)
        layout.add_mean()
        return layout


class TwoSample(FactorOptions):
    scans1: Files
    scans2: Files

    def layout(self) -> Layout:
        return _one_way("Two-sample t-test", "Group", [self.scans1, self.scans2], self)


class Pair(Fields):
    scans: TwoFiles


class Paired(ByLevel):
    pair: Repeated[Pair]

    def layout(self) -> Layout:
        scans, subjects = _joined([pair.scans for pair in self.pair])
        layout = Layout("Paired t-test", scans)
        layout.columns += effect_columns([layout.add_factor("Subject", subjects, self)], "block")
        conditions = _replications(subjects[:, None])
        layout.columns += effect_columns([layout.add_factor("Condition", conditions, ByLevel())])
        return layout


class Regression(Scans):
    mcov: Repeated[Regressor] = Field(default_factory=list)
    incint: Flag = 1

    def layout(self) -> Layout:
        layout = Layout("Multiple regression", self.scans, regressors=self.mcov)
        if self.incint:
            layout.add_mean()
        return layout


class Anova(FactorOptions):
    icell: Repeated[Scans]

    def layout(self) -> Layout:
        return _one_way("ANOVA", "Groups", [cell.scans for cell in self.icell], self)


class Subject(Scans):
    conds: Levels

    def levels(self, count: int, number: int) -> np.ndarray:
        """The levels (scans, factors) of the subject `number`, for `count` factors."""
        for levels in (self.conds, self.conds.T):
            if levels.shape == (len(self.scans), count):
                return levels
        raise InputError(
            f"fsubject({number}).conds is {' x '.join(map(str, self.conds.shape))}. It needs a row for each "
            f"of the {len(self.scans)} scans and a column for each of {count} factors. Factors named "
            "'subject' and 'repl' take no column."
        )


class WithinAnova(FactorOptions):
    dept: Dependence = 1
    fsubject: Repeated[Subject]

    def layout(self) -> Layout:
        scans, subjects = _joined([subject.scans for subject in self.fsubject])
        layout = Layout("ANOVA - within subject", scans)
        layout.columns += effect_columns([layout.add_factor("Subject", subjects, ByLevel())], "block")
        levels = np.vstack([subject.levels(1, number) for number, subject in enumerate(self.fsubject, 1)])
        layout.columns += effect_columns([layout.add_factor("Groups", levels[:, 0], self)])
        return layout


class NamedFactor(FactorOptions):
    name: Text


class CountedFactor(NamedFactor):
    levels: Annotated[Count, Field(le=1000)]


class Cell(Scans):
    levels: Counts


def _require_few(factors: Sequence[NamedFactor]) -> None:
    if len(factors) > MOST_FACTORS:
        raise ValueError(f"As in SPM, a design has at most {MOST_FACTORS} factors. This has {len(factors)}.")


class FullFactorial(Fields):
    fact: Annotated[Repeated[CountedFactor], NotEmpty]
    icell: Repeated[Cell]
    contrasts: Flag = 1

    @model_validator(mode="after")
    def _require_every_cell_once(self) -> Self:
        _require_few(self.fact)
        counts, seen = [factor.levels for factor in self.fact], set()
        for number, cell in enumerate(self.icell, 1):
            levels = tuple(cell.levels.tolist())
            if len(levels) != len(counts) or (cell.levels > counts).any() or levels in seen:
                raise ValueError(
                    f"icell({number}).levels is {list(levels)}. Each cell needs levels of its own, one for "
                    f"each factor, up to {counts}."
                )
            seen.add(levels)
        for levels in product(*(range(1, count + 1) for count in counts)):
            if levels not in seen:
                raise ValueError(
                    f"No icell has the levels {list(levels)}. Add it, or use a flexible factorial."
                )
        return self

    def layout(self) -> Layout:
        scans, cells = _joined([cell.scans for cell in self.icell])
        layout = Layout("Full factorial", scans)
        levels = np.array([cell.levels for cell in self.icell])[cells - 1]
        for factor, column in zip(self.fact, levels.T, strict=True):
            layout.add_factor(factor.name, column, factor)
        layout.columns += effect_columns(layout.factors)
        if self.contrasts and self.fact[0].levels > 1:
            layout.full_factorial = [(factor.name, factor.levels) for factor in self.fact]
        return layout


class AllScans(Scans):
    imatrix: Levels


class FlexibleScans(Choice):
    fsubject: Annotated[Repeated[Subject], NotEmpty] | None = None
    specall: AllScans | None = None


class MainEffect(Fields):
    fnum: Count


class InteractionEffect(Fields):
    fnums: Counts


class Effect(Choice):
    fmain: MainEffect | None = None
    inter: InteractionEffect | None = None


class FlexibleFactorial(Fields):
    fac: Annotated[Repeated[NamedFactor], NotEmpty]
    fsuball: FlexibleScans
    maininters: Repeated[Effect]

    @model_validator(mode="after")
    def _require_known_factors(self) -> Self:
        _require_few(self.fac)
        for numbers in self._effects:
            if max(numbers) > len(self.fac) or len(set(numbers)) < len(numbers):
                names = quoted(f"{number}: {factor.name}" for number, factor in enumerate(self.fac, 1))
                raise ValueError(f"maininters has an effect of the factors {numbers}. There are {names}.")
        return self

    @property
    def _effects(self) -> list[list[int]]:
        """The factors of each effect: main effects first, as in SPM."""
        mains = [[effect.fmain.fnum] for effect in self.maininters if effect.fmain]
        return mains + [effect.inter.fnums.tolist() for effect in self.maininters if effect.inter]

    def layout(self) -> Layout:
        names = [factor.name.lower() for factor in self.fac]
        scans, subjects, levels = self._by_subject(names) if self.fsuball.fsubject else self._all_at_once()
        layout = Layout("Flexible factorial", scans, subjects=subjects)
        for factor, column in zip(self.fac, levels, strict=True):
            layout.add_factor(factor.name, column, factor)
        for numbers in self._effects:
            is_block = [names[number - 1] for number in numbers] == ["subject"]
            factors = [layout.factors[number - 1] for number in numbers]
            layout.columns += effect_columns(factors, "block" if is_block else "condition")
        return layout

    def _by_subject(self, names: list[str]) -> tuple[list[str], np.ndarray, list[np.ndarray]]:
        assert self.fsuball.fsubject
        scans, subjects = _joined([subject.scans for subject in self.fsuball.fsubject])
        count = sum(name not in ("subject", "repl") for name in names)
        given = np.vstack([one.levels(count, number) for number, one in enumerate(self.fsuball.fsubject, 1)])
        implied, columns = {"subject": subjects, "repl": _replications(np.c_[subjects, given])}, iter(given.T)
        levels = [implied[name] if name in implied else next(columns) for name in names]
        return scans, 0 * subjects if "subject" in names else subjects, levels

    def _all_at_once(self) -> tuple[list[str], np.ndarray, list[np.ndarray]]:
        assert self.fsuball.specall
        scans, matrix = self.fsuball.specall.scans, self.fsuball.specall.imatrix
        if matrix.shape != (len(scans), 4):
            raise InputError(
                f"imatrix is {' x '.join(map(str, matrix.shape))}. It needs a row for each of the "
                f"{len(scans)} scans, and 4 columns: the replication, then up to three factors, with 1 where "
                "there is none."
            )
        return scans, matrix[:, 0], list(matrix.T[1 : 1 + len(self.fac)])


class Designs(Choice):
    t1: OneSample | None = None
    t2: TwoSample | None = None
    pt: Paired | None = None
    mreg: Regression | None = None
    anova: Anova | None = None
    anovaw: WithinAnova | None = None
    fd: FullFactorial | None = None
    fblock: FlexibleFactorial | None = None
