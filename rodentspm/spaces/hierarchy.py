"""Making one tree of a lookup table's regions: a root, a parent for each pair of sides, and divisions."""

import colorsys
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count

from rodentspm.spaces.regions import PAIR, Region, RegionTree, colour_of
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_DIVISIONS = 10
_WORD = r"(?i:left|right|lh|rh)"
_SIDE_IN_NAME = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<a>.+?)[\s_,.-]*[(\[](?P<side>{_WORD}|[LR])[)\]]",
        rf"(?P<a>.+?)[\s_,.-]+(?P<side>{_WORD}|[LRlr])(?i:[ _]hemisphere)?",
        rf"(?P<side>{_WORD}|[LR])[\s_.-]+(?P<a>.+)",
        rf"(?P<a>.+?[\s_-])(?P<side>{_WORD})[\s_-](?P<b>.+)",
    )
]


def split_side(name: str) -> tuple[str, str]:
    """A name without the word for its side, and that side or nothing."""
    for pattern in _SIDE_IN_NAME:
        if match := pattern.fullmatch(name):
            return match["a"] + match.groupdict().get("b", ""), "left" if match["side"][
                0
            ] in "Ll" else "right"
    return name, ""


def as_tree(regions: Sequence[Region], source: str) -> list[Region]:
    """The regions under one root, each with a colour and an acronym of its own.

    What is added has an id below 0.
    """
    ids, spare = {region.id for region in regions}, count(min(0, *(region.id for region in regions)) - 1, -1)
    if orphans := [region.name for region in regions if region.parent not in {None, 0, *ids}]:
        log.warning(
            "In %s, the parent of %s is not listed, so they lie under the root.", source, quoted(orphans)
        )
    regions = _paired([one if one.parent in ids else one._replace(parent=None) for one in regions], spare)
    if sum(region.parent is None for region in regions) > 1 or any(
        one.parent is None and one.side for one in regions
    ):
        root = Region(next(spare), "root", "root", None, "#FFFFFF")
        regions = [root, *(one._replace(parent=root.id) if one.parent is None else one for one in regions)]
    _require_no_loop(regions, source)
    uses = Counter(region.acronym for region in regions)
    return [
        region._replace(
            acronym=region.acronym + f" ({region.id})" * (uses[region.acronym] > 1 and region.id > 0),
            colour=region.colour
            or colour_of(
                [round(255 * part) for part in colorsys.hsv_to_rgb(0.618 * region.id % 1, 0.6, 0.9)]
            ),
        )
        for region in regions
    ]


def _paired(regions: Sequence[Region], spare: count) -> list[Region]:
    """Left and right of one region, and ids that share a name, go under a parent that has the plain name."""
    parents, families = {region.parent for region in regions}, dict[tuple, list[Region]]()
    for region in regions:
        stem, side = split_side(region.name)
        key = region.id if region.id in parents else re.sub(r"[\W_]", "", stem).casefold() or stem
        families.setdefault((region.parent, key), []).append(region._replace(side=region.side or side))
    paired, pairs = [], {region.id for region in regions if region.side == PAIR}
    for family in families.values():
        first = family[0]
        if (
            len(family) > 1
            and first.parent not in pairs
            and (any(one.side for one in family) or len({one.name for one in family}) == 1)
        ):
            pair = Region(
                next(spare),
                split_side(first.acronym)[0],
                split_side(first.name)[0],
                first.parent,
                first.colour,
                PAIR,
            )
            paired += [pair, *(one._replace(parent=pair.id) for one in family)]
        else:
            # A lone L or R may as well stand for 'lateral' or 'rostral'.
            paired += [
                one._replace(side="")
                if first.parent not in pairs
                and one.side != PAIR
                and re.search(r"(^|[\W_])[LRlr]($|[\W_])", one.name)
                else one
                for one in family
            ]
    return paired


def _require_no_loop(regions: Sequence[Region], source: str) -> None:
    parents = {region.id: region.parent for region in regions}
    for region in regions:
        above: int | None = region.id
        for _ in range(100):
            above = above and parents[above]
        if above:
            raise InputError(f"In {source}, the parents of '{region.name}' never reach a root. Correct them.")


def main_divisions(tree: RegionTree, sizes: Mapping[int, int]) -> list[str]:
    """The acronyms of a few regions that make up the brain: the largest is split until there are enough."""
    totals, children = Counter[Region](), dict[int | None, list[Region]]()
    for label, size in sizes.items():
        totals.update(dict.fromkeys(tree.lineage(tree.named(label)), size))
    for region in totals:
        children.setdefault(region.parent, []).append(region)
    chosen = children[None]
    while len(chosen) < _DIVISIONS and (split := [region for region in chosen if region.id in children]):
        largest = max(split, key=totals.__getitem__)
        chosen = [region for region in chosen if region != largest] + children[largest.id]
    return [region.acronym for region in chosen]
