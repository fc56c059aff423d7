"""A new brain's own labels: merged up to an atlas's, and leading its warp to that (Lee et al. 2005)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.engine import deform
from rodentspm.registration.label_term import LabelTerm, as_maps, share_maps
from rodentspm.registration.warp import Warp
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log
from rodentspm.support.text_table import plain
from rodentspm.workflows.labelled_scans import labels_in_mm


def read_own_labels(
    file: ImageFile, scale: float, table: PathLike | None, tree: RegionTree, ids: np.ndarray
) -> Volume:
    """The labels as numbers among the atlas's `ids`.

    With a `table` of their own, each becomes the nearest region above it whose name the atlas draws.
    """
    regions = read_lookup_table(Path(table)) if table else list(tree.by_id.values())
    labels, own = (
        labels_in_mm(file, scale, regions),
        RegionTree(as_tree(regions, str(table))) if table else tree,
    )
    drawn, found = ids_in(labels.data), {}
    by_name = {
        (plain(word), tree.by_id[label].side): number
        for number, label in enumerate(ids[1:].tolist(), 1)
        for region in (tree.named(label), tree.by_id[label])
        for word in (region.name, region.acronym)
    }
    for label in drawn[1:].tolist():
        lineage = own.lineage(own.by_id[label])[::-1] if label in own.by_id else []
        if table:
            side = next((region.side for region in lineage if region.side in ("left", "right")), "")
            keys = [
                (plain(word), one)
                for region in lineage
                for word in (region.name, region.acronym)
                for one in (side, "")
            ]
            found[label] = next((by_name[key] for key in keys if key in by_name), 0)
        else:
            found[label] = next(
                (int(np.searchsorted(ids, region.id)) for region in lineage if region.id in ids), 0
            )
    lost = [
        own.by_id[label].name if label in own.by_id else label
        for label, number in found.items()
        if not number
    ]
    if len(lost) == len(found):
        raise InputError(
            f"No label of {file.label} is one of the atlas's. Give their lookup table with --table, with "
            "the atlas's names in it."
        )
    if lost:
        log.warning(
            "These labels of %s are none of the atlas's, nor a part of one, and are left out: %s.",
            file.label,
            quoted(lost),
        )
    return Volume(np.array([0, *found.values()], np.uint16)[numbered(labels.data, drawn)], labels.grid)


def guided_warp(
    moving: Brain, fixed: Brain, start: Warp, own: Volume, atlas: Volume, chosen: Sequence[int]
) -> Warp:
    """Go on from `start` by the intensities and the `chosen` label numbers that both have."""
    used = np.zeros(max(own.data.max(), atlas.data.max()) + 1, bool)
    used[np.intersect1d(np.intersect1d(ids_in(own.data), ids_in(atlas.data)), chosen).astype(int)] = True
    if not used.any():
        raise InputError(
            "The scan's labels hold none of the regions of --guided-by. Name some that they have, or 'all'."
        )
    maps = share_maps(atlas.data, used)
    return deform(moving, fixed, start, labels=LabelTerm(as_maps(own, maps), as_maps(atlas, maps)))
