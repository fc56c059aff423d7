"""Designs by formula, such as `genotype * age + sex`. The text is parsed, never evaluated."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from rodentspm.stats.design.factorial import Column
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError

# The variables of a main effect or of an interaction: ("genotype", "age") stands for genotype:age.
Term = tuple[str, ...]

_TOKEN = re.compile(
    r"""\s*(?:
        (?:C|factor)\(\s*`?(?P<category>[^`()]+?)`?\s*\)  # C(age): numbers that are categories
        | `(?P<quoted>[^`]+)`                             # a name that holds operators
        | (?P<operator>[-+*:()/|^~])
        | (?P<name>[^-+*:()/|^~`]+)
    )""",
    re.VERBOSE,
)
_OPERATORS = "+*:"  # from the one that binds most loosely to the one that binds most tightly
_MOST_TERMS = 64  # each * doubles the terms, so a long product must be stopped early; it also limits brackets
_MOST_COLUMNS = 1000  # more than a study has scans: so many come from crossing factors that are ids


def parse_formula(text: str) -> tuple[list[Term], set[str]]:
    """Return a formula's terms, lower orders first, and the names that `C(...)` marks as categories.

    Examples
    --------
    >>> parse_formula("genotype * C(age) + sex")
    ([('genotype',), ('age',), ('sex',), ('genotype', 'age')], {'age'})
    """
    parser = _FormulaParser(text)
    # a:b and b:a are one term, which keeps the spelling that came first.
    distinct: dict[frozenset[str], Term] = {}
    for term in parser.parse():
        distinct.setdefault(frozenset(term), term)
    return sorted(distinct.values(), key=len), parser.categories


class _Token(NamedTuple):
    """A variable's name, or else an operator or a bracket."""

    text: str
    is_name: bool


class _FormulaParser:
    """A recursive-descent parser of one formula, which uses up its tokens from the left."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._right_side = text.strip().removeprefix("~")
        self._tokens: list[_Token] = []
        self.categories: set[str] = set()
        for match in _TOKEN.finditer(self._right_side):
            word = match["category"] or match["quoted"] or match["operator"] or match["name"]
            self._tokens.append(_Token(word.strip(), is_name=not match["operator"]))
            if match["category"]:
                self.categories.add(match["category"])

    def parse(self) -> list[Term]:
        """Return the terms of the whole formula, with any repeats."""
        too_many_brackets = self._right_side.count("(") > _MOST_TERMS
        unclosed_quote = self._right_side.count("`") % 2 == 1
        if too_many_brackets or unclosed_quote:
            raise self._syntax_error()
        terms = self._expression(_OPERATORS)
        if self._tokens:
            raise self._syntax_error()
        return terms

    def _expression(self, operators: str) -> list[Term]:
        """Read operands joined by the first of `operators`. The others bind more tightly."""
        if not operators:
            return self._operand()
        operator = operators[0]
        tighter = operators[1:]
        terms = self._expression(tighter)
        while self._take(operator):
            terms = _combine(terms, operator, self._expression(tighter))
            if len(terms) > _MOST_TERMS:
                raise InputError(
                    f"The formula '{self._text}' has more than {_MOST_TERMS} terms. Simplify it."
                )
        return terms

    def _operand(self) -> list[Term]:
        """Read a variable's name, or an expression in brackets."""
        if self._tokens and self._tokens[0].is_name:
            return [(self._tokens.pop(0).text,)]
        if not self._take("("):
            raise self._syntax_error()
        terms = self._expression(_OPERATORS)
        if not self._take(")"):
            raise self._syntax_error()
        return terms

    def _take(self, operator: str) -> bool:
        """Use up the next token if it is this operator, and say whether it was."""
        if not self._tokens or self._tokens[0] != _Token(operator, is_name=False):
            return False
        self._tokens.pop(0)
        return True

    def _syntax_error(self) -> InputError:
        if "|" in self._text:
            return InputError(
                f"The formula '{self._text}' takes no random effects. Name the animals with "
                f"{argument('paired_by')}, and litters with {argument('blocks')}."
            )
        place = f"at '{self._tokens[0].text}'" if self._tokens else "at its end"
        return InputError(
            f"The formula '{self._text}' cannot be read {place}. It takes columns joined by +, * and :, with "
            "brackets; C(age) for numbers that are categories; and `back quotes` around a name that holds "
            "such signs."
        )


def _combine(left: list[Term], operator: str, right: list[Term]) -> list[Term]:
    """Apply an operator: + gives the terms of both sides, : gives their interactions, and * gives all."""
    if operator == "+":
        return left + right
    interactions = [tuple(dict.fromkeys(first + second)) for first, second in product(left, right)]
    if operator == ":":
        return interactions
    return left + right + interactions


class _SplitTerm(NamedTuple):
    """A term's variables, sorted into factors and covariates."""

    factors: Term
    slopes: Term

    def is_within(self, other: "_SplitTerm") -> bool:
        """Say whether `other` has the same slopes and more factors, so that its columns span this term's."""
        return set(self.factors) < set(other.factors) and set(self.slopes) == set(other.slopes)


class _Cell(NamedTuple):
    """What one column models: the mean at these `levels` of factors, or the slope there along `slopes`."""

    levels: dict[str, str]
    slopes: Term


@dataclass(frozen=True, eq=False)
class Layout:
    """A formula's terms with the study's values, from which a cell-means design is made.

    Attributes
    ----------
    terms
        The terms of the model.
    variables
        Each scan's value of each variable: text for a factor, and a number for a covariate.
    """

    terms: list[Term]
    variables: Mapping[str, list]

    def is_factor(self, name: str) -> bool:
        """Say whether a variable holds categories."""
        return isinstance(self.variables[name][0], str)

    def levels(self, name: str) -> list[str]:
        """List a factor's levels, in order of first appearance."""
        return list(dict.fromkeys(self.variables[name]))

    def columns(self) -> list[Column]:
        """Make a column for each cell of each term that no wider term contains. Covariates are centred."""
        centred = {
            name: np.subtract(values, np.mean(values))
            for name, values in self.variables.items()
            if not self.is_factor(name)
        }
        columns = []
        for cell in self._cells():
            values = np.ones(self._scan_count)
            for name, level in cell.levels.items():
                values *= np.array(self.variables[name]) == level
            for name in cell.slopes:
                values *= centred[name]
            level_names = [f"{name}={level}" for name, level in cell.levels.items()]
            title = ", ".join([*level_names, *cell.slopes]) or "mean"
            columns.append(Column(title, values, "covariate" if cell.slopes else "condition"))
        return columns

    def mean_at(self, fixed: Mapping[str, str], slopes: Term = ()) -> np.ndarray:
        """Return the weights (columns,) of the mean, or of the slope along `slopes`, at the `fixed` levels.

        The levels of every factor that is not fixed count equally.
        """
        weights = []
        for cell in self._cells():
            has_these_slopes = set(cell.slopes) == set(slopes)
            shares = [self._level_share(name, level, fixed) for name, level in cell.levels.items()]
            weights.append(has_these_slopes * np.prod(shares))
        return np.array(weights)

    def groups(self) -> list[str]:
        """Name each scan's cell of the first widest term of factors, for plots and for unequal variance."""
        factors = list(self._cells()[0].levels)
        return [
            ", ".join(self.variables[name][scan] for name in factors) or "all"
            for scan in range(self._scan_count)
        ]

    @property
    def _scan_count(self) -> int:
        return len(next(iter(self.variables.values())))

    def _level_share(self, name: str, level: str, fixed: Mapping[str, str]) -> float:
        """Return how much a level counts in a mean: all or nothing if its factor is fixed, else evenly."""
        if name in fixed:
            return fixed[name] == level
        return 1 / len(self.levels(name))

    def _cells(self) -> list[_Cell]:
        """List what each column of the design models."""
        terms = self._widest_terms()
        column_count = sum(np.prod([len(self.levels(name)) for name in term.factors]) for term in terms)
        if column_count > _MOST_COLUMNS:
            raise InputError(
                f"The formula gives more than {_MOST_COLUMNS} columns. Is one of its factors an id?"
            )
        cells = []
        for term in terms:
            for levels in product(*map(self.levels, term.factors)):
                cells.append(_Cell(dict(zip(term.factors, levels, strict=True)), term.slopes))
        return cells

    def _widest_terms(self) -> list[_SplitTerm]:
        """List the terms that no other contains: means before slopes, each in the order of the variables."""
        constant: Term = ()
        terms = [self._split(term) for term in [constant, *self.terms]]
        widest = [term for term in terms if not any(term.is_within(other) for other in terms)]
        names = list(self.variables)

        def position(term: _SplitTerm) -> tuple[bool, int]:
            first_variable = min(map(names.index, term.factors + term.slopes), default=0)
            return bool(term.slopes), first_variable

        return sorted(widest, key=position)

    def _split(self, term: Term) -> _SplitTerm:
        return _SplitTerm(
            factors=tuple(name for name in term if self.is_factor(name)),
            slopes=tuple(name for name in term if not self.is_factor(name)),
        )
