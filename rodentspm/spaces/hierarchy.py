"""Making one tree of a lookup table's regions: a root, a parent for each pair of sides, and divisions."""

import colorsys
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from rodentspm.spaces.regions import PAIR, Region, RegionTree, hex_colour
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_FEWEST_DIVISIONS = 10  # fewer outlines say little about where a cluster lies, and more clutter a figure
_DEEPEST_TREE = 100  # levels: a longer chain of parents is taken for a loop

# The colours of regions that have none.
_HUE_STEP = 0.618  # turns from one id to the next: the golden ratio keeps neighbouring ids far apart
_SATURATION = 0.6  # of 1
_BRIGHTNESS = 0.9  # of 1

_SIDE_WORD = r"(?i:left|right|lh|rh)"
_SIDE_IN_NAME = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<stem>.+?)[\s_,.-]*[(\[](?P<side>{_SIDE_WORD}|[LR])[)\]]",  # CA1 (left)
        rf"(?P<stem>.+?)[\s_,.-]+(?P<side>{_SIDE_WORD}|[LRlr])(?i:[ _]hemisphere)?",  # CA1_L
        rf"(?P<side>{_SIDE_WORD}|[LR])[\s_.-]+(?P<stem>.+)",  # Left-CA1
        rf"(?P<stem>.+?[\s_-])(?P<side>{_SIDE_WORD})[\s_-](?P<rest>.+)",  # ctx-lh-insula
    )
]
_LONE_SIDE_LETTER = re.compile(r"(^|[\W_])[LRlr]($|[\W_])")


def split_side(name: str) -> tuple[str, str]:
    """Split a region's name into the name without its side, and "left", "right" or an empty string."""
    for pattern in _SIDE_IN_NAME:
        if match := pattern.fullmatch(name):
            plain_name = match["stem"] + match.groupdict().get("rest", "")
            side = "left" if match["side"][0] in "Ll" else "right"
            return plain_name, side
    return name, ""


def as_tree(regions: Sequence[Region], source: str) -> list[Region]:
    """Put regions under one root, and give each a colour and an acronym of its own.

    A region that is added, such as the root, gets an id below 0. `source` names the table in messages.
    """
    lowest_id = min(0, *(region.id for region in regions))
    spare_ids = count(lowest_id - 1, -1)
    regions = _without_unlisted_parents(regions, source)
    regions = _with_pairs(regions, spare_ids)
    regions = _with_one_root(regions, spare_ids)
    _require_no_loop(regions, source)
    acronym_uses = Counter(region.acronym for region in regions)
    finished = []
    for region in regions:
        needs_id = acronym_uses[region.acronym] > 1 and region.id > 0
        acronym = f"{region.acronym} ({region.id})" if needs_id else region.acronym
        finished.append(region._replace(acronym=acronym, colour=region.colour or _colour_for(region.id)))
    return finished


def _without_unlisted_parents(regions: Sequence[Region], source: str) -> list[Region]:
    """Remove each parent that is not among the regions, with a warning unless that parent is 0."""
    ids = {region.id for region in regions}
    orphans = [region.name for region in regions if region.parent and region.parent not in ids]
    if orphans:
        log.warning(
            "In %s, the parent of %s is not listed, so they lie under the root.", source, quoted(orphans)
        )
    return [region if region.parent in ids else region._replace(parent=None) for region in regions]


def _with_pairs(regions: Sequence[Region], spare_ids: Iterator[int]) -> list[Region]:
    """Put the left and the right of a region, or ids that share a name, under a parent of the plain name."""
    existing_pairs = {region.id for region in regions if region.side == PAIR}
    with_pairs: list[Region] = []
    for namesakes in _group_namesakes(regions):
        first = namesakes[0]
        has_sides = any(region.side for region in namesakes)
        has_one_name = all(region.name == first.name for region in namesakes)
        if first.parent in existing_pairs:
            with_pairs += namesakes
        elif len(namesakes) > 1 and (has_sides or has_one_name):
            acronym, _ = split_side(first.acronym)
            name, _ = split_side(first.name)
            pair = Region(next(spare_ids), acronym, name, first.parent, first.colour, PAIR)
            with_pairs.append(pair)
            with_pairs += [region._replace(parent=pair.id) for region in namesakes]
        else:
            with_pairs += map(_without_doubtful_side, namesakes)
    return with_pairs


def _group_namesakes(regions: Sequence[Region]) -> list[list[Region]]:
    """Group the leaves that have one parent and, apart from the side, one name. Sides are filled in."""
    parent_ids = {region.parent for region in regions}
    groups: dict[tuple, list[Region]] = {}
    for region in regions:
        plain_name, side = split_side(region.name)
        spelling = re.sub(r"[\W_]", "", plain_name).casefold() or plain_name
        key = region.id if region.id in parent_ids else spelling  # a region with children stays alone
        groups.setdefault((region.parent, key), []).append(region._replace(side=region.side or side))
    return list(groups.values())


def _without_doubtful_side(region: Region) -> Region:
    """Drop the side of an unpaired region named with a lone L or R, which may mean lateral or rostral."""
    if region.side != PAIR and _LONE_SIDE_LETTER.search(region.name):
        return region._replace(side="")
    return region


def _with_one_root(regions: list[Region], spare_ids: Iterator[int]) -> list[Region]:
    """Add a root above the regions that have no parent, unless there is just one and it has no side."""
    tops = [region for region in regions if region.parent is None]
    if len(tops) <= 1 and not any(region.side for region in tops):
        return regions
    root = Region(next(spare_ids), "root", "root", None, "#FFFFFF")
    below = [region._replace(parent=root.id) if region.parent is None else region for region in regions]
    return [root, *below]


def _require_no_loop(regions: Sequence[Region], source: str) -> None:
    """Refuse a region whose chain of parents never ends."""
    parent_of = {region.id: region.parent for region in regions}
    for region in regions:
        ancestor: int | None = region.id
        for _ in range(_DEEPEST_TREE):
            if not ancestor:
                break
            ancestor = parent_of[ancestor]
        if ancestor:
            raise InputError(f"In {source}, the parents of '{region.name}' never reach a root. Correct them.")


def _colour_for(region_id: int) -> str:
    """Make up a colour for a region from its id."""
    rgb = colorsys.hsv_to_rgb(_HUE_STEP * region_id % 1, _SATURATION, _BRIGHTNESS)
    return hex_colour([round(255 * channel) for channel in rgb])


def main_divisions(tree: RegionTree, sizes: Mapping[int, int]) -> list[str]:
    """Choose a few regions that make up the brain, given the voxels of each id, and return their acronyms.

    Starting from the root, the largest region is split into its children until there are enough.
    """
    total_sizes = Counter[Region]()
    for label, size in sizes.items():
        for region in tree.lineage(tree.named(label)):
            total_sizes[region] += size
    children: dict[int | None, list[Region]] = {}
    for region in total_sizes:
        children.setdefault(region.parent, []).append(region)
    divisions = children[None]
    while len(divisions) < _FEWEST_DIVISIONS:
        divisible = [region for region in divisions if region.id in children]
        if not divisible:
            break
        largest = max(divisible, key=lambda region: total_sizes[region])
        divisions = [region for region in divisions if region != largest] + children[largest.id]
    return [region.acronym for region in divisions]
