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

ONE_SIDED = 0.03  # brain sizes: a region whose centre is this far from the midline lies on one side
PAIR = "both"  # the side of a region that only joins a left and a right one


class Region(NamedTuple):
    """One row of `regions.tsv`. With no `side`, the midline decides."""

    id: int
    acronym: str
    name: str
    parent: int | None
    colour: str
    side: str = ""

    def __str__(self) -> str:
        return self.name if self.acronym == self.name else f"{self.acronym} ({self.name})"


def colour_of(given: str | Sequence[object]) -> str:
    """`#RRGGBB` from hexadecimal text or three numbers, of 0 to 255 or of 0.0 to 1.0; else nothing."""
    if isinstance(given, str) and re.fullmatch(r"#?[0-9a-fA-F]{6}", given):
        return "#" + given.lstrip("#").upper()
    parts = re.findall(r"\d+\.?\d*", given if isinstance(given, str) else " ".join(map(str, given)))[:3]
    gain = 255 if "." in "".join(parts) and max(map(float, parts)) <= 1 else 1
    return (
        "#" + "".join(f"{min(round(gain * float(part)), 255):02X}" for part in parts)
        if len(parts) == 3
        else ""
    )


class RegionTree:
    """The regions of one atlas."""

    def __init__(self, regions: Iterable[Region]) -> None:
        self.by_id = {region.id: region for region in regions}

    @classmethod
    def load(cls, table: Path) -> "RegionTree":
        """Read a `regions.tsv`."""
        with table.open(encoding="utf-8", newline="") as lines:
            return cls(
                Region(
                    int(row["id"]),
                    row["acronym"],
                    row["name"],
                    int(row["parent"]) if row["parent"] else None,
                    row["colour"],
                    row.get("side", ""),
                )
                for row in csv.DictReader(lines, delimiter="\t")
            )

    def save(self, table: Path) -> None:
        """Write a `regions.tsv`."""
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            [Region._fields, *self.by_id.values()]
        )
        write_text(table, text.getvalue())

    def named(self, label: int) -> Region:
        """The region that a label stands for, whichever its side."""
        region = self.by_id[label]
        above = self.by_id.get(region.parent or 0)
        return above if above and above.side == PAIR else region

    def find(self, text: str) -> Region:
        """The region with this acronym or name, in any letter case. Exact case settles a tie (CM, cm)."""
        regions, wanted = self.by_id.values(), _plain(text)
        matches = [region for region in regions if region.acronym == text.strip()] or [
            region for region in regions if wanted in (_plain(region.acronym), _plain(region.name))
        ]
        if len(matches) > 1 and len(pairs := {self.named(region.id) for region in matches}) == 1:
            return pairs.pop()
        if len(matches) > 1:
            raise InputError(
                f"'{text}' could be {quoted(matches)}. Give the acronym in its exact letter case."
            )
        if matches:
            return matches[0]
        by_word = {word: region for region in regions for word in (region.acronym, region.name)}
        containing = [region for region in regions if len(wanted) > 3 and wanted in _plain(region.name)]
        close = dict.fromkeys([*(by_word[word] for word in closest_names(text, by_word)), *containing[:3]])
        widest_first = sorted(close, key=lambda region: len(self.ids_under(region)), reverse=True)
        hint = f"Did you mean {quoted(widest_first)}? " if close else ""
        raise InputError(f"There is no region '{text}'. {hint}'rodentspm atlas regions' lists them all.")

    def lineage(self, region: Region) -> list[Region]:
        """The regions from the root down to this one."""
        above = [] if region.parent is None else self.lineage(self.by_id[region.parent])
        return [*above, region]

    def path(self, region: Region) -> str:
        """The acronyms from the root down to this region, joined by `/`."""
        return "/".join(step.acronym for step in self.lineage(region))

    def ids_under(self, region: Region) -> list[int]:
        """The ids of a region and of all its parts."""
        return [other.id for other in self.by_id.values() if region in self.lineage(other)]


def _plain(text: str) -> str:
    # Allen's names are printed with and without their commas.
    return fold_text(text.replace(",", " ").replace("_", " "))
