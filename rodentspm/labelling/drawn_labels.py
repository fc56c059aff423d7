"""Labels that were drawn on a new scan: matched to an atlas's regions, and guiding the scan's warp.

The method is that of Lee et al. (2005).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.atlas_tools.labelled_scans import labels_in_mm
from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.engine import deform
from rodentspm.registration.models.label_term import LabelTerm, as_label_maps, assign_label_maps
from rodentspm.registration.warp import Warp
from rodentspm.spaces.atlas import Atlas, labels_and_tree
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import distinct_ids, label_indices
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.support.text_table import fold_text

_MOST_UNKNOWN_IDS = 0.1  # of the labels, where no table is given: with more, the ids are not the atlas's

# A region, then its parent, and so on up to the root.
Ancestry = list[Region]


@dataclass(frozen=True, eq=False)
class DrawnLabels:
    """A scan's drawn labels and the atlas's labels, each merged up to the regions that both have.

    Attributes
    ----------
    scan_numbers, atlas_numbers
        The two label images, as numbers from 0.
    ids
        The atlas's id for each number, with the background first.
    """

    scan_numbers: Volume
    atlas_numbers: Volume
    ids: np.ndarray


def read_drawn_labels(file: ImageFile, scale: float, table: PathLike | None, atlas: Atlas) -> DrawnLabels:
    """Read the labels that were drawn on a scan, and match them to an atlas's regions.

    With a lookup `table`, each label becomes the nearest region at or above it whose name the atlas has.
    Without one, the ids are the atlas's. `scale` is the file's header units to a millimetre.
    """
    atlas_labels, atlas_tree = labels_and_tree(atlas)
    scan_regions = read_lookup_table(Path(table)) if table else list(atlas_tree.by_id.values())
    scan_labels = labels_in_mm(file, scale, scan_regions)
    scan_tree = RegionTree(as_tree(scan_regions, str(table))) if table else atlas_tree
    scan_ids = distinct_ids(scan_labels.data)
    atlas_ids = distinct_ids(atlas_labels.data)

    atlas_ancestries = [_ancestry(atlas_tree, label) for label in atlas_ids[1:].tolist()]
    scan_ancestries = [
        _ancestry(scan_tree, label) if label in scan_tree.by_id else [] for label in scan_ids[1:].tolist()
    ]
    candidates = _regions_with_voxels(atlas_ancestries)
    if table:
        by_name = _index_by_name_and_side(candidates, atlas_tree)
        matches = [_match_by_name(ancestry, by_name) for ancestry in scan_ancestries]
    else:
        matches = [_match_by_id(ancestry, candidates) for ancestry in scan_ancestries]
    _report_unmatched(scan_ids[1:].tolist(), matches, scan_tree, file.label, has_table=bool(table))

    matched = {region for region in matches if region}
    atlas_matches = [_match_by_id(ancestry, matched) for ancestry in atlas_ancestries]
    ids = [0, *sorted(region.id for region in matched)]
    return DrawnLabels(
        scan_numbers=_renumber(scan_labels, scan_ids, matches, ids),
        atlas_numbers=_renumber(atlas_labels, atlas_ids, atlas_matches, ids),
        ids=np.array(ids),
    )


def guided_warp(
    moving: Brain, fixed: Brain, start: Warp, labels: DrawnLabels, guiding_ids: Collection[int]
) -> Warp:
    """Continue a scan's warp from `start`, driven by the intensities and by the regions in `guiding_ids`."""
    is_guiding = np.isin(labels.ids, list(guiding_ids))
    if not is_guiding.any():
        raise InputError(
            f"The scan's labels hold none of the regions of {argument('guided_by')}. Name some that they "
            "have, or 'all'."
        )
    map_of_label = assign_label_maps(labels.atlas_numbers.data, is_guiding)
    label_term = LabelTerm(
        as_label_maps(labels.scan_numbers, map_of_label), as_label_maps(labels.atlas_numbers, map_of_label)
    )
    return deform(moving, fixed, start, labels=label_term)


def _ancestry(tree: RegionTree, label: int) -> Ancestry:
    return tree.lineage(tree.by_id[label])[::-1]


def _side(region: Region) -> str:
    """Return "left" or "right", or an empty text for a region that has no one side."""
    return region.side if region.side in ("left", "right") else ""


def _regions_with_voxels(ancestries: Sequence[Ancestry]) -> set[Region]:
    """Collect the regions that hold any of an atlas's labels.

    The root is left out unless it is a label itself, since anything at all would match it.
    """
    regions = set()
    for ancestry in ancestries:
        regions.update(ancestry[:-1] if len(ancestry) > 1 else ancestry)
    return regions


def _index_by_name_and_side(regions: set[Region], tree: RegionTree) -> dict[tuple[str, str], Region]:
    """Index regions by each name and acronym, with their side. Half of a pair has the pair's names too.

    A name is found in any letter case, but its own spelling wins: the Allen atlas has both CM and cm.
    """
    as_spelt = {}
    for region in sorted(regions, key=lambda region: region.id):
        for named in (tree.named(region.id), region):
            for word in (named.name, named.acronym):
                as_spelt[word, _side(region)] = region
    return {(fold_text(word), side): region for (word, side), region in as_spelt.items()} | as_spelt


def _match_by_id(ancestry: Ancestry, candidates: set[Region]) -> Region | None:
    """Return the smallest of the `candidates` that holds a label."""
    return next((region for region in ancestry if region in candidates), None)


def _match_by_name(ancestry: Ancestry, by_name: dict[tuple[str, str], Region]) -> Region | None:
    """Return the atlas's region that has the name of a label, or else that of its nearest ancestor.

    A region on the label's side goes before one of that name with no side.
    """
    label_side = next((_side(region) for region in ancestry if _side(region)), "")
    for region in ancestry:
        for word in (region.name, region.acronym):
            for side in (label_side, ""):
                if match := by_name.get((word, side)) or by_name.get((fold_text(word), side)):
                    return match
    return None


def _report_unmatched(
    labels: list[int], matches: list[Region | None], tree: RegionTree, file_label: str, *, has_table: bool
) -> None:
    """Warn of labels that match no region of the atlas, and refuse too many of them.

    With a lookup table, one match is enough, since the drawn labels may cover more than the atlas does.
    """
    unmatched = [
        tree.by_id[label].name if label in tree.by_id else label
        for label, match in zip(labels, matches, strict=True)
        if match is None
    ]
    most_allowed = len(labels) - 1 if has_table else _MOST_UNKNOWN_IDS * len(labels)
    if len(unmatched) > most_allowed:
        raise InputError(
            f"The labels {quoted(unmatched)} of {file_label} are not the atlas's. Give their lookup table "
            f"with {argument('table')}, with the atlas's names in it."
        )
    if unmatched:
        log.warning(
            "These labels of %s are none of the atlas's, nor a part of one, and are left out: %s.",
            file_label,
            quoted(unmatched),
        )


def _renumber(labels: Volume, label_ids: np.ndarray, matches: list[Region | None], ids: list[int]) -> Volume:
    """Replace each label of an image by the place of its matching region among `ids`, or by 0 for none.

    `label_ids` are the ids in the image, with the background first. `matches` has one for each of the rest.
    """
    number_of_id = {region_id: number for number, region_id in enumerate(ids)}
    new_numbers = np.array([0, *(number_of_id[match.id] if match else 0 for match in matches)], np.uint16)
    return Volume(new_numbers[label_indices(labels.data, label_ids)], labels.grid)
