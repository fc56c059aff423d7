"""Installing a template and its labels: their regions, their sides and their origin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from rodentspm.atlas_tools.atlas_folder import write_atlas, write_space
from rodentspm.atlas_tools.sides import find_wrong_sides, with_checked_sides
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling, transform_points, translation
from rodentspm.images.resampling import resample
from rodentspm.images.species import Species
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.population.atlas_space import AtlasRegistration, as_template, register_atlas
from rodentspm.registration.pose import right_angle_turns, rotation_degrees
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.library import installing
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import NEAR_BREGMA, TemplateSet, bundled_template
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.notices import log

# Bregma's (x, y, z), "origin" or None for the header's origin, or "estimate" from the species' space.
Bregma = str | Sequence[float] | None

_MOST_TILT = 15  # degrees from the species' space: with more, coordinates are far from a flat skull's
_REGIONS_SHOWN = 3  # examples of regions on the wrong side are enough for a message
_LARGEST_BRAIN = 1.3  # of the labels' volume: a foreground up to this size is a brain, and no head
_LEAST_LABELLED = 0.8  # of the species' smallest brain: labels that fill more cover a whole brain
_CLOSING = 3  # voxels: fills the unlabelled gaps between regions, such as ventricles and tracts


class _Coordinates(NamedTuple):
    """An atlas's final coordinates."""

    matrix: np.ndarray  # rigid, from the header's coordinates
    origin: str  # in words
    caution: str | None  # what every result in these coordinates should say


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
    """Register a template's `brain` to its species' space, and install it with its `labels` as an atlas.

    The images and `bregma` are in true mm. The `description` and the `warnings` go into the atlas's record.
    See `import_atlas` for the other arguments.
    """
    assert brain.species
    if sides_from is not None:
        require_choice(argument("sides_from"), sides_from, ("table", "midline"))
    if isinstance(bregma, str):
        require_choice(argument("bregma"), bregma, ("origin", "estimate"))
    log.info("Registering the template to the %s space.", brain.species.name)
    registration = register_atlas(brain, bundled_template(brain.species.name))

    wrong_sides = find_wrong_sides(registration, labels, tree)
    if wrong_sides.are_most and sides_from is None:
        examples = quoted(region.name for region in wrong_sides.regions[:_REGIONS_SHOWN])
        raise InputError(
            f"The labels lie on the side opposite to their names, as do {examples}: the header is mirrored, "
            f"or the table is. Give {argument('sides_from', 'table')} to mirror the images, or "
            f"{argument('sides_from', 'midline')} to go by the header."
        )
    if wrong_sides.are_most and sides_from == "table":
        log.warning("The images are mirrored, so that the labels lie on the sides that the table gives.")
        mirror = _left_right_mirror(registration)
        registration = register_atlas(registration.moved(mirror).template, registration.species_space)
        labels = labels.moved(mirror)
        if not isinstance(bregma, str | None):
            bregma = transform_points(mirror, np.array(bregma)).tolist()
    tree = with_checked_sides(registration, labels, tree, by_midline=sides_from == "midline")

    coordinates = _stereotaxic_coordinates(registration, bregma)
    registration = registration.moved(coordinates.matrix)
    with installing(name) as folder:
        space = write_space(folder, name, registration, coordinates.caution)
        write_atlas(
            folder,
            space,
            labels.moved(coordinates.matrix),
            tree,
            registration.template.image,
            description=description,
            origin=coordinates.origin,
            warnings=warnings,
        )
    return load_atlas(name)


def named_tree(ids: np.ndarray, regions: Sequence[Region], image_name: str, table_name: str) -> RegionTree:
    """Make a tree of a lookup table's `regions`, and add a region for each id that the table lacks.

    `ids` are those in the label image, with 0 first. The two names are for messages. A table that lacks most
    of the ids is refused.
    """
    label_count = len(ids) - 1
    missing = np.setdiff1d(ids[1:], [region.id for region in regions]).tolist()
    if len(missing) > label_count / 2:
        raise InputError(
            f"{table_name} lacks {len(missing)} of the {label_count} labels in {image_name}: "
            f"{quoted(missing)}. Check that the two belong together."
        )
    if missing:
        log.warning(
            "%s lacks the labels %s of %s. They are named as in 'label %d'.",
            table_name,
            quoted(missing),
            image_name,
            missing[0],
        )
    return RegionTree(as_tree([*regions, *unnamed_regions(missing)], table_name))


def unnamed_regions(ids: Sequence[int]) -> list[Region]:
    """Make regions that are called by their ids, as in "label 7"."""
    return [Region(label, f"label {label}", f"label {label}", None, "") for label in ids]


def template_brain(image: Volume, labels: Volume, species: Species, image_name: str) -> TemplateSet:
    """Find the brain in an atlas's template `image`.

    That is all of an image that is already extracted. In a head, it is what the `labels` cover, if they cover
    a whole brain. Otherwise the brain is extracted from the head.
    """
    foreground = find_foreground(image.data, image_name)
    labelled = resample(labels, image.grid, "nearest").data > 0
    labelled_volume = np.count_nonzero(labelled) * image.grid.voxel_volume
    foreground_volume = np.count_nonzero(foreground.mask) * image.grid.voxel_volume
    smallest_brain, largest_brain = species.brain_volume

    if foreground.stripped and foreground_volume < max(_LARGEST_BRAIN * labelled_volume, largest_brain):
        mask = foreground.mask | (labelled & (image.data != 0))
        return as_template(image, Volume(mask, image.grid), species, image_name)
    if labelled_volume > _LEAST_LABELLED * smallest_brain:
        unpadded = (slice(_CLOSING, -_CLOSING),) * 3
        mask = ndimage.binary_closing(np.pad(labelled, _CLOSING), iterations=_CLOSING)[unpadded]
        return as_template(image, Volume(mask, image.grid), species, image_name)
    extracted = open_template(species.name, make_image(image.data, image.grid), 1.0)
    return as_template(extracted.image, extracted.mask, species, image_name)


def _left_right_mirror(registration: AtlasRegistration) -> np.ndarray:
    """Return the matrix that reverses whichever axis of the header runs from the animal's left to right."""
    left_to_right = registration.rigid_matrix[:3, 0]
    signs = np.ones(3)
    signs[np.abs(left_to_right).argmax()] = -1
    return scaling(signs)


def _stereotaxic_coordinates(registration: AtlasRegistration, bregma: Bregma) -> _Coordinates:
    """Turn an atlas upright by right angles, which resamples nothing, and put its origin at `bregma`."""
    rotation = registration.rigid_matrix[:3, :3]
    nearest_turn = max(right_angle_turns(), key=lambda turn: np.sum(turn * rotation))
    to_upright = from_matvec(nearest_turn.T)
    if rotation_degrees(to_upright):
        log.warning(
            "The template does not lie as its header claims, and is turned by %.0f degrees.",
            rotation_degrees(to_upright),
        )
    upright = registration.moved(to_upright)

    if bregma == "estimate":
        origin = np.r_[upright.midline, upright.bregma[1:]]
        origin_in_words = "bregma, as estimated from the species' space"
    elif isinstance(bregma, str | None):
        origin = np.zeros(3)
        origin_in_words = "the header's origin, taken as bregma"
    else:
        origin = transform_points(to_upright, np.array(bregma))
        origin_in_words = "bregma, as given"
    log.info("Coordinates are from %s.", origin_in_words)

    caution = _caution_about(upright, origin)
    if caution:
        log.warning("%s", caution)
    return _Coordinates(translation(-origin) @ to_upright, origin_in_words, caution)


def _caution_about(upright: AtlasRegistration, origin: np.ndarray) -> str | None:
    """Word a caution if an atlas's `origin` lies far from bregma, or its axes are far from a flat skull's."""
    doubts = []
    distance = np.linalg.norm(upright.bregma - origin)
    if distance > NEAR_BREGMA * upright.brain_size:
        doubts.append(
            f"start {distance:.1f} mm from where bregma seems to lie (import it with "
            f"{argument('bregma', ('X', 'Y', 'Z'))} or {argument('bregma', 'estimate')})"
        )
    tilt = rotation_degrees(upright.rigid_matrix)
    if tilt > _MOST_TILT:
        doubts.append(f"are tilted by {tilt:.0f} degrees from a flat skull")
    return f"The coordinates of this atlas {' and '.join(doubts)}." if doubts else None
