"""An atlas's regions at a chosen level, numbered from 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import nibabel as nib

from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Selection = str | int | Sequence[str]


@dataclass(frozen=True, eq=False)
class Parcellation:
    """An atlas as nilearn takes one: `NiftiLabelsMasker(parcellation.maps, lut=parcellation.lut)`.

    Attributes
    ----------
    maps
        The label image. Its regions are numbered from 1, since nilearn would round Allen's large ids.
    lut
        A row for each: `index`, `name`, `acronym`, `hemisphere` and `color`.
    """

    maps: nib.Nifti1Image
    lut: "pd.DataFrame"


def select_regions(
    tree: RegionTree, divisions: Sequence[str], drawn: set[int], selection: Selection
) -> dict[Region, list[int]]:
    """The chosen regions, each with the `drawn` ids that it holds.

    `selection` is "divisions", "all", a depth in the hierarchy, or acronyms and names, which may overlap.
    """
    lineages = {label: tree.lineage(tree.by_id[label]) for label in tree.by_id if label in drawn}
    if isinstance(selection, str) and selection.strip().isdecimal():
        selection = int(selection)
    if selection == "all" or isinstance(selection, int):
        if isinstance(selection, int) and selection < 0:
            raise InputError(f"A level of the hierarchy is 0 (the whole brain) or more, not {selection}.")
        chosen: dict[Region, list[int]] = {}
        for label, lineage in lineages.items():
            depth = len(lineage) if selection == "all" else int(selection)
            chosen.setdefault(tree.named(lineage[: depth + 1][-1].id), []).append(label)
        return chosen
    names = (
        divisions if selection == "divisions" else [selection] if isinstance(selection, str) else selection
    )
    chosen = {
        region: [label for label, lineage in lineages.items() if region in lineage]
        for region in map(tree.find, names)
    }
    if empty := [region for region, labels in chosen.items() if not labels]:
        raise InputError(f"{empty[0]} is not drawn in the atlas. Choose a region that holds it.")
    return chosen
