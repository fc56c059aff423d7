"""Which relabellings of the scans a contrast allows under the null (Winkler et al. 2014, NeuroImage 92:381).

Scans are exchanged within blocks, after Freedman and Lane (1983). A contrast between blocks relabels whole
blocks, and one that tests a mean flips signs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import factorial, prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from rodentspm.stats.design.matrix import Contrast, Design, rank
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_TINY = 1e-8


@dataclass(frozen=True, eq=False)
class Relabellings:
    """Orthonormal `bases` (B, K, scans) of the relabelled designs, the true one first.

    Their first `tested` rows span the effect. `nuisance` (scans, Z) is what the data are freed of first.
    `possible` counts the distinct relabellings, and `smallest_p` is the least p-value that these can give.
    """

    bases: np.ndarray
    tested: int
    nuisance: np.ndarray
    scheme: str
    possible: int
    smallest_p: float

    def __str__(self) -> str:
        count = len(self.bases)
        which = f"all {count:,}" if count == self.possible else f"{count:,} random"
        return f"{which} {self.scheme}; the smallest possible p-value is {self.smallest_p:.2g}"


def blocks_of(design: Design) -> np.ndarray:
    """A number for each scan, shared by those that the design links: a pair, or one animal's scans."""
    marks = (
        design.matrix[:, [role == "block" for role in design.roles]] if design.roles else design.matrix[:, :0]
    )
    marks = marks[:, np.ptp(marks, axis=0) > 0] != 0
    linked = (marks @ marks.T) | np.any([*design.components, np.eye(len(marks))], axis=0)
    return connected_components(linked)[1]


def relabel(
    design: Design, contrast: Contrast, blocks: np.ndarray | None, most: int, seed: int
) -> Relabellings:
    """All the relabellings if there are at most `most`, else so many at random. `blocks` label the scans."""
    matrix, rows, scans = design.matrix, design.contrast_rows(contrast), len(design.matrix)
    own = blocks_of(design)
    if blocks is not None and len(blocks) != scans:
        raise InputError(f"There are {len(blocks)} block numbers for {scans} scans. Give one for each.")
    blocks = own if blocks is None or own.max() < scans - 1 else np.unique(blocks, return_inverse=True)[1]
    code = matrix @ rows.T
    nuisance = _span(matrix @ np.linalg.svd(rows)[2][rank(rows.T) :].T, np.abs(matrix).max(axis=0).min())
    effect = _basis_beyond(nuisance, code)
    members = [np.flatnonzero(blocks == block) for block in range(blocks.max() + 1)]
    between = all(np.ptp(code[block], axis=0).max() <= _TINY * np.abs(code).max() for block in members)
    grouped, random = len(members) < scans, np.random.default_rng(seed)
    constant = np.ones((scans, 1))

    if not _within(nuisance, constant):
        scheme, possible = "sign flips" + " of whole blocks" * grouped, 2 ** len(members)
        flips = (
            np.array(list(product((1, -1), repeat=len(members))))
            if possible <= most
            else np.r_[np.ones((1, len(members))), random.choice((1, -1), (most - 1, len(members)))]
        )
        bases = np.c_[effect, nuisance].T * flips[:, None, blocks]
    elif between and grouped:
        scheme, firsts = "relabellings of whole blocks", code[[block[0] for block in members]]
        orders, possible = _orders(firsts, [np.arange(len(members))], most, random)
        rest = _basis_beyond(_span(constant), nuisance)
        moved = (_basis_beyond(nuisance, firsts[order][blocks]) for order in orders)
        # A relabelling that falls into the nuisance has no statistic.
        bases = np.array([np.c_[one, rest].T for one in moved if one.shape == effect.shape])
    else:
        members = members if grouped else [np.arange(scans)]
        scheme = "relabellings" + " within blocks" * grouped
        marks = np.array([np.isin(range(scans), m) for m in members]).T
        # What no relabelling changes has been taken out of the data for good.
        rest = _basis_beyond(_span(marks * 1.0 if _within(nuisance, marks) else constant), nuisance)
        orders, possible = _orders(matrix, members, most, random)
        bases = np.c_[effect, rest][orders].transpose(0, 2, 1)

    tested = effect.shape[1]
    overlap = bases[:, :tested] @ effect
    ties = np.sum(
        (overlap[:, 0, 0] if contrast.stat == "T" else np.square(overlap).sum(axis=(1, 2)) / tested)
        > 1 - _TINY
    )
    if ties == len(bases):
        raise InputError(
            f"The contrast '{contrast.name}' cannot be permuted: no exchange that the design and its blocks "
            "allow changes it. Use larger blocks, or --inference rft."
        )
    return Relabellings(
        np.ascontiguousarray(bases), tested, nuisance, scheme, possible, float(ties / len(bases))
    )


def announce(relabellings: Relabellings, name: str) -> None:
    """Say what will be done, and whether it can find anything."""
    log.info("Permutation of %s: %s.", name, relabellings)
    if relabellings.smallest_p >= 0.05:
        more = "animals" if len(relabellings.bases) == relabellings.possible else "--permutations"
        log.warning(
            "This design can never reach p < 0.05: %d relabellings give %.2g at best. It takes more %s.",
            len(relabellings.bases),
            relabellings.smallest_p,
            more,
        )


def _span(columns: np.ndarray, least: float = 1.0) -> np.ndarray:
    """An orthonormal basis of the columns that are more than rounding beside `least`."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > _TINY * least] / lengths[lengths > _TINY * least]
    if not columns.size:
        return columns
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > _TINY]


def _basis_beyond(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what `columns` add to `basis`. A single column keeps its direction."""
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    rest = columns - basis @ (basis.T @ columns)
    found = _span(rest)
    return found * np.sign(found[:, 0] @ rest[:, 0]) if found.shape[1] == rest.shape[1] == 1 else found


def _within(basis: np.ndarray, columns: np.ndarray) -> bool:
    return not _basis_beyond(basis, columns * 1.0).size


def _orders(
    rows: np.ndarray, members: list[np.ndarray], most: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Orders (B, rows) that stay within `members`, the identity first, and how many differ in `rows`."""
    kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    possible = prod(
        factorial(len(block)) // prod(map(factorial, np.bincount(kinds[block]).tolist())) for block in members
    )
    orders = np.tile(np.arange(len(rows)), (min(possible, most), 1))
    if possible > most:
        for block in members:
            orders[1:, block] = random.permuted(orders[1:, block], axis=1)
        return orders, possible
    each = [
        list(_arrangements([block[kinds[block] == kind] for kind in np.unique(kinds[block])], list(block)))
        for block in members
    ]
    for order, choice in zip(orders, product(*each), strict=True):
        for places in choice:
            order[list(places)] = list(places.values())
    true = np.flatnonzero((kinds[orders] == kinds).all(axis=1))[0]
    orders[[0, true]] = orders[[true, 0]]
    return orders, possible


def _arrangements(groups: list[np.ndarray], free: list[int]) -> Iterator[dict[int, int]]:
    """Every way to give the `free` places to groups of like rows."""
    if not groups:
        yield {}
        return
    for chosen in combinations(free, len(groups[0])):
        for rest in _arrangements(groups[1:], [place for place in free if place not in chosen]):
            yield dict(zip(chosen, groups[0], strict=True)) | rest
