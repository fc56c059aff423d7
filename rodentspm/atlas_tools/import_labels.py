"""Importing a label image, its template and its lookup table as an atlas."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.atlas_tools.install import (
    Bregma,
    brain_under,
    install_labels,
    named_tree,
)
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid, scaling, transform_points
from rodentspm.images.header_scale import BrainSize, measure_size, study_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import coarsened, resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import Atlas
from rodentspm.spaces.label_images import cropped_to_labels, ids_in, numbered, read_labels
from rodentspm.spaces.library import BUNDLED, require_free_name
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

WAXHOLM = "waxholm"
_WAXHOLM_SHAPE, _WAXHOLM_BREGMA = (512, 1024, 512), (246, 653, 440)
_MOST_TEMPLATE_VOXELS = 12e6


def import_atlas(
    labels: ImageLike,
    table: PathLike | None = None,
    *,
    template: ImageLike,
    species: str,
    name: str,
    bregma: Bregma = None,
    sides_from: str | None = None,
    age: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> Atlas:
    """Install an atlas in the user's data folder, and register it to the species' space.

    Parameters
    ----------
    labels, template
        The label image, and the brain or head that it was drawn on, in one space. Their grids may differ.
    table
        The lookup table. The Waxholm v4 rat's is bundled: give "waxholm", or nothing.
    species
        "mouse" or "rat".
    name
        What `atlas=` will take.
    bregma
        Its (x, y, z) in the header's coordinates, "origin" (the default), or "estimate" from the species'
        space.
    sides_from
        Where the table and the header disagree on left and right: "table" mirrors the images, and "midline"
        goes by the header.
    age, scale
        As for `normalise`.
    overwrite
        Replace an atlas of that name.
    """
    require_free_name(name, overwrite)
    kind = find_species(species).at_age(age)
    label_file = open_image(labels)
    template_file = open_image(template)
    waxholm = table is None or ((table == WAXHOLM or table == Path(WAXHOLM)) and not Path(WAXHOLM).exists())
    with collected_warnings() as warnings:
        regions = (
            list(RegionTree.load(BUNDLED / "atlases/waxholm-v4/regions.tsv").by_id.values())
            if waxholm
            else read_lookup_table(Path(table or ""))
        )
        drawn = cropped_to_labels(read_labels(label_file, (region.id for region in regions)))
        if table is None:
            _require_waxholm(drawn, regions, kind, label_file.label)
        if waxholm and bregma is None and label_file.grid.shape == _WAXHOLM_SHAPE:
            bregma = transform_points(label_file.grid.affine, np.array(_WAXHOLM_BREGMA)).tolist()
        source = "the Waxholm v4 table" if waxholm else str(table)
        tree = named_tree(ids_in(drawn.data), regions, label_file.label, source)
        brain, drawn, scale = _in_millimetres(template_file, drawn, tree, kind, scale, label_file.label)
        if not isinstance(bregma, str | None):
            if np.shape(bregma) != (3,) or not np.isfinite(bregma).all():
                raise InputError(
                    f"--bregma takes X,Y,Z in the header's coordinates, origin or estimate, not {bregma}."
                )
            bregma = np.divide(bregma, scale).tolist()
        return install_labels(
            name,
            brain,
            drawn,
            tree,
            f"Imported from {Path(label_file.label).name}",
            warnings,
            bregma,
            sides_from,
        )


def _in_millimetres(
    file: ImageFile, labels: Volume, tree: RegionTree, kind: Species, scale: float | None, label: str
) -> tuple[TemplateSet, Volume, float]:
    """The template's brain and the labels in true mm, and their header scale."""
    image = coarsened(file.volume(), _MOST_TEMPLATE_VOXELS)
    foreground = find_foreground(image.data, file.label)
    tissue = np.abs(image.data - foreground.background) > 0.1 * foreground.level
    _require_overlap(labels, Volume(tissue, image.grid), tree, label, file.label)
    # The labels' volume tells the scale better than that of a head.
    size = BrainSize(label, np.count_nonzero(labels.data) * labels.grid.voxel_volume, (0.8, 1.0))
    if not size.scales(kind.brain_volume):
        size = measure_size(file, image.data, image.grid)
    given, scale = scale, study_scale([size], kind.brain_volume, f"a {kind.name}", scale)
    if (
        given is None
        and (volume := np.count_nonzero(labels.data) * labels.grid.voxel_volume / scale**3)
        > 1.15 * kind.brain_volume[1]
    ):
        raise InputError(
            f"The labels in {label} fill {volume:,.0f} mm3, more than any {kind.name}'s brain. Check "
            "--species, or give --scale."
        )
    image, labels = (Volume(one.data, one.grid.scaled(1 / scale)) for one in (image, labels))
    return brain_under(image, labels, kind, file.label), labels, scale


def _require_overlap(labels: Volume, tissue: Volume, tree: RegionTree, label: str, template: str) -> None:
    ids = ids_in(labels.data)
    near = Volume(ndimage.binary_fill_holes(ndimage.binary_dilation(tissue.data, iterations=2)), tissue.grid)
    step = max(1, int(np.cbrt(labels.data.size / _MOST_TEMPLATE_VOXELS)))
    sample = numbered(labels.data[::step, ::step, ::step], ids)
    on = resample(near, Grid(sample.shape, labels.grid.affine @ scaling(step)), "nearest").data
    sizes, within = (np.bincount(part, minlength=len(ids))[1:] for part in (sample.ravel(), sample[on]))
    names = quoted(tree.by_id[number].name for number in ids[1:][within < 0.5 * sizes].tolist())
    if within.sum() < 0.7 * sizes.sum():
        raise InputError(
            f"Only {within.sum() / sizes.sum():.0%} of the labels in {label} lie on the template "
            f"{template}. These miss it most: {names}. The two need one space and one header scale."
        )
    if names:
        log.warning("These labels lie mostly outside the template %s: %s.", template, names)


def _require_waxholm(labels: Volume, regions: list[Region], kind: Species, label: str) -> None:
    """Other atlases' ids are among Waxholm's too, and would get its names."""
    drawn, own = set(ids_in(labels.data)[1:].tolist()), {region.id for region in regions if region.id < 1000}
    if kind.name != "rat" or len(drawn & own) < 0.9 * len(drawn | own):
        raise InputError(
            f"The labels in {label} are not those of the Waxholm rat v4, the one atlas that needs no table. "
            "Give its lookup table."
        )
