"""An atlas's hierarchy of named regions."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from rodentspm.support.errors import InputError, closest_names, quoted
from rodentspm.support.files import write_text
from rodentspm.support.text_table import fold_text

LEAST_LATERAL_OFFSET = (
    0.03  # brain sizes: a region whose centre is this far from the midline lies on one side
)
PAIR = "both"  # the side of a region that only joins a left and a right one
_SHORTEST_FRAGMENT = 4  # letters: a shorter text is part of too many names to make a useful hint
_MOST_FRAGMENT_HINTS = 3  # regions that a message suggests because their names contain the text


class Region(NamedTuple):
    """One row of `regions.tsv`.

    `parent` is an id, or None for the root. `side` is "left", "right", `PAIR`, or empty if the midline
    decides each voxel's side.
    """

    id: int
    acronym: str
    name: str
    parent: int | None
    colour: str
    side: str = ""

    def __str__(self) -> str:
        return self.name if self.acronym == self.name else f"{self.acronym} ({self.name})"


def hex_colour(given: str | Sequence[object]) -> str:
    """Write a colour as `#RRGGBB`, or as an empty string if it cannot be read.

    The colour is given as hexadecimal text, or as three numbers from 0 to 255 or from 0.0 to 1.0.
    """
    if isinstance(given, str) and re.fullmatch(r"#?[0-9a-fA-F]{6}", given):
        return "#" + given.lstrip("#").upper()
    text = given if isinstance(given, str) else " ".join(map(str, given))
    numbers = re.findall(r"\d+\.?\d*", text)[:3]
    if len(numbers) < 3:
        return ""
    channels = [float(number) for number in numbers]
    are_fractions = any("." in number for number in numbers) and max(channels) <= 1
    gain = 255 if are_fractions else 1
    return "#" + "".join(f"{min(round(gain * channel), 255):02X}" for channel in channels)


class RegionTree:
    """The hierarchy of one atlas's regions. `by_id` holds each region under its id."""

    def __init__(self, regions: Iterable[Region]) -> None:
        self.by_id = {region.id: region for region in regions}

    @classmethod
    def load(cls, table: Path) -> "RegionTree":
        """Read a `regions.tsv`."""
        with table.open(encoding="utf-8", newline="") as lines:
            return cls(map(_region_from_row, csv.DictReader(lines, delimiter="\t")))

    def save(self, table: Path) -> None:
        """Write a `regions.tsv`."""
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        writer.writerow(Region._fields)
        writer.writerows(self.by_id.values())
        write_text(table, text.getvalue())

    def named(self, label: int) -> Region:
        """Return the region that names an id: the pair, if the id is one side of a pair, or else its own."""
        region = self.by_id[label]
        parent = self.by_id.get(region.parent or 0)
        return parent if parent and parent.side == PAIR else region

    def matching(self, text: str) -> list[Region]:
        """List the regions with this very acronym, or else with this acronym or name in any letter case."""
        regions = self.by_id.values()
        wanted = plain_name(text)
        return [region for region in regions if region.acronym == text.strip()] or [
            region for region in regions if wanted in (plain_name(region.acronym), plain_name(region.name))
        ]

    def find(self, text: str) -> Region:
        """Find a region by its acronym or name, in any letter case. Exact case settles a tie (CM, cm)."""
        matches = self.matching(text)
        if not matches:
            suggestions = self._similar_to(text)
            hint = f"Did you mean {quoted(suggestions)}? " if suggestions else ""
            raise InputError(f"There is no region '{text}'. {hint}'rodentspm atlas regions' lists them all.")
        if len(matches) == 1:
            return matches[0]
        # The two sides of a pair may share their name with the pair.
        pairs = {self.named(region.id) for region in matches}
        if len(pairs) > 1:
            raise InputError(
                f"'{text}' could be {quoted(matches)}. Give the acronym in its exact letter case."
            )
        return pairs.pop()

    def lineage(self, region: Region) -> list[Region]:
        """List the regions from the root down to `region`, both included."""
        ancestors = [] if region.parent is None else self.lineage(self.by_id[region.parent])
        return [*ancestors, region]

    def path(self, region: Region) -> str:
        """Join the acronyms from the root down to `region` with `/`."""
        return "/".join(ancestor.acronym for ancestor in self.lineage(region))

    def ids_under(self, region: Region) -> list[int]:
        """List the ids of a region and of all the regions within it."""
        return [candidate.id for candidate in self.by_id.values() if region in self.lineage(candidate)]

    def _similar_to(self, text: str) -> list[Region]:
        """List the regions whose acronym or name resembles or contains `text`, the broadest first."""
        regions = self.by_id.values()
        by_name = {name: region for region in regions for name in (region.acronym, region.name)}
        similar = [by_name[name] for name in closest_names(text, by_name)]
        fragment = plain_name(text)
        if len(fragment) >= _SHORTEST_FRAGMENT:
            containing = [region for region in regions if fragment in plain_name(region.name)]
            similar += containing[:_MOST_FRAGMENT_HINTS]
        return sorted(dict.fromkeys(similar), key=lambda region: len(self.ids_under(region)), reverse=True)


def _region_from_row(row: dict[str, str]) -> Region:
    """Make a region from a row of `regions.tsv`, which may have no column `side`."""
    parent = int(row["parent"]) if row["parent"] else None
    return Region(int(row["id"]), row["acronym"], row["name"], parent, row["colour"], row.get("side", ""))


def plain_name(text: str) -> str:
    """Fold a name for comparison. Allen's names are printed with and without their commas."""
    return fold_text(text.replace(",", " ").replace("_", " "))
