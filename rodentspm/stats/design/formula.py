"""Designs by formula, such as `genotype * age + sex`. The text is parsed, never evaluated."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from rodentspm.stats.design.factorial import Column
from rodentspm.support.errors import InputError

Term = tuple[str, ...]
_TOKEN = re.compile(r"\s*(?:(?:C|factor)\(\s*`?([^`()]+?)`?\s*\)|`([^`]+)`|([-+*:()/|^~])|([^-+*:()/|^~`]+))")
_MOST_TERMS, _MOST_COLUMNS = 64, 1000


def parse_formula(text: str) -> tuple[list[Term], set[str]]:
    """The terms, lower orders first, and the names that `C(...)` marks as categories."""
    tokens, categories = list[tuple[bool, str]](), set()
    body = text.strip().removeprefix("~")
    for match in _TOKEN.finditer(body):
        tokens.append((not match[3], (match[1] or match[2] or match[3] or match[4]).strip()))
        categories |= {match[1]} if match[1] else set()

    def fail() -> InputError:
        if "|" in text:
            return InputError(
                f"The formula '{text}' takes no random effects. Name the animals with --paired-by, and "
                "litters with --blocks."
            )
        place = f"at '{tokens[0][1]}'" if tokens else "at its end"
        return InputError(
            f"The formula '{text}' cannot be read {place}. It takes columns joined by +, * and :, with "
            "brackets; C(age) for numbers that are categories; and `back quotes` around a name that holds "
            "such signs."
        )

    def take(sign: str) -> bool:
        return bool(tokens and tokens[0] == (False, sign) and tokens.pop(0))

    def joined(signs: str) -> list[Term]:
        if not signs:
            if tokens and tokens[0][0]:
                return [(tokens.pop(0)[1],)]
            inner = joined("+*:") if take("(") else []
            if not (inner and take(")")):
                raise fail()
            return inner
        terms = joined(signs[1:])
        while take(signs[0]):
            others = joined(signs[1:])
            crossed = [tuple(dict.fromkeys(a + b)) for a, b in product(terms, others)]
            terms = {"+": terms + others, "*": terms + others + crossed, ":": crossed}[signs[0]]
            if len(terms) > _MOST_TERMS:
                raise InputError(f"The formula '{text}' has more than {_MOST_TERMS} terms. Simplify it.")
        return terms

    if body.count("(") > _MOST_TERMS or body.count("`") % 2:
        raise fail()
    terms = joined("+*:")
    if tokens:
        raise fail()
    distinct = {frozenset(term): term for term in reversed(terms)}
    return sorted(dict.fromkeys(distinct[frozenset(term)] for term in terms), key=len), categories


@dataclass(frozen=True, eq=False)
class Layout:
    """The `terms` of a model, and each scan's value of each variable: text for a factor, else a number."""

    terms: list[Term]
    variables: Mapping[str, list]

    def is_factor(self, name: str) -> bool:
        """Whether a variable holds categories."""
        return isinstance(self.variables[name][0], str)

    def levels(self, name: str) -> list[str]:
        """A factor's levels, in order of first appearance."""
        return list(dict.fromkeys(self.variables[name]))

    def columns(self) -> list[Column]:
        """A column for each cell of each widest term. Covariates are centred."""
        centred = {
            name: values if self.is_factor(name) else np.subtract(values, np.mean(values))
            for name, values in self.variables.items()
        }
        columns = []
        for cell, slopes in self._cells():
            values = np.ones(len(next(iter(centred.values()))))
            for name, level in cell.items():
                values *= np.array(centred[name]) == level
            for name in slopes:
                values *= centred[name]
            title = ", ".join([*(f"{name}={level}" for name, level in cell.items()), *slopes]) or "mean"
            columns.append(Column(title, values, "covariate" if slopes else "condition"))
        return columns

    def mean_at(self, fixed: Mapping[str, str], slopes: Term = ()) -> np.ndarray:
        """The weights of the mean, or of the slope along `slopes`, at these levels; others count equally."""
        return np.array(
            [
                (set(own) == set(slopes))
                * np.prod(
                    [
                        fixed[name] == level if name in fixed else 1 / len(self.levels(name))
                        for name, level in cell.items()
                    ]
                )
                for cell, own in self._cells()
            ]
        )

    def groups(self) -> list[str]:
        """Each scan's cell of the first widest term of factors, for plots and for unequal variance."""
        names = list(self._cells()[0][0])
        scans = range(len(next(iter(self.variables.values()))))
        return [", ".join(self.variables[name][scan] for name in names) or "all" for scan in scans]

    def _cells(self) -> list[tuple[dict[str, str], Term]]:
        parts = [
            (tuple(filter(self.is_factor, term)), tuple(name for name in term if not self.is_factor(name)))
            for term in [(), *self.terms]
        ]
        widest = [(a, b) for a, b in parts if not any(set(a) < set(c) and set(b) == set(d) for c, d in parts)]
        names = list(self.variables)
        widest.sort(key=lambda part: (bool(part[1]), min(map(names.index, part[0] + part[1]), default=0)))
        if (
            sum(np.prod([len(self.levels(name)) for name in factors]) for factors, _ in widest)
            > _MOST_COLUMNS
        ):
            raise InputError(
                f"The formula gives more than {_MOST_COLUMNS} columns. Is one of its factors an id?"
            )
        return [
            (dict(zip(factors, levels, strict=True)), slopes)
            for factors, slopes in widest
            for levels in product(*map(self.levels, factors))
        ]
