"""Importing a label image, its template and its lookup table as an atlas."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.header_scale import Size, measure, study_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import coarsened, resample
from rodentspm.images.species import Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.population.atlas_space import Tie, as_template, moved, tie_atlas
from rodentspm.registration.pose import right_angle_turns, rotation_degrees
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import cropped_to_labels, ids_in, numbered, read_labels, sizes_and_centres
from rodentspm.spaces.library import BUNDLED, installing, require_free_name
from rodentspm.spaces.lookup_tables import read_lookup_table
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.workflows.atlas_folder import write_atlas, write_space
from rodentspm.workflows.given_template import open_template
from rodentspm.workflows.heads import bundled

WAXHOLM = "waxholm"
_WAXHOLM_SHAPE, _WAXHOLM_BREGMA = (512, 1024, 512), (246, 653, 440)
_MOST_TEMPLATE_VOXELS = 12e6
_NEAR_BREGMA, _ONE_SIDED = 0.15, 0.03  # of the brain's size
_MOST_TILT = 15  # degrees

Bregma = str | Sequence[float] | None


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
    kind, label_file, template_file = (
        find_species(species).at_age(age),
        open_image(labels),
        open_image(template),
    )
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


def install_labels(
    name: str,
    brain: TemplateSet,
    labels: Volume,
    tree: RegionTree,
    description: str,
    warnings: list[str],
    bregma: Bregma = None,
    sides_from: str | None = None,
) -> Atlas:
    """Tie a template and its labels, in true mm, to the species' space, and install them."""
    assert brain.species
    if sides_from is not None:
        require_choice("--sides-from", sides_from, ("table", "midline"))
    if isinstance(bregma, str):
        require_choice("--bregma", bregma, ("origin", "estimate"))
    log.info("Registering the template to the %s space.", brain.species.name)
    tie = tie_atlas(brain, bundled(brain.species.name))
    wrong, mirrored = _on_the_wrong_side(tie, labels, tree)
    if mirrored and sides_from is None:
        raise InputError(
            "The labels lie on the side opposite to their names, as do "
            f"{quoted(region.name for region in wrong[:3])}: the header is mirrored, or the table is. Give "
            "--sides-from table to mirror the images, or --sides-from midline to go by the header."
        )
    if mirrored and sides_from == "table":
        across = np.abs(tie.turn[:3, 0]).argmax()
        mirror = scaling(1 - 2.0 * (np.arange(3) == across))
        log.warning("The images are mirrored, so that the labels lie on the sides that the table gives.")
        tie, labels = tie_atlas(tie.moved(mirror).template, tie.space), moved(labels, mirror)
        bregma = (
            bregma if isinstance(bregma, str | None) else transform_points(mirror, np.array(bregma)).tolist()
        )
    tree = checked_sides(tie, labels, tree, by_midline=sides_from == "midline")

    matrix, origin, caution = _stereotaxic(tie, bregma)
    tie, labels = tie.moved(matrix), moved(labels, matrix)
    with installing(name) as folder:
        key = write_space(folder, name, tie, caution)
        write_atlas(
            folder,
            key,
            labels,
            tree,
            tie.template.image,
            description=description,
            origin=origin,
            warnings=warnings,
        )
    return load_atlas(name)


def checked_sides(tie: Tie, labels: Volume, tree: RegionTree, *, by_midline: bool = False) -> RegionTree:
    """The regions, with no side for those that lie opposite to their names, or for any if it goes
    `by_midline`.
    """
    if wrong := _on_the_wrong_side(tie, labels, tree)[0]:
        log.warning(
            "%s lie on the side opposite to their names. The midline gives their sides.",
            quoted(region.name for region in wrong),
        )
    return RegionTree(
        one._replace(side="") if one in wrong or (by_midline and one.side in ("left", "right")) else one
        for one in tree.by_id.values()
    )


def named_tree(ids: np.ndarray, regions: Sequence[Region], label: str, source: str) -> RegionTree:
    """The table's regions as a tree, with one for each of the drawn `ids` (0 first) that it lacks."""
    missing = np.setdiff1d(ids[1:], [region.id for region in regions]).tolist()
    if len(missing) > len(ids[1:]) / 2:
        raise InputError(
            f"{source} lacks {len(missing)} of the {len(ids) - 1} labels in {label}: {quoted(missing)}. "
            "Check that the two belong together."
        )
    if missing:
        log.warning(
            "%s lacks the labels %s of %s. They are named as in 'label %d'.",
            source,
            quoted(missing),
            label,
            missing[0],
        )
    return RegionTree(as_tree([*regions, *unnamed_regions(missing)], source))


def unnamed_regions(ids: Sequence[int]) -> list[Region]:
    """Regions that are called by their ids."""
    return [Region(number, f"label {number}", f"label {number}", None, "") for number in ids]


def brain_under(image: Volume, labels: Volume, kind: Species, label: str) -> TemplateSet:
    """A template's brain: all of an extracted one, else what the labels cover, else that in the head."""
    from scipy import ndimage

    foreground, covered = find_foreground(image.data, label), resample(labels, image.grid, "nearest").data > 0
    volume, own = (np.count_nonzero(mask) * image.grid.voxel_volume for mask in (covered, foreground.mask))
    if foreground.stripped and own < max(1.3 * volume, kind.brain_volume[1]):
        return as_template(
            image, Volume(foreground.mask | (covered & (image.data != 0)), image.grid), kind, label
        )
    if volume > 0.8 * kind.brain_volume[0]:
        closed = ndimage.binary_closing(np.pad(covered, 3), iterations=3)[3:-3, 3:-3, 3:-3]
        return as_template(image, Volume(closed, image.grid), kind, label)
    found = open_template(kind.name, make_image(image.data, image.grid), 1.0)
    return as_template(found.image, found.mask, kind, label)


def _in_millimetres(
    file: ImageFile, labels: Volume, tree: RegionTree, kind: Species, scale: float | None, label: str
) -> tuple[TemplateSet, Volume, float]:
    """The template's brain and the labels in true mm, and their header scale."""
    image = coarsened(file.volume(), _MOST_TEMPLATE_VOXELS)
    foreground = find_foreground(image.data, file.label)
    tissue = np.abs(image.data - foreground.background) > 0.1 * foreground.level
    _require_overlap(labels, Volume(tissue, image.grid), tree, label, file.label)
    # The labels' volume tells the scale better than that of a head.
    size = Size(label, np.count_nonzero(labels.data) * labels.grid.voxel_volume, (0.8, 1.0))
    if not size.scales(kind.brain_volume):
        size = measure(file, image.data, image.grid)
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
    from scipy import ndimage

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


def _on_the_wrong_side(tie: Tie, labels: Volume, tree: RegionTree) -> tuple[list[Region], bool]:
    """The regions whose side belies their name, and whether most are."""
    ids = ids_in(labels.data)
    across = transform_points(np.linalg.inv(tie.turn), sizes_and_centres(labels, ids)[1])[1:, 0]
    signs = np.array(
        [{"left": -1, "right": 1}.get(tree.by_id[number].side, 0) for number in ids[1:].tolist()]
    )
    lateral = signs * across / (_ONE_SIDED * tie.size)
    return [tree.by_id[number] for number in ids[1:][lateral < -1].tolist()], bool(
        np.sum(lateral < -1) > np.sum(lateral > 1)
    )


def _stereotaxic(tie: Tie, bregma: Bregma) -> tuple[np.ndarray, str, str | None]:
    """The matrix to the atlas's final coordinates, their origin in words, and any caution about it."""
    turn = from_matvec(max(right_angle_turns(), key=lambda one: np.sum(one * tie.turn[:3, :3])).T)
    if rotation_degrees(turn):
        log.warning(
            "The template does not lie as its header claims, and is turned by %.0f degrees.",
            rotation_degrees(turn),
        )
    upright = tie.moved(turn)
    if bregma == "estimate":
        point, origin = (
            np.r_[upright.midline, upright.bregma[1:]],
            "bregma, as estimated from the species' space",
        )
    elif isinstance(bregma, str | None):
        point, origin = np.zeros(3), "the header's origin, taken as bregma"
    else:
        point, origin = transform_points(turn, np.array(bregma)), "bregma, as given"
    log.info("Coordinates are from %s.", origin)
    doubts = []
    if (distance := np.linalg.norm(upright.bregma - point)) > _NEAR_BREGMA * tie.size:
        doubts.append(
            f"start {distance:.1f} mm from where bregma seems to lie (import it with --bregma X,Y,Z or "
            "--bregma estimate)"
        )
    if (tilt := rotation_degrees(upright.turn)) > _MOST_TILT:
        doubts.append(f"are tilted by {tilt:.0f} degrees from a flat skull")
    caution = f"The coordinates of this atlas {' and '.join(doubts)}." if doubts else None
    if caution:
        log.warning("%s", caution)
    return translation(-point) @ turn, origin, caution
