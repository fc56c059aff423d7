"""Describing, merging and removing installed atlases."""

from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.atlas_tools.atlas_folder import PICTURE, write_atlas
from rodentspm.images.volume import Volume
from rodentspm.registration.quality import Quality
from rodentspm.spaces.atlas import Atlas, list_atlases, load_atlas, parts_of, record_of
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.library import installed, installing, require_free_name, uninstall, user_atlases
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import load_template_set, read_space
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.text_table import fold_text, read_text_table


def describe_atlas(atlas: Atlas) -> dict[str, Any]:
    """What is known of an atlas, as plain data."""
    (labels, tree), (folder, record), space = parts_of(atlas), record_of(atlas), read_space(atlas.space)
    facts = {
        "name": atlas.name,
        "species": atlas.species,
        "description": atlas.description,
        "space": atlas.space,
        "origin": record.get("origin", "bregma"),
        "labels": len(ids_in(labels.data)) - 1,
        "regions": len(tree.by_id),
        "voxel_size_mm": labels.grid.voxel_size.round(4).tolist(),
        "labelled_mm3": round(np.count_nonzero(labels.data) * labels.grid.voxel_volume, 1),
        "animals": record.get("animals"),
        "stages": [f"{stage} {score:.3f}" for stage, score in record.get("stages", {}).items()],
        "fit_to_species": space.get("to_species") and str(Quality(**space["to_species"])),
        "folder": str(folder),
        "picture": (folder / PICTURE).exists() and str(folder / PICTURE),
        "page": (folder / "quality.html").exists() and str(folder / "quality.html"),
        "warnings": record.get("warnings"),
    }
    return {name: value for name, value in facts.items() if value}


def remove_atlas(name: str) -> None:
    """Delete one of the user's atlases. Results in its space keep their tables, but can be named no more."""
    require_choice("atlas", name, installed("atlases"))
    folder = installed("atlases")[name]
    if folder.parent != user_atlases():
        raise InputError(f"{name} is a bundled atlas, and cannot be removed.")
    if merged := [
        one.name for one in list_atlases() if one.name != name and one.space.partition("#")[0] == name
    ]:
        raise InputError(
            f"The space of {name} is also that of {quoted(merged)}. Remove what was merged first."
        )
    uninstall(folder)


def merge_atlas(atlas: str, table: PathLike, *, name: str, overwrite: bool = False) -> Atlas:
    """Install a copy of an atlas, in the same space, in which regions are merged into the user's own.

    `table` has the columns `region`, an acronym or a name at any level, and `into`. Where two listed
    regions hold a label, the smaller decides. What is not listed stays as it is.
    """
    require_free_name(name, overwrite)
    if name == atlas:
        raise InputError(
            f"The merged atlas lies in the space of {atlas}, and cannot replace it. Choose another --name."
        )
    chosen = load_atlas(atlas)
    (labels, tree), wanted = parts_of(chosen), _read_merges(Path(table), parts_of(chosen)[1])
    ids, added = ids_in(labels.data), dict[tuple[str, str], Region]()
    new_ids, kept = ids.astype(np.int64), dict[int, Region]()
    root = tree.lineage(tree.by_id[int(ids[1])])[0]
    kept[root.id] = root
    for index, label in enumerate(ids[1:].tolist(), 1):
        lineage = tree.lineage(tree.by_id[label])
        if into := next((wanted[region] for region in reversed(lineage) if region in wanted), None):
            side = lineage[-1].side
            title = f"{into} {side}".strip()
            new_ids[index] = added.setdefault(
                (into, side), Region(max(tree.by_id) + 1 + len(added), title, title, root.id, "", side)
            ).id
        else:
            kept |= {region.id: region for region in lineage}
    own = {fold_text(into) for into, _ in added}
    # The user's name means her region, even if the atlas has one of that name too.
    rest = [
        region._replace(acronym=f"rest of {region.acronym}", name=f"rest of {region.name}")
        if own & {fold_text(region.name), fold_text(region.acronym)}
        else region
        for region in kept.values()
    ]
    merged = RegionTree(as_tree([*rest, *added.values()], str(table)))
    relabelled = Volume(
        new_ids.astype(np.min_scalar_type(new_ids.max()))[numbered(labels.data, ids)], labels.grid
    )
    with installing(name) as folder:
        write_atlas(
            folder,
            chosen.space,
            relabelled,
            merged,
            load_template_set(chosen.space).image,
            description=f"{atlas}, merged by {Path(table).name}",
            origin=record_of(chosen)[1].get("origin", "bregma"),
            outlines=list(dict.fromkeys(merged.named(region.id).acronym for region in added.values())),
        )
    return load_atlas(name)


def _read_merges(path: Path, tree: RegionTree) -> dict[Region, str]:
    table = read_text_table(path, ["region", "into"])
    wanted = dict[Region, str]()
    spellings = dict[str, str]()
    for row, text, into in zip(
        table.rows,
        *(table.filled(table.rows, table.column(title)) for title in ("region", "into")),
        strict=True,
    ):
        into = spellings.setdefault(fold_text(into), " ".join(into.split()))
        try:
            region = tree.find(text)
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from error
        if wanted.setdefault(region, into) != into:
            raise InputError(
                f"{table.place(row)} puts {region} into '{into}', and an earlier row into "
                f"'{wanted[region]}'. Remove one."
            )
    return wanted
