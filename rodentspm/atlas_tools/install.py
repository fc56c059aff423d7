"""Installing a template and its labels: their regions, their sides and their origin."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from rodentspm.atlas_tools.atlas_folder import write_atlas, write_space
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling, transform_points, translation
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.population.atlas_space import Tie, as_template, tie_atlas
from rodentspm.registration.pose import right_angle_turns, rotation_degrees
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.label_images import ids_in, sizes_and_centres
from rodentspm.spaces.library import installing
from rodentspm.spaces.regions import ONE_SIDED, Region, RegionTree
from rodentspm.spaces.template_set import NEAR_BREGMA, TemplateSet
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import bundled_template
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.notices import log

_MOST_TILT = 15  # degrees
Bregma = str | Sequence[float] | None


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
    tie = tie_atlas(brain, bundled_template(brain.species.name))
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
        tie, labels = tie_atlas(tie.moved(mirror).template, tie.space), labels.moved(mirror)
        bregma = (
            bregma if isinstance(bregma, str | None) else transform_points(mirror, np.array(bregma)).tolist()
        )
    tree = checked_sides(tie, labels, tree, by_midline=sides_from == "midline")

    matrix, origin, caution = _stereotaxic(tie, bregma)
    tie, labels = tie.moved(matrix), labels.moved(matrix)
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


def _on_the_wrong_side(tie: Tie, labels: Volume, tree: RegionTree) -> tuple[list[Region], bool]:
    """The regions whose side belies their name, and whether most are."""
    ids = ids_in(labels.data)
    across = transform_points(np.linalg.inv(tie.turn), sizes_and_centres(labels, ids)[1])[1:, 0]
    signs = np.array(
        [{"left": -1, "right": 1}.get(tree.by_id[number].side, 0) for number in ids[1:].tolist()]
    )
    lateral = signs * across / (ONE_SIDED * tie.size)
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
        point = np.r_[upright.midline, upright.bregma[1:]]
        origin = "bregma, as estimated from the species' space"
    elif isinstance(bregma, str | None):
        point, origin = np.zeros(3), "the header's origin, taken as bregma"
    else:
        point, origin = transform_points(turn, np.array(bregma)), "bregma, as given"
    log.info("Coordinates are from %s.", origin)
    doubts = []
    if (distance := np.linalg.norm(upright.bregma - point)) > NEAR_BREGMA * tie.size:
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
