"""A new brain's own labels: matched to an atlas's regions, and leading its warp to that (Lee et al. 2005)."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.atlas_tools.labelled_scans import labels_in_mm
from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.engine import deform
from rodentspm.registration.models.label_term import LabelTerm, as_maps, share_maps
from rodentspm.registration.warp import Warp
from rodentspm.spaces.atlas import Atlas, parts_of
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.support.text_table import fold_text


@dataclass(frozen=True, eq=False)
class OwnLabels:
    """The scan's `own` labels and the `atlas`'s, each merged up to the regions that both have, as numbers
    among those `ids`.
    """

    own: Volume
    atlas: Volume
    ids: np.ndarray


def read_own_labels(file: ImageFile, scale: float, table: PathLike | None, atlas: Atlas) -> OwnLabels:
    """With a `table`, each label becomes the nearest region above it whose name the atlas has.

    Without one, the ids are the atlas's.
    """
    theirs, tree = parts_of(atlas)
    regions = read_lookup_table(Path(table)) if table else list(tree.by_id.values())
    labels = labels_in_mm(file, scale, regions)
    own = RegionTree(as_tree(regions, str(table))) if table else tree
    ours, drawn = ids_in(labels.data), ids_in(theirs.data)
    lineages = [tree.lineage(tree.by_id[label])[::-1] for label in drawn[1:].tolist()]
    present = {
        region for lineage in lineages for region in lineage if region.parent is not None or len(lineage) == 1
    }
    by_name = {
        (fold_text(word), _side(region)): region
        for region in present
        for one in (tree.named(region.id), region)
        for word in (one.name, one.acronym)
    }

    def counterpart(label: int) -> Region | None:
        lineage = own.lineage(own.by_id[label])[::-1] if label in own.by_id else []
        if not table:
            return next((region for region in lineage if region in present), None)
        side = next(filter(None, map(_side, lineage)), "")
        keys = [
            (fold_text(word), one)
            for region in lineage
            for word in (region.name, region.acronym)
            for one in (side, "")
        ]
        return next((by_name[key] for key in keys if key in by_name), None)

    found = [counterpart(label) for label in ours[1:].tolist()]
    lost = [
        own.by_id[label].name if label in own.by_id else label
        for label, region in zip(ours[1:].tolist(), found, strict=True)
        if not region
    ]
    if len(lost) > (len(found) - 1 if table else 0.1 * len(found)):
        raise InputError(
            f"The labels {quoted(lost)} of {file.label} are not the atlas's. Give their lookup table with "
            "--table, with the atlas's names in it."
        )
    if lost:
        log.warning(
            "These labels of %s are none of the atlas's, nor a part of one, and are left out: %s.",
            file.label,
            quoted(lost),
        )
    ids = [0, *sorted({region.id for region in found if region})]
    numbers = {label: number for number, label in enumerate(ids)}
    merged = [
        next((numbers[region.id] for region in lineage if region.id in numbers), 0) for lineage in lineages
    ]
    return OwnLabels(
        Volume(
            np.array([0, *(numbers[region.id] if region else 0 for region in found)], np.uint16)[
                numbered(labels.data, ours)
            ],
            labels.grid,
        ),
        Volume(np.array([0, *merged], np.uint16)[numbered(theirs.data, drawn)], theirs.grid),
        np.array(ids),
    )


def guided_warp(moving: Brain, fixed: Brain, start: Warp, labels: OwnLabels, chosen: Collection[int]) -> Warp:
    """Go on from `start` by the intensities, and by the regions whose ids are `chosen`."""
    used = np.isin(labels.ids, list(chosen))
    if not used.any():
        raise InputError(
            "The scan's labels hold none of the regions of --guided-by. Name some that they have, or 'all'."
        )
    maps = share_maps(labels.atlas.data, used)
    return deform(
        moving, fixed, start, labels=LabelTerm(as_maps(labels.own, maps), as_maps(labels.atlas, maps))
    )


def _side(region: Region) -> str:
    return region.side if region.side in ("left", "right") else ""
