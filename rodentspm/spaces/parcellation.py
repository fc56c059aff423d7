"""An atlas's regions at a chosen level, numbered from 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np

from rodentspm.images.writing import make_image
from rodentspm.spaces.atlas_labels import AtlasLabels
from rodentspm.spaces.everyday_names import find_meaning
from rodentspm.spaces.label_images import label_indices
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.support.errors import InputError, counted, quoted

if TYPE_CHECKING:
    import pandas as pd

Selection = str | int | Sequence[str]


@dataclass(frozen=True, eq=False)
class Parcellation:
    """An atlas as nilearn takes one: `NiftiLabelsMasker(parcellation.maps, lut=parcellation.lut)`.

    Get one from `Atlas.parcellation`.

    Attributes
    ----------
    maps : nibabel.Nifti1Image
        The label image. Its regions are numbered from 1, since nilearn would round Allen's large ids.
    lut : pandas.DataFrame
        A row for each region in the image: `index`, `name`, `acronym`, `hemisphere` and `color`.

    Examples
    --------
    >>> import rodentspm
    >>> rodentspm.load_atlas().parcellation("divisions")
    <Parcellation of 10 regions>
    """

    maps: nib.Nifti1Image
    lut: "pd.DataFrame"

    def __repr__(self) -> str:
        return f"<Parcellation of {counted(len(self.lut), 'region')}>"


def select_regions(
    tree: RegionTree, divisions: Sequence[str], drawn: set[int], selection: Selection
) -> dict[Region, list[int]]:
    """Return the regions that a `selection` means, each with the `drawn` ids that it holds.

    The selection is "divisions", which stands for the acronyms in `divisions`, or "all", or a depth in the
    hierarchy, or acronyms and names, which may overlap.
    """
    lineages = {label: tree.lineage(region) for label, region in tree.by_id.items() if label in drawn}
    if isinstance(selection, str) and selection.strip().isdecimal():
        selection = int(selection)
    if isinstance(selection, int):
        if selection < 0:
            raise InputError(f"A level of the hierarchy is 0 (the whole brain) or more, not {selection}.")
        return _regions_at_depth(tree, lineages, selection)
    if selection == "all":
        return _regions_at_depth(tree, lineages, None)
    if selection == "divisions":
        return _regions_by_name(tree, lineages, divisions)
    return _regions_by_name(tree, lineages, [selection] if isinstance(selection, str) else selection)


def _regions_at_depth(
    tree: RegionTree, lineages: dict[int, list[Region]], depth: int | None
) -> dict[Region, list[int]]:
    """Group the drawn ids by their ancestor at `depth`. With None, each stands for its own region."""
    ids_by_region: dict[Region, list[int]] = {}
    for label, lineage in lineages.items():
        ancestors = lineage if depth is None else lineage[: depth + 1]
        ids_by_region.setdefault(tree.named(ancestors[-1].id), []).append(label)
    return ids_by_region


def _regions_by_name(
    tree: RegionTree, lineages: dict[int, list[Region]], names: Sequence[str]
) -> dict[Region, list[int]]:
    """List the drawn ids within each of the named regions, and refuse a region that holds none."""
    ids_by_region = {}
    for name in names:
        region, parts = find_meaning(tree, name)
        ids_by_region[region] = [label for label, lineage in lineages.items() if set(parts) & set(lineage)]
    for region, ids in ids_by_region.items():
        if not ids:
            raise InputError(f"{region} is not drawn in the atlas. Choose a region that holds it.")
    return ids_by_region


def make_parcellation(
    labels: AtlasLabels, ids_by_region: dict[Region, list[int]], *, sides: bool
) -> Parcellation:
    """Number regions from 1 in a label image. With `sides`, region n becomes 2n - 1 left and 2n right."""
    number_by_id = {label: number for number, ids in enumerate(ids_by_region.values(), 1) for label in ids}
    if len(number_by_id) < sum(map(len, ids_by_region.values())):
        raise InputError(
            f"Among {quoted(ids_by_region)}, one lies within another. A label image cannot show that."
        )
    volume = labels.volume
    number_of_drawn = np.array([number_by_id.get(label, 0) for label in labels.drawn_ids], np.int16)
    numbers = number_of_drawn[label_indices(volume.data, labels.drawn_ids)]
    if sides:
        is_left = labels.right_shares(volume.grid.positions()[0], volume.data) < 1
        numbers = np.where(numbers > 0, 2 * numbers - is_left, 0)
        del is_left  # it is as large as the atlas
    lut = _lookup_table(list(ids_by_region), sides=sides)
    numbers_in_use = np.flatnonzero(np.bincount(numbers.ravel()))
    lut = lut[np.isin(lut["index"], numbers_in_use)].reset_index(drop=True)
    return Parcellation(make_image(numbers.astype(np.int16), volume.grid, labels.space), lut)


def _lookup_table(regions: list[Region], *, sides: bool) -> "pd.DataFrame":
    """Make nilearn's table, with a row for each region, or with `sides` for its left and then its right."""
    import pandas as pd

    hemispheres = ("left", "right") if sides else ("both",)
    rows = []
    for region in regions:
        for hemisphere in hemispheres:
            name = f"{hemisphere} {region.name}" if sides else region.name
            rows.append((name, region.acronym, hemisphere, f"#{region.colour.lstrip('#')}"))
    columns = ["name", "acronym", "hemisphere", "color"]
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), columns=columns).reset_index()
