"""An atlas's hierarchy of named regions."""

import csv
from dataclasses import dataclass
from pathlib import Path

from rodentspm.support.errors import InputError, nearest, quoted


@dataclass(frozen=True)
class Region:
    """One row of `regions.tsv`."""

    id: int
    acronym: str
    name: str
    parent: int | None
    colour: str

    def __str__(self) -> str:
        return f"{self.acronym} ({self.name})"


class RegionTree:
    """The regions of one atlas."""

    def __init__(self, table: Path) -> None:
        with table.open(encoding="utf-8", newline="") as lines:
            regions = [
                Region(
                    int(row["id"]),
                    row["acronym"],
                    row["name"],
                    int(row["parent"]) if row["parent"] else None,
                    row["colour"],
                )
                for row in csv.DictReader(lines, delimiter="\t")
            ]
        self.by_id = {region.id: region for region in regions}

    def find(self, text: str) -> Region:
        """The region with this acronym or name, in any letter case. Exact case settles a tie (CM, cm)."""
        regions, wanted = self.by_id.values(), _plain(text)
        matches = [region for region in regions if region.acronym == text.strip()] or [
            region for region in regions if wanted in (_plain(region.acronym), _plain(region.name))
        ]
        if len(matches) > 1:
            raise InputError(
                f"'{text}' could be {quoted(matches)}. Give the acronym in its exact letter case."
            )
        if matches:
            return matches[0]
        by_word = {word: region for region in regions for word in (region.acronym, region.name)}
        containing = [region for region in regions if len(wanted) > 3 and wanted in _plain(region.name)]
        close = dict.fromkeys([*(by_word[word] for word in nearest(text, by_word)), *containing[:3]])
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
    return " ".join(text.replace(",", " ").split()).casefold()
