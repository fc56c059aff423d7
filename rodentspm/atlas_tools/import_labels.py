"""Importing a label image, its template and its lookup table as an atlas."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.atlas_tools.install import Bregma, install_labels, named_tree, template_brain
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid, scaling, transform_points
from rodentspm.images.header_scale import BrainSize, measure_size, study_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import average_over_blocks, resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import Atlas
from rodentspm.spaces.label_images import cropped_to_labels, distinct_ids, label_indices, read_labels
from rodentspm.spaces.library import BUNDLED, require_free_name
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

WAXHOLM = "waxholm"  # stands for the bundled lookup table of the Waxholm rat v4
_WAXHOLM_SHAPE = (512, 1024, 512)  # voxels of its published grid
_WAXHOLM_BREGMA = (246, 653, 440)  # the voxel of bregma on that grid: second-hand, and not checked
_WAXHOLM_GROUPS = 1000  # from this id up, its regions only group others, and are never drawn
_LEAST_WAXHOLM_OVERLAP = 0.9  # of all the ids that are drawn or are Waxholm's: the share that must be both

_MOST_VOXELS = 12e6  # a template, or the labels that are checked against it, are thinned to save memory
_FAINTEST_TISSUE = 0.1  # of the foreground's level: dark tissue still counts as lying under a label
_TISSUE_MARGIN = 2  # voxels by which a label may overhang the template's tissue
_LEAST_ON_TEMPLATE = 0.7  # of all labelled voxels: with fewer on the template, the two are in other spaces
_LABELLED_SHARE = (0.8, 1.0)  # of a brain's volume, that the labels of a whole-brain atlas fill
_MOST_LABELLED = 1.15  # of the species' largest brain: allows for labels that are drawn generously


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
    r"""Install a label image as an atlas in the user's data folder, and register it to the species' space.

    Parameters
    ----------
    labels
        The label image.
    table
        The lookup table that names the labels. That of the Waxholm rat v4 is bundled: give "waxholm", or
        nothing.
    template
        The brain or head that the labels were drawn on. It lies in their space, but its grid may differ.
    species
        "mouse" or "rat".
    name
        The name that `atlas=` will take.
    bregma
        Bregma's (x, y, z) in the header's coordinates; or "origin", the default, if the header's origin is
        bregma; or "estimate", to take it from the species' space.
    sides_from
        What to do where the table and the header disagree on left and right: "table" mirrors the images,
        and "midline" goes by the header. By default such an atlas is refused.
    age
        The animal's age in days after birth, so that a pup passes the check of its size. By default it is
        an adult.
    scale
        Header units to a true millimetre, such as 10. By default it is detected.
    overwrite
        Replace an installed atlas of that name.

    Returns
    -------
    Atlas
        The installed atlas.

    Examples
    --------
    A simulated brain serves as the template, with labels for its front and its back.

    >>> import pathlib
    >>> import nibabel as nib
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> mouse = MouseSimulator(seed=0, voxel_size=0.4).scan()
    >>> x, y, z = mouse.truth
    >>> halves = (mouse.image.get_fdata() > 0) * (1 + (y < -2))
    >>> nib.save(nib.Nifti1Image(halves.astype("uint8"), mouse.image.affine), "labels.nii")
    >>> _ = pathlib.Path("names.txt").write_text("1 Front\n2 Back\n")
    >>> atlas = rodentspm.import_atlas(
    ...     "labels.nii", "names.txt", template=mouse.image, species="mouse", name="halves", bregma="estimate"
    ... )
    >>> place = atlas.where(-2, 0.5, -3.2)
    >>> place.region, place.hemisphere
    ('Front', 'left')
    """
    require_free_name(name, overwrite)
    aged_species = find_species(species).at_age(age)
    label_file = open_image(labels)
    template_file = open_image(template)
    is_waxholm = _means_waxholm(table)
    with collected_warnings() as warnings:
        if is_waxholm:
            regions = list(RegionTree.load(BUNDLED / "atlases/waxholm-v4/regions.tsv").by_id.values())
            table_name = "the Waxholm v4 table"
        else:
            regions = read_lookup_table(Path(table or ""))
            table_name = str(table)
        label_image = cropped_to_labels(read_labels(label_file, (region.id for region in regions)))
        if table is None:
            _require_waxholm(label_image, regions, aged_species, label_file.label)
        if is_waxholm and bregma is None and label_file.grid.shape == _WAXHOLM_SHAPE:
            bregma = transform_points(label_file.grid.affine, np.array(_WAXHOLM_BREGMA)).tolist()
        tree = named_tree(distinct_ids(label_image.data), regions, label_file.label, table_name)
        brain, label_image, scale = _in_millimetres(
            template_file, label_image, tree, aged_species, scale, label_file.label
        )
        description = f"Imported from {Path(label_file.label).name}"
        return install_labels(
            name, brain, label_image, tree, description, warnings, _bregma_in_mm(bregma, scale), sides_from
        )


def _means_waxholm(table: PathLike | None) -> bool:
    """Tell whether the bundled Waxholm table is meant. A real file called "waxholm" goes first."""
    if table is None:
        return True
    return table in (WAXHOLM, Path(WAXHOLM)) and not Path(WAXHOLM).exists()


def _bregma_in_mm(bregma: Bregma, scale: float) -> Bregma:
    """Check a bregma that is given as a point, and turn its header units into true mm."""
    if isinstance(bregma, str | None):
        return bregma
    if np.shape(bregma) != (3,) or not np.isfinite(bregma).all():
        raise InputError(
            f"{argument('bregma')} takes X,Y,Z in the header's coordinates, origin or estimate, not {bregma}."
        )
    return np.divide(bregma, scale).tolist()


def _in_millimetres(
    template_file: ImageFile,
    labels: Volume,
    tree: RegionTree,
    species: Species,
    given_scale: float | None,
    labels_name: str,
) -> tuple[TemplateSet, Volume, float]:
    """Return the template's brain and the labels in true mm, and their header units to a millimetre."""
    image = average_over_blocks(template_file.volume(), _MOST_VOXELS)
    foreground = find_foreground(image.data, template_file.label)
    tissue = np.abs(image.data - foreground.background) > _FAINTEST_TISSUE * foreground.level
    _require_overlap(labels, Volume(tissue, image.grid), tree, labels_name, template_file.label)

    # The labels' volume tells the scale better than that of a head, unless they cover only some regions.
    labelled_volume = np.count_nonzero(labels.data) * labels.grid.voxel_volume
    size = BrainSize(labels_name, labelled_volume, _LABELLED_SHARE)
    if not size.scales(species.brain_volume):
        size = measure_size(template_file, image.data, image.grid)
    scale = study_scale([size], species.brain_volume, f"a {species.name}", given_scale)
    labelled_mm3 = labelled_volume / scale**3
    if given_scale is None and labelled_mm3 > _MOST_LABELLED * species.brain_volume[1]:
        raise InputError(
            f"The labels in {labels_name} fill {labelled_mm3:,.0f} mm3, more than any {species.name}'s "
            f"brain. Check {argument('species')}, or give {argument('scale')}."
        )

    image = Volume(image.data, image.grid.scaled(1 / scale))
    labels = Volume(labels.data, labels.grid.scaled(1 / scale))
    return template_brain(image, labels, species, template_file.label), labels, scale


def _require_overlap(
    labels: Volume, tissue: Volume, tree: RegionTree, labels_name: str, template_name: str
) -> None:
    """Refuse labels that mostly miss the template's `tissue`, and warn of single labels that do."""
    ids = distinct_ids(labels.data)
    step = max(1, int(np.cbrt(labels.data.size / _MOST_VOXELS)))
    numbers = label_indices(labels.data[::step, ::step, ::step], ids)
    thinned_grid = Grid(numbers.shape, labels.grid.affine @ scaling(step))
    near_tissue = ndimage.binary_fill_holes(ndimage.binary_dilation(tissue.data, iterations=_TISSUE_MARGIN))
    on_template = resample(Volume(near_tissue, tissue.grid), thinned_grid, "nearest").data

    sizes = np.bincount(numbers.ravel(), minlength=len(ids))[1:]
    sizes_on_template = np.bincount(numbers[on_template], minlength=len(ids))[1:]
    mostly_outside = ids[1:][sizes_on_template < 0.5 * sizes]
    names = quoted(tree.by_id[label].name for label in mostly_outside.tolist())
    if sizes_on_template.sum() < _LEAST_ON_TEMPLATE * sizes.sum():
        raise InputError(
            f"Only {sizes_on_template.sum() / sizes.sum():.0%} of the labels in {labels_name} lie on the "
            f"template {template_name}. These miss it most: {names}. The two need one space and one header "
            "scale."
        )
    if names:
        log.warning("These labels lie mostly outside the template %s: %s.", template_name, names)


def _require_waxholm(labels: Volume, regions: list[Region], species: Species, labels_name: str) -> None:
    """Refuse labels that are not Waxholm's: other atlases' ids are among its own, and would get its names."""
    drawn_ids = set(distinct_ids(labels.data)[1:].tolist())
    waxholm_ids = {region.id for region in regions if region.id < _WAXHOLM_GROUPS}
    ids_differ = len(drawn_ids & waxholm_ids) < _LEAST_WAXHOLM_OVERLAP * len(drawn_ids | waxholm_ids)
    if species.name != "rat" or ids_differ:
        raise InputError(
            f"The labels in {labels_name} are not those of the Waxholm rat v4, the one atlas that needs no "
            "table. Give its lookup table."
        )
