"""A design's scans laid out in factors and effects, and the fields that the eight designs share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from rodentspm.batch.fields import Files, Flag, Levels, Menu, Text, Vector
from rodentspm.batch.schema import Fields
from rodentspm.stats.design.factorial import Column, Factor
from rodentspm.support.errors import InputError

# SPM's codes for a covariate's centring (iCC) and interaction (iCFI). In both, n + 1 stands for factor n.
OVERALL_MEAN = 1  # in iCC
NO_CENTRING = 5  # in iCC, where higher codes do not centre either
NO_INTERACTION = 1  # in iCFI

Variance = Annotated[int, Menu({0: "equal", 1: "unequal"})]
Dependence = Annotated[int, Menu({0: "independent", 1: "dependent"})]
Centring = Annotated[
    int,
    Menu(
        {
            OVERALL_MEAN: "overall mean",
            2: "factor 1's means",
            3: "factor 2's",
            4: "factor 3's",
            NO_CENTRING: "none",
            6: "none, with a warning",
            7: "likewise",
            8: "likewise",
        }
    ),
]
Interaction = Annotated[
    int, Menu({NO_INTERACTION: "none", 2: "with factor 1", 3: "with factor 2", 4: "with factor 3"})
]


class ByLevel(Fields):
    """Whether grand-mean scaling and ANCOVA are done separately for each level of a factor."""

    gmsca: Flag = 0
    ancova: Flag = 0


class FactorOptions(ByLevel):
    """A factor's options, with whether its levels' errors are dependent and differ in variance."""

    dept: Dependence = 0
    variance: Variance = 1


class Regressor(Fields):
    """A covariate: its value `c` for each scan, its name, and its centring."""

    c: Vector
    cname: Text
    iCC: Centring = OVERALL_MEAN


class Scans(Fields):
    """A group of scans."""

    scans: Files


class Subject(Scans):
    """One animal's scans, with each scan's conditions."""

    conds: Levels

    def levels(self, factor_count: int, subject_number: int) -> np.ndarray:
        """Return the conditions as levels (scans, factors), whichever way round the batch gives them."""
        for levels in (self.conds, self.conds.T):
            if levels.shape == (len(self.scans), factor_count):
                return levels
        raise InputError(
            f"fsubject({subject_number}).conds is {describe_shape(self.conds)}. It needs a row for each "
            f"of the {len(self.scans)} scans and a column for each of {factor_count} factors. Factors named "
            "'subject' and 'repl' take no column."
        )


@dataclass
class Layout:
    """A design's scans, factors and effects, before covariates and globals are added.

    Attributes
    ----------
    title
        The design's name in SPM.mat.
    scans
        The scans' paths, in the order of the design matrix's rows.
    factors, by_level
        The factors, and for each whether scaling and ANCOVA are done by its levels.
    columns
        The design matrix's columns for the effects.
    subjects
        A number for each scan, or one for all. Only scans with the same number can be dependent.
    regressors
        The covariates that are part of the design itself, as in a multiple regression.
    full_factorial
        Each factor's name and number of levels, if SPM's standard contrasts are to be made.
    """

    title: str
    scans: list[str]
    factors: list[Factor] = field(default_factory=list)
    by_level: list[ByLevel] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    subjects: np.ndarray | int = 0
    regressors: Sequence[Regressor] = ()
    full_factorial: Sequence[tuple[str, int]] = ()

    def add_factor(self, name: str, levels: np.ndarray, options: ByLevel) -> Factor:
        """Add the next factor, with a level for each scan, and return it."""
        unequal = isinstance(options, FactorOptions) and options.variance == 1
        dependent = isinstance(options, FactorOptions) and options.dept == 1
        factor = Factor(name, np.asarray(levels, int), unequal, dependent)
        self.factors.append(factor)
        self.by_level.append(options)
        return factor

    def add_mean(self) -> None:
        """Add a constant column."""
        self.columns.append(Column("mean", np.ones(len(self.scans)), "condition"))

    def numbered_factor(self, number: int, covariate_name: str) -> Factor:
        """Return the factor `number`, from 1, under the name that SPM gives it in a covariate's columns."""
        if number > len(self.factors):
            raise InputError(
                f"The covariate '{covariate_name}' refers to factor {number}, but the design has "
                f"{len(self.factors)}. Correct its iCFI or iCC."
            )
        return replace(self.factors[number - 1], name=f"sF{number + 1}")

    @property
    def levels(self) -> np.ndarray:
        """Each scan's level of each factor, (scans, factors)."""
        by_factor = np.array([factor.levels for factor in self.factors], int)
        return by_factor.reshape(-1, len(self.scans)).T  # the shape is right with no factors too

    @property
    def repeated_units(self) -> np.ndarray:
        """A number for each scan, shared by the scans that are repeated measures of one unit.

        Within a subject, the nth scans of all the cells make one unit.
        """
        subjects = np.broadcast_to(self.subjects, len(self.scans))
        replications = number_replications(np.c_[subjects, self.levels])
        _, units = np.unique(np.c_[subjects, replications], axis=0, return_inverse=True)
        return units.ravel()


def number_replications(cells: np.ndarray) -> np.ndarray:
    """Number the scans within each cell from 1. `cells` has each scan's levels, (scans, factors)."""
    replications = []
    for index, cell in enumerate(cells):
        in_same_cell = (cells[: index + 1] == cell).all(axis=1)
        replications.append(in_same_cell.sum())
    return np.array(replications)


def join_groups(groups: Sequence[list[str]]) -> tuple[list[str], np.ndarray]:
    """Return all the groups' scans as one list, and for each scan the number of its group, from 1."""
    scans = [scan for group in groups for scan in group]
    group_numbers = np.repeat(np.arange(1, len(groups) + 1), [len(group) for group in groups])
    return scans, group_numbers


def stack_conditions(subjects: Sequence[Subject], factor_count: int) -> np.ndarray:
    """Return the levels (scans, factors) of all the subjects' scans."""
    return np.vstack([subject.levels(factor_count, number) for number, subject in enumerate(subjects, 1)])


def describe_shape(matrix: np.ndarray) -> str:
    """Write a matrix's shape for a message, such as "3 x 2"."""
    return " x ".join(map(str, matrix.shape))
