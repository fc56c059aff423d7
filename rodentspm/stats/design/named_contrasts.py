"""Contrasts in words: a term such as `genotype:age`, or `ko > wt`, either perhaps with `at age=old`.

They compare means in which the levels of every other factor count equally, with covariates at their mean.
"""

import re
from collections.abc import Iterable
from itertools import product

import numpy as np

from rodentspm.stats.design.formula import Layout, Term
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.support.errors import InputError, quoted, unknown_name
from rodentspm.support.text_table import fold_text


def named_contrasts(text: str, layout: Layout) -> list[Contrast]:
    """What `text` asks for.

    A term with one degree of freedom gives both directions; a wider one, an F test.
    """
    question, *conditions = re.split(r"\s+at\s+(?=[^=]+=)", text.strip(), maxsplit=1)
    fixed = dict(_condition(part, layout) for condition in conditions for part in condition.split(","))
    suffix = " at " * bool(fixed) + ", ".join(f"{name}={level}" for name, level in fixed.items())
    if sides := _sides(question):
        return [_comparison(*sides, layout, fixed, suffix)]
    names = tuple(
        _match("variable", name.strip(" `"), layout.variables) for name in re.split("[:*]", question)
    )
    if not any(set(names) <= set(term) for term in layout.terms) or set(names) & set(fixed):
        terms = quoted(":".join(term) for term in layout.terms)
        raise InputError(f"The contrast '{text}' is no term of the formula, which has {terms}.")
    return term_contrasts(names, layout, fixed, suffix)


def term_contrasts(
    term: Term, layout: Layout, fixed: dict[str, str] | None = None, suffix: str = ""
) -> list[Contrast]:
    """The test of a main effect, a slope or an interaction."""
    factors = [name for name in term if layout.is_factor(name)]
    slopes = tuple(name for name in term if not layout.is_factor(name))
    rows = []
    for firsts in product(*(range(len(layout.levels(name)) - 1) for name in factors)):
        corners = product((0, 1), repeat=len(factors))
        rows.append(
            sum(
                (-1) ** sum(steps)
                * layout.mean_at(
                    (fixed or {})
                    | {
                        name: layout.levels(name)[a + b]
                        for name, a, b in zip(factors, firsts, steps, strict=True)
                    },
                    slopes,
                )
                for steps in corners
            )
        )
    weights = np.array(rows)
    if len(term) > 1 or len(rows) > 1:
        return [
            Contrast(
                f"{'Interaction' if len(term) > 1 else 'Main effect of'} {' x '.join(term)}{suffix}",
                weights,
                "F",
            )
        ]
    if slopes:
        names = [f"Increase with {term[0]}", f"Decrease with {term[0]}"]
    else:
        first, second = layout.levels(term[0])
        names = [f"{term[0]}: {first} > {second}", f"{term[0]}: {second} > {first}"]
    return [Contrast(names[0] + suffix, weights[0]), Contrast(names[1] + suffix, -weights[0])]


def column_contrast(text: str, design: Design) -> Contrast:
    """`A > B` for two columns of any design, or one column's name for its slope."""
    weights = np.zeros(len(design.columns))
    for sign, name in zip((1, -1), _sides(text) or [text], strict=False):
        weights[design.columns.index(_match("contrast or design column", name, design.columns))] += sign
    return Contrast(text.strip(), weights)


def _sides(text: str) -> tuple[str, str] | None:
    """The greater side and the lesser.

    A sign with spaces around it goes before one in a name such as `>6`.
    """
    match = re.fullmatch(r"(.+?)\s([<>])\s(.+)", text) or re.fullmatch(r"(.+?)([<>])(.+)", text)
    return match and ((match[1], match[3]) if match[2] == ">" else (match[3], match[1]))  # type: ignore[return-value]


def _comparison(greater: str, lesser: str, layout: Layout, fixed: dict[str, str], suffix: str) -> Contrast:
    factors = [name for name in layout.variables if layout.is_factor(name) and name not in fixed]
    texts = [greater, lesser]
    for index, text in enumerate(texts):
        head, colon, rest = text.partition(":")
        if colon and (named := [name for name in factors if fold_text(name) == fold_text(head)]):
            factors, texts[index] = named, rest
    found = {}
    for name in factors:
        levels = {fold_text(level): level for level in layout.levels(name)}
        # A plus sign may be a part of a genotype, as in +/-.
        sides = [[text] if fold_text(text) in levels else re.split(r"\s\+\s", text) for text in texts]
        if all(fold_text(word) in levels for side in sides for word in side):
            found[name] = [[levels[fold_text(word)] for word in side] for side in sides]
    if len(found) != 1:
        choices = "; ".join(f"{name} has {quoted(layout.levels(name))}" for name in found or factors)
        fault = (
            "fits several factors. Name one, as in 'factor: A > B'"
            if found
            else "names no levels of one factor"
        )
        raise InputError(f"The contrast '{greater.strip()} > {lesser.strip()}' {fault}. {choices}.")
    ((name, sides),) = found.items()
    means = [np.mean([layout.mean_at(fixed | {name: level}) for level in side], axis=0) for side in sides]
    return Contrast(f"{name}: {' + '.join(sides[0])} > {' + '.join(sides[1])}{suffix}", means[0] - means[1])


def _condition(text: str, layout: Layout) -> tuple[str, str]:
    word, _, level = text.partition("=")
    if any(fold_text(name) == fold_text(word) and not layout.is_factor(name) for name in layout.variables):
        raise InputError(
            f"'{word.strip()}' is a slope, so it has no levels. Write C({word.strip()}) in the formula."
        )
    name = _match("factor", word, filter(layout.is_factor, layout.variables))
    return name, _match(f"level of {name}", level, layout.levels(name))


def _match(kind: str, word: str, choices: Iterable[str]) -> str:
    by_plain = {fold_text(choice): choice for choice in choices}
    if fold_text(word) not in by_plain:
        raise unknown_name(kind, word.strip(), by_plain.values())
    return by_plain[fold_text(word)]
