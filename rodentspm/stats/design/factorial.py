"""The parts of a factorial design: effects, covariates, covariance components and standard contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rodentspm.stats.design.matrix import ROLES, Contrast, Design, Role


@dataclass(frozen=True, eq=False)
class Factor:
    """Each scan's level, and whether the levels' errors differ in variance or depend on one another."""

    name: str
    levels: np.ndarray
    unequal: bool = False
    dependent: bool = False


class Column(NamedTuple):
    """One column of a design matrix."""

    name: str
    values: np.ndarray
    role: Role


def assemble(columns: Sequence[Column], components: tuple[np.ndarray, ...] = ()) -> Design:
    """The design, with its columns in the order of ROLES."""
    ordered = sorted(columns, key=lambda column: ROLES.index(column.role))
    return Design(
        np.column_stack([column.values for column in ordered]).astype(float),
        tuple(column.name for column in ordered),
        tuple(column.role for column in ordered),
        components,
    )


def with_covariate(design: Design, name: str, values: np.ndarray, role: Role = "covariate") -> Design:
    """The design with one more covariate, centred."""
    columns = map(Column, design.columns, design.matrix.T, design.roles)
    return assemble([*columns, Column(name, values - values.mean(), role)], design.components)


def effect_columns(factors: Sequence[Factor], role: Role = "condition") -> list[Column]:
    """A 0/1 column for each cell of the factors that occurs, the first factor changing slowest."""
    levels = np.column_stack([factor.levels for factor in factors])
    name = "*".join(factor.name for factor in factors)
    return [
        Column(f"{name}_{{{','.join(map(str, cell))}}}", (levels == cell).all(axis=1), role)
        for cell in np.unique(levels, axis=0)
    ]


def level_means(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each scan, the mean of `values` over the scans of its level."""
    index = np.unique(levels, return_inverse=True)[1]
    return (np.bincount(index, values) / np.bincount(index))[index]


def split_by(column: Column, factor: Factor) -> list[Column]:
    """A covariate's interaction with a factor: one column for each level."""
    return [
        Column(f"{column.name}@{cell.name}", column.values * cell.values, column.role)
        for cell in effect_columns([factor])
    ]


def covariance_components(factors: Sequence[Factor], units: np.ndarray) -> tuple[np.ndarray, ...]:
    """Every product of one pattern from each factor; none for plain errors.

    Only scans with the same number in `units` can be correlated.
    """
    if not any(factor.unequal or factor.dependent for factor in factors):
        return ()
    components = [np.equal.outer(units, units)]
    for factor in factors:
        products = (first & second for first, second in product(components, _patterns(factor)))
        components = [component for component in products if component.any()]
    return tuple(component.astype(float) for component in components) if len(components) > 1 else ()


def _patterns(factor: Factor) -> list[np.ndarray]:
    members = [factor.levels == level for level in np.unique(factor.levels)]
    patterns = [np.outer(member, member) for member in members]
    if not factor.unequal:
        patterns = [np.logical_or.reduce(patterns)]
    if factor.dependent:
        patterns += [np.outer(a, b) | np.outer(b, a) for a, b in combinations(members, 2)]
    return patterns


def standard_contrasts(factors: Sequence[tuple[str, int]]) -> list[Contrast]:
    """The F contrasts of the mean, each main effect and each interaction, then each of their rows as a t.

    `factors` are names with their numbers of levels. Names and order are SPM's. No factors give none.
    """
    f_tests, t_tests = [], []
    for size in range(len(factors) + 1 if factors else 0):
        for chosen in combinations(range(len(factors)), size):
            parts: list[np.ndarray] = [
                -np.diff(np.eye(count), axis=0) if index in chosen else np.ones((1, count))
                for index, (_, count) in enumerate(factors)
            ]
            weights, subject = reduce(np.kron, parts) + 0.0, " x ".join(factors[index][0] for index in chosen)
            f_name, t_name = (
                ("Average effect of condition", "Positive effect of condition"),
                (f"Main effect of {subject}", f"Positive effect of {subject}"),
                (f"Interaction: {subject}", f"Positive Interaction: {subject}"),
            )[min(size, 2)]
            f_tests.append(Contrast(f_name, weights, "F"))
            t_tests += [Contrast(f"{t_name}_{number}", row) for number, row in enumerate(weights, 1)]
    return f_tests + t_tests
