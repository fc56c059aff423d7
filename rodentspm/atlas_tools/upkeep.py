"""Describing, merging and removing installed atlases."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rodentspm.atlas_tools.atlas_folder import PICTURE, write_atlas
from rodentspm.images.volume import Volume
from rodentspm.registration.quality import Quality
from rodentspm.spaces.atlas import Atlas, folder_and_record, labels_and_tree, list_atlases, load_atlas
from rodentspm.spaces.everyday_names import find_meaning
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import distinct_ids, label_indices
from rodentspm.spaces.library import installed, installing, require_free_name, uninstall, user_atlases
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import load_template_set, read_space
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.text_table import fold_text, read_text_table


def describe_atlas(atlas: Atlas) -> dict[str, Any]:
    """Collect what is known of an atlas as plain data, leaving out what does not apply to it."""
    labels, tree = labels_and_tree(atlas)
    folder, record = folder_and_record(atlas)
    scores = read_space(atlas.space).get("to_species")
    picture = folder / PICTURE
    page = folder / "quality.html"
    facts = {
        "name": atlas.name,
        "species": atlas.species,
        "description": atlas.description,
        "space": atlas.space,
        "origin": record.get("origin", "bregma"),
        "labels": len(distinct_ids(labels.data)) - 1,
        "regions": len(tree.by_id),
        "voxel_size_mm": labels.grid.voxel_size.round(4).tolist(),
        "labelled_mm3": round(np.count_nonzero(labels.data) * labels.grid.voxel_volume, 1),
        "animals": record.get("animals"),
        "stages": [f"{stage} {dice:.3f}" for stage, dice in record.get("stages", {}).items()],
        "fit_to_species": str(Quality(**scores)) if scores else None,
        "folder": str(folder),
        "picture": str(picture) if picture.exists() else None,
        "page": str(page) if page.exists() else None,
        "warnings": record.get("warnings"),
    }
    return {name: value for name, value in facts.items() if value}


def remove_atlas(name: str) -> None:
    r"""Delete one of the user's atlases.

    Results in its space keep their tables, but their clusters can no longer be named. A bundled atlas cannot
    be removed, and neither can one whose space a merged atlas shares.

    Parameters
    ----------
    name
        The name of the atlas.

    Returns
    -------
    None

    Examples
    --------
    >>> import pathlib
    >>> import rodentspm
    >>> _ = pathlib.Path("merge.csv").write_text("region,into\nCP,Deep\n")
    >>> atlas = rodentspm.merge_atlas("allen-mouse", "merge.csv", name="trial")
    >>> rodentspm.remove_atlas("trial")
    >>> rodentspm.load_atlas("trial")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    rodentspm.support.errors.InputError: There is no atlas 'trial'...
    """
    folders = installed("atlases")
    require_choice("atlas", name, folders)
    if folders[name].parent != user_atlases():
        raise InputError(f"{name} is a bundled atlas, and cannot be removed.")
    # The key of an atlas's space is NAME#DIGEST.
    merged_from_it = [
        other.name for other in list_atlases() if other.name != name and other.space.partition("#")[0] == name
    ]
    if merged_from_it:
        raise InputError(
            f"The space of {name} is also that of {quoted(merged_from_it)}. Remove what was merged first."
        )
    uninstall(folders[name])


def merge_atlas(atlas: str, table: PathLike, *, name: str, overwrite: bool = False) -> Atlas:
    r"""Install a copy of an atlas, in the same space, in which regions are merged into the user's own.

    Parameters
    ----------
    atlas
        The name of an installed atlas.
    table
        A table with the columns `region`, an acronym or a name at any level of the hierarchy, and `into`,
        the name of the new region. Where two listed regions hold a label, the smaller decides. What is not
        listed stays as it is.
    name
        The name that `atlas=` will take for the copy.
    overwrite
        Replace an installed atlas of that name.

    Returns
    -------
    Atlas
        The installed copy.

    Examples
    --------
    >>> import pathlib
    >>> import rodentspm
    >>> _ = pathlib.Path("merge.csv").write_text("region,into\nCP,Deep nuclei\nThalamus,Deep nuclei\n")
    >>> merged = rodentspm.merge_atlas("allen-mouse", "merge.csv", name="coarse")
    >>> merged.where(-2, 0.5, -3.2).region, merged.where(1, -1.8, -3.5).region
    ('Deep nuclei', 'Deep nuclei')
    """
    require_free_name(name, overwrite)
    if name == atlas:
        raise InputError(
            f"The merged atlas lies in the space of {atlas}, and cannot replace it. Choose another "
            f"{argument('name')}."
        )
    source = load_atlas(atlas)
    labels, tree = labels_and_tree(source)
    _, record = folder_and_record(source)
    ids = distinct_ids(labels.data)
    merge = _merge_regions(ids, tree, _read_merges(Path(table), tree))

    merged_tree = RegionTree(as_tree([*merge.kept_regions, *merge.new_regions], str(table)))
    new_ids = merge.new_ids.astype(np.min_scalar_type(merge.new_ids.max()))
    merged_labels = Volume(new_ids[label_indices(labels.data, ids)], labels.grid)
    # The left and the right half of a new region share one outline.
    outlines = list(dict.fromkeys(merged_tree.named(region.id).acronym for region in merge.new_regions))
    with installing(name) as folder:
        write_atlas(
            folder,
            source.space,
            merged_labels,
            merged_tree,
            load_template_set(source.space).image,
            description=f"{atlas}, merged by {Path(table).name}",
            origin=record.get("origin", "bregma"),
            outlines=outlines,
        )
    return load_atlas(name)


class _Merge(NamedTuple):
    """What becomes of an atlas's regions in a merged copy."""

    new_ids: np.ndarray  # for each id in the label image, with the background first
    kept_regions: list[Region]  # those that still hold a label
    new_regions: list[Region]  # the user's, one for each side


def _merge_regions(ids: np.ndarray, tree: RegionTree, new_name_of: dict[Region, str]) -> _Merge:
    """Send each of the label `ids` to the new region of the smallest listed region that holds it, if any."""
    root = tree.lineage(tree.by_id[int(ids[1])])[0]
    first_free_id = max(tree.by_id) + 1
    new_ids = ids.astype(np.int64)
    kept_by_id = {root.id: root}
    new_regions: dict[tuple[str, str], Region] = {}  # by name and side
    for index, label in enumerate(ids[1:].tolist(), 1):
        lineage = tree.lineage(tree.by_id[label])
        new_name = next((new_name_of[region] for region in reversed(lineage) if region in new_name_of), None)
        if not new_name:
            kept_by_id |= {region.id: region for region in lineage}
            continue
        side = tree.by_id[label].side
        if (new_name, side) not in new_regions:
            title = f"{new_name} {side}".strip()
            new_regions[new_name, side] = Region(
                first_free_id + len(new_regions), title, title, root.id, "", side
            )
        new_ids[index] = new_regions[new_name, side].id

    new_names = {fold_text(new_name) for new_name, _ in new_regions}
    kept_regions = [_without_name_clash(region, new_names) for region in kept_by_id.values()]
    return _Merge(new_ids, kept_regions, list(new_regions.values()))


def _without_name_clash(region: Region, new_names: set[str]) -> Region:
    """Call a region "rest of ..." if one of the user's has its name, so that the name means the user's."""
    if new_names & {fold_text(region.name), fold_text(region.acronym)}:
        return region._replace(acronym=f"rest of {region.acronym}", name=f"rest of {region.name}")
    return region


def _read_merges(path: Path, tree: RegionTree) -> dict[Region, str]:
    """Read the name of the new region that each listed region goes into.

    Names that differ only in letter case or spacing are one, spelt as where it first appears.
    """
    table = read_text_table(path, ["region", "into"])
    listed_names = table.filled(table.rows, table.column("region"))
    typed_names = table.filled(table.rows, table.column("into"))
    new_name_of: dict[Region, str] = {}
    spellings: dict[str, str] = {}
    for row, listed_name, typed_name in zip(table.rows, listed_names, typed_names, strict=True):
        new_name = spellings.setdefault(fold_text(typed_name), " ".join(typed_name.split()))
        try:
            parts = find_meaning(tree, listed_name).parts
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from error
        for region in parts:
            earlier_name = new_name_of.setdefault(region, new_name)
            if earlier_name != new_name:
                raise InputError(
                    f"{table.place(row)} puts {region} into '{new_name}', and an earlier row into "
                    f"'{earlier_name}'. Remove one."
                )
    return new_name_of
