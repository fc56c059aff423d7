"""Contrasts in words: a term such as `genotype:age`, or `ko > wt`, either perhaps with `at age=old`.

They compare means in which the levels of every other factor count equally, with covariates at their mean.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rodentspm.stats.design.formula import Layout, Term
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.text_table import fold_text

_AT = re.compile(r"\s+at\s+(?=[^=]+=)")  # only before a condition, so that a name may hold the word "at"
_SPACED_COMPARISON = re.compile(r"(.+?)\s([<>])\s(.+)")
_TIGHT_COMPARISON = re.compile(r"(.+?)([<>])(.+)")
_SPACED_PLUS = re.compile(r"\s\+\s")  # a plus sign with no spaces may be a part of a genotype, as in +/-


class _Sides(NamedTuple):
    """The two sides of a comparison, as they were typed."""

    greater: str
    lesser: str


def named_contrasts(text: str, layout: Layout) -> list[Contrast]:
    """Make the contrasts that `text` asks for, over the columns of a formula's `layout`.

    A comparison gives one t contrast. A term gives what `term_contrasts` does.
    """
    question, *conditions = _AT.split(text.strip(), maxsplit=1)
    fixed: dict[str, str] = {}
    suffix = ""
    if conditions:
        fixed = dict(_parse_condition(condition, layout) for condition in conditions[0].split(","))
        suffix = " at " + ", ".join(f"{name}={level}" for name, level in fixed.items())

    sides = _parse_comparison(question)
    if sides is not None:
        return [_compare_levels(sides, layout, fixed, suffix)]

    words = re.split("[:*]", question)
    variables = tuple(_match_name("variable", word.strip(" `"), layout.variables) for word in words)
    in_formula = any(set(variables) <= set(term) for term in layout.terms)
    if not in_formula or set(variables) & set(fixed):
        terms = quoted(":".join(term) for term in layout.terms)
        raise InputError(f"The contrast '{text}' is no term of the formula, which has {terms}.")
    return term_contrasts(variables, layout, fixed, suffix)


def term_contrasts(
    term: Term, layout: Layout, fixed: dict[str, str] | None = None, suffix: str = ""
) -> list[Contrast]:
    """Make the contrasts that test a main effect, a slope or an interaction, at any `fixed` levels.

    A slope or a factor with two levels gives a t contrast in each direction. Any other term gives one F
    contrast. `suffix` ends each contrast's name.
    """
    weights = _term_weights(term, layout, fixed or {})
    if len(term) > 1:
        return [Contrast(f"Interaction {' x '.join(term)}{suffix}", weights, "F")]
    (name,) = term
    if len(weights) > 1:
        return [Contrast(f"Main effect of {name}{suffix}", weights, "F")]
    if layout.is_factor(name):
        first, second = layout.levels(name)
        positive = f"{name}: {first} > {second}"
        negative = f"{name}: {second} > {first}"
    else:
        positive = f"Increase with {name}"
        negative = f"Decrease with {name}"
    return [Contrast(positive + suffix, weights[0]), Contrast(negative + suffix, -weights[0])]


def column_contrast(text: str, design: Design) -> Contrast:
    """Make a t contrast from `A > B` for two columns of any design, or from one column's name."""

    def column_index(name: str) -> int:
        return design.columns.index(_match_name("contrast or design column", name, design.columns))

    weights = np.zeros(len(design.columns))
    sides = _parse_comparison(text)
    if sides is None:
        weights[column_index(text)] += 1
    else:
        weights[column_index(sides.greater)] += 1
        weights[column_index(sides.lesser)] -= 1
    return Contrast(text.strip(), weights)


def _term_weights(term: Term, layout: Layout, fixed: dict[str, str]) -> np.ndarray:
    """Return a term's weights (rows, columns): a row for each choice of successive levels in its factors.

    A row is a difference for one factor, a difference of differences for two, and so on.
    """
    factors = [name for name in term if layout.is_factor(name)]
    slopes = tuple(name for name in term if not layout.is_factor(name))
    rows = []
    for first_levels in product(*(range(len(layout.levels(name)) - 1) for name in factors)):
        signed_means = []
        for steps in product((0, 1), repeat=len(factors)):
            cell = {
                name: layout.levels(name)[first + step]
                for name, first, step in zip(factors, first_levels, steps, strict=True)
            }
            sign = (-1) ** sum(steps)
            signed_means.append(sign * layout.mean_at(fixed | cell, slopes))
        rows.append(sum(signed_means))
    return np.array(rows)


def _parse_comparison(text: str) -> _Sides | None:
    """Split `A > B` or `B < A` into its sides, or return None if the text is no comparison.

    A sign with spaces around it goes before one in a name such as `>6`.
    """
    match = _SPACED_COMPARISON.fullmatch(text) or _TIGHT_COMPARISON.fullmatch(text)
    if match is None:
        return None
    left, sign, right = match.groups()
    return _Sides(left, right) if sign == ">" else _Sides(right, left)


def _compare_levels(sides: _Sides, layout: Layout, fixed: dict[str, str], suffix: str) -> Contrast:
    """Make the t contrast between levels of the one factor that has all the levels which `sides` name."""
    free_factors = [name for name in layout.variables if layout.is_factor(name) and name not in fixed]
    greater_text, candidates = _strip_factor_name(sides.greater, free_factors)
    lesser_text, candidates = _strip_factor_name(sides.lesser, candidates)

    matches = {}
    for name in candidates:
        greater = _levels_named(greater_text, layout.levels(name))
        lesser = _levels_named(lesser_text, layout.levels(name))
        if greater and lesser:
            matches[name] = (greater, lesser)
    if len(matches) != 1:
        if matches:
            fault = "fits several factors. Name one, as in 'factor: A > B'"
        else:
            fault = "names no levels of one factor"
        choices = "; ".join(f"{name} has {quoted(layout.levels(name))}" for name in matches or candidates)
        comparison = f"{sides.greater.strip()} > {sides.lesser.strip()}"
        raise InputError(f"The contrast '{comparison}' {fault}. {choices}.")

    (factor,) = matches
    greater, lesser = matches[factor]

    def mean_over(levels: list[str]) -> np.ndarray:
        return np.mean([layout.mean_at(fixed | {factor: level}) for level in levels], axis=0)

    title = f"{factor}: {' + '.join(greater)} > {' + '.join(lesser)}{suffix}"
    return Contrast(title, mean_over(greater) - mean_over(lesser))


def _strip_factor_name(side: str, factors: list[str]) -> tuple[str, list[str]]:
    """Take a leading `factor:` off one side of a comparison. Return the rest, and the factors it may mean."""
    prefix, colon, rest = side.partition(":")
    named_factors = [name for name in factors if fold_text(name) == fold_text(prefix)]
    if colon and named_factors:
        return rest, named_factors
    return side, factors


def _levels_named(side: str, levels: Sequence[str]) -> list[str]:
    """Return the levels that `A` or `A + B` names, or none if any word is not among `levels`."""
    by_folded_name = {fold_text(level): level for level in levels}
    words = [side] if fold_text(side) in by_folded_name else _SPACED_PLUS.split(side)
    if not all(fold_text(word) in by_folded_name for word in words):
        return []
    return [by_folded_name[fold_text(word)] for word in words]


def _parse_condition(text: str, layout: Layout) -> tuple[str, str]:
    """Read `factor=level`, and return both names as the study spells them."""
    word, _, level = text.partition("=")
    covariates = [fold_text(name) for name in layout.variables if not layout.is_factor(name)]
    if fold_text(word) in covariates:
        raise InputError(
            f"'{word.strip()}' is a slope, so it has no levels. Write C({word.strip()}) in the formula."
        )
    factor = _match_name("factor", word, filter(layout.is_factor, layout.variables))
    return factor, _match_name(f"level of {factor}", level, layout.levels(factor))


def _match_name(kind: str, word: str, choices: Iterable[str]) -> str:
    """Return the choice that `word` spells, as `fold_text` compares them. `kind` names it in an error."""
    by_folded_name = {fold_text(choice): choice for choice in choices}
    if fold_text(word) not in by_folded_name:
        raise unknown_name(kind, word.strip(), by_folded_name.values())
    return by_folded_name[fold_text(word)]
