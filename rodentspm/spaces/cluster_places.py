"""Saying where a cluster lies, at the level of the hierarchy that suits its size."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rodentspm.spaces.everyday_names import familiar_name
from rodentspm.spaces.regions import PAIR, Region, RegionTree
from rodentspm.support.errors import in_prose

OUTSIDE = "outside the atlas"
_ONE_SIDED = 0.8  # of the voxels off the midline: with fewer on one side, a cluster lies on both
_MOSTLY_MIDLINE = 0.5  # of the voxels: with more on the midline, a cluster has no side


class RegionCount(NamedTuple):
    """How many `voxels` of a cluster lie in one `hemisphere` of the region at `path`, or outside all."""

    path: str
    hemisphere: str
    voxels: int


class Part(NamedTuple):
    """A region's `name`, the `share` of a cluster in it, and the `side` on which that mostly lies."""

    name: str
    share: float
    side: str


class ClusterPlace(NamedTuple):
    """A cluster's `heading`, such as "left Caudoputamen", and its `parts`, largest first."""

    heading: str
    parts: list[Part]


class ClusterNamer:
    """Names clusters from the hierarchy `tree`, whose main `divisions` are given by their acronyms.

    A cluster is headed by the smallest region that holds over half of it. A region that joins several main
    divisions, such as the cerebrum, says too little. The heading then lists the fewest divisions that hold
    over half.
    """

    def __init__(self, tree: RegionTree, divisions: Sequence[str]) -> None:
        lineages = [tree.lineage(region) for region in tree.by_id.values()]
        self._lineages = {tree.path(lineage[-1]): _without_sides(lineage) for lineage in lineages}
        self._divided = {region for lineage in self._lineages.values() for region in lineage[:-1]}
        # How many of the main divisions lie below each region.
        self._divisions_below = Counter(
            ancestor for lineage in lineages if lineage[-1].acronym in divisions for ancestor in lineage[:-1]
        )

    def place(self, counts: Iterable[RegionCount]) -> ClusterPlace:
        """Name one cluster, from its voxels in each region."""
        counts = list(counts)
        inside = [count for count in counts if count.path]
        if not inside:
            return ClusterPlace(OUTSIDE, [])
        heads = self._heads(inside)
        in_heads = [count for count in inside if set(heads) & set(self._lineages[count.path])]
        names = [familiar_name(region.name) for region in heads]
        heading = f"{_side_of(in_heads)} {in_prose(names)}"
        division = self._division_of(in_heads[0].path)
        if len(heads) == 1 and division in self._above(heads[0], in_heads[0].path):
            heading += f" in the {familiar_name(division.name)}"  # a part's own name often omits its whole

        return ClusterPlace(heading, self._parts(counts, heads, in_heads[0].path))

    def _parts(self, counts: list[RegionCount], heads: list[Region], head_path: str) -> list[Part]:
        """Divide a cluster among its parts, largest first. `head_path` is that of any region in a head."""
        wholes = [*self._above(heads[0], head_path), heads[0]] if len(heads) == 1 else []
        total = sum(count.voxels for count in counts)
        by_name: dict[str, list[RegionCount]] = {}
        for count in counts:
            name = self._part_name(count.path, wholes) if count.path else OUTSIDE
            by_name.setdefault(name, []).append(count)
        parts = [
            Part(
                name,
                sum(count.voxels for count in members) / total,
                "" if name == OUTSIDE else _side_of(members),
            )
            for name, members in by_name.items()
        ]
        return sorted(parts, key=lambda part: part.share, reverse=True)

    def _above(self, region: Region, path: str) -> list[Region]:
        """List the regions above `region`, which lies on the lineage of `path`."""
        lineage = self._lineages[path]
        return lineage[: lineage.index(region)]

    def _heads(self, counts: list[RegionCount]) -> list[Region]:
        """Return the one region, or the fewest divisions, with over half of the labelled voxels."""
        half = sum(count.voxels for count in counts) / 2
        within = Counter[Region]()
        divisions = Counter[Region]()
        for count in counts:
            within.update(dict.fromkeys(self._lineages[count.path], count.voxels))
            divisions[self._division_of(count.path)] += count.voxels
        # The regions with over half form one chain from the root, and were counted in that order.
        smallest = [region for region, voxels in within.items() if voxels > half][-1]
        if self._divisions_below[smallest] <= 1:
            return [smallest]
        heads = []
        for division, _ in divisions.most_common():
            heads.append(division)
            if sum(divisions[head] for head in heads) > half:
                break
        return heads

    def _division_of(self, path: str) -> Region:
        """Return the main division around a region or, between those, the largest region that holds none."""
        lineage = self._lineages[path]
        return next((region for region in lineage if not self._divisions_below[region]), lineage[-1])

    def _part_name(self, path: str, wholes: list[Region]) -> str:
        """Name what a region is listed under: its division, or the level below the heading's `wholes`."""
        lineage = self._lineages[path]
        for region in lineage:
            if region not in wholes and not self._divisions_below[region]:
                return familiar_name(region.name)
        name = familiar_name(lineage[-1].name)
        return f"other parts of the {name}" if lineage[-1] in self._divided else name


def _without_sides(lineage: list[Region]) -> list[Region]:
    """End a lineage at a pair, whose left and right are one region."""
    return lineage[:-1] if len(lineage) > 1 and lineage[-2].side == PAIR else lineage


def _side_of(counts: list[RegionCount]) -> str:
    voxels = Counter[str]()
    for count in counts:
        voxels[count.hemisphere] += count.voxels
    if voxels["midline"] > _MOSTLY_MIDLINE * voxels.total():
        return "midline"
    for side in ("left", "right"):
        if voxels[side] >= _ONE_SIDED * (voxels["left"] + voxels["right"]):
            return side
    return "left and right"
