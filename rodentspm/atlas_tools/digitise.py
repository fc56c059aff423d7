"""An atlas from the plates of a printed one (Nie et al. 2019, 2.4 and 2.5)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from rodentspm.atlas_tools.atlas_folder import write_atlas, write_space
from rodentspm.atlas_tools.plate_stack import complete_zero_depths, sample_plane, stack_planes
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.plates.plate import trace_plate
from rodentspm.plates.tables import Plate, Structure, read_plates, read_points
from rodentspm.population.atlas_space import as_template, register_atlas
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.registration.deformation import Deformation, frames_of
from rodentspm.registration.quality import report_quality
from rodentspm.reporting.plate_page import plate_card, write_plate_page
from rodentspm.sections.pictures.files import Picture
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.library import installing, require_free_name
from rodentspm.spaces.regions import PAIR, Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet, bundled_template
from rodentspm.spatial.segment import segment
from rodentspm.support.arguments import argument, arguments
from rodentspm.support.errors import InputError, quoted, require_between, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.workers import parallel_map

_VOXEL_SIZE = 1 / 160  # brain sizes: 0.05 mm in a mouse. Finer keeps smaller regions, and costs memory
_PIXEL_SIZES = (1e-4, 0.1)  # mm: outside these open bounds, the size was given in another unit
_SPACINGS = (0.0099, 1)  # mm: open bounds that allow 0.01. Finer planes would fill the memory
_SPANS = (0.1, 3)  # brain sizes from the first plate to the last: outside these, `ap` is not in mm
_USUAL_WIDTH = 1.35  # brain sizes: about that of a brain's widest section
_WIDTHS = (0.7, 2.2)  # brain sizes: the widest plate's. Outside these, the scale or the species is wrong
_ON_MIDLINE = 1e-4  # mm: the plane at x = 0 counts as left, despite rounding
_PSEUDO_GREY = 0.945  # the mean of the paper's random values for grey matter, 0.90 to 0.99


class _TracedPlate(NamedTuple):
    """One plate after tracing. See `plate_stack` for planes and their zero depths."""

    card: dict[str, Any]  # its picture and its faults, for the page
    plane: np.ndarray
    zero_depth: float


def digitise_atlas(
    plates: PathLike,
    points: PathLike,
    *,
    pixel_size: float,
    species: str,
    name: str,
    half: str | None = None,
    template: ImageLike | None = None,
    spacing: float | None = None,
    overwrite: bool = False,
) -> Atlas:
    """Install an atlas from pictures of a printed atlas's coronal plates.

    The plates are line drawings, dark on light, with the dorsal side up. Their grid and lettering are
    removed, their outlines are filled, and the regions' shapes are interpolated between them. The atlas's
    quality.html shows each plate with its unnamed and leaking regions.

    Parameters
    ----------
    plates
        A table with the columns `file` and `ap` (mm from bregma). A landmark's pixel (`column`, `row`) and
        its position in mm (`dv`, and `ml` if that is not 0) place a plate exactly.
    points
        A table with a point in each region of each plate: `file`, `column`, `row`, `name`, and optionally
        `acronym` and `tissue` (grey, white or csf).
    pixel_size
        The side of the pictures' pixels, in mm of brain.
    species
        "mouse" or "rat".
    name
        The name that `atlas=` will take.
    half
        "left" or "right": only this half of each picture is used, and mirrored.
    template
        A scan to become the atlas's template. By default it is the species' bundled template.
    spacing
        The distance between the finished atlas's coronal planes, in mm. By default its voxels are cubes.
    overwrite
        Replace an installed atlas of that name.

    Returns
    -------
    Atlas
        The installed atlas. Its left regions have odd ids, and its right ones even ids.

    References
    ----------
    The method is that of Nie et al. (2019, sections 2.4 and 2.5). Shapes are interpolated as by Raya and
    Udupa (1990).

    Examples
    --------
    Plates are drawn from the bundled mouse, one for each 2 mm, and digitised again.

    >>> import pathlib
    >>> import numpy as np
    >>> import rodentspm
    >>> from rodentspm.simulation.plates import draw_plates
    >>> regions = rodentspm.load_atlas().parcellation(["CH", "BS", "CB"])
    >>> plates, points = draw_plates(regions, pathlib.Path("book"), np.arange(-7, 5, 2), pixel_size=0.04)
    >>> atlas = rodentspm.digitise_atlas(
    ...     plates, points, pixel_size=0.04, species="mouse", name="my-plates", spacing=0.5
    ... )
    >>> place = atlas.where(-2, 0.5, -3.2)
    >>> place.region, place.hemisphere
    ('Cerebrum', 'left')
    """
    require_free_name(name, overwrite)
    require_between(f"{argument('pixel_size')}, in mm,", pixel_size, *_PIXEL_SIZES)
    if half is not None:
        require_choice(argument("half"), half, ("left", "right"))
    if spacing is not None:
        require_between(f"{argument('spacing')}, in mm,", spacing, *_SPACINGS)
    species_space = bundled_template(find_species(species).name)
    brain_size = species_space.mask.cube_side()
    voxel_size = round(_VOXEL_SIZE * brain_size, 2)

    with collected_warnings() as warnings:
        listed_plates = read_plates(Path(plates))
        structures = read_points(Path(points), listed_plates)
        ap = np.array([plate.ap for plate in listed_plates])
        _require_plausible_span(ap, brain_size, plates)
        structures.append(Structure("unnamed", "unnamed", "grey"))  # for the cells that hold no point

        traced = _trace_plates(listed_plates, structures, pixel_size, voxel_size, brain_size, half)
        planes = [plate.plane for plate in traced]
        cards = [plate.card for plate in traced]
        _require_plausible_width(planes, voxel_size, brain_size)
        _warn_of_faults(cards)

        landmark_depths = np.array([plate.zero_depth for plate in traced])
        zero_depths = complete_zero_depths(planes, ap, landmark_depths, voxel_size, species_space.mask)
        numbers = stack_planes(planes, ap, zero_depths, voxel_size, spacing or voxel_size)
        labels, tree = _split_into_sides(numbers, structures)
        atlas_template = _template_on_plates(numbers, structures, species_space, template)
        registration = register_atlas(atlas_template, species_space)

        if np.isfinite(landmark_depths).any():
            origin = "bregma, by the plates' landmarks"
        else:
            origin = "bregma, with its height from the species' space"
        with installing(name) as folder:
            space = write_space(folder, name, registration)
            write_atlas(
                folder,
                space,
                labels,
                tree,
                atlas_template.image,
                description=f"Digitised from {len(listed_plates)} plates",
                origin=origin,
                warnings=warnings,
            )
            write_plate_page(folder, name, cards, warnings)
    return load_atlas(name)


def _trace_plates(
    plates: list[Plate],
    structures: list[Structure],
    pixel_size: float,
    voxel_size: float,
    brain_size: float,
    half: str | None,
) -> list[_TracedPlate]:
    """Trace each plate, and sample it on the atlas's voxels. The last of the `structures` is the unnamed."""
    names = ["the outside", *(structure.name for structure in structures)]
    unnamed_number = len(structures)

    def trace(plate: Plate) -> _TracedPlate:
        grey, white = Picture(plate.path).read()
        drawing = trace_plate(plate, grey, white, pixel_size, brain_size, half)
        plane, zero_depth = sample_plane(drawing, unnamed_number, pixel_size, voxel_size, brain_size)
        return _TracedPlate(plate_card(plate, drawing, names), plane, zero_depth)

    return list(parallel_map(trace, plates, [plate.path.name for plate in plates], "Tracing"))


def _require_plausible_span(ap: np.ndarray, brain_size: float, table: PathLike) -> None:
    span = ap[-1] - ap[0]
    shortest, longest = _SPANS
    if not shortest < span / brain_size < longest:
        raise InputError(f"The plates in {table} span {span:g} mm. Give ap in mm from bregma.")


def _require_plausible_width(planes: Sequence[np.ndarray], voxel_size: float, brain_size: float) -> None:
    widths = [np.ptp(np.flatnonzero(plane.any(axis=1))) for plane in planes if plane.any()]
    width = voxel_size * max(widths, default=0)
    narrowest, widest = _WIDTHS
    if not narrowest < width / brain_size < widest:
        raise InputError(
            f"The widest plate measures {width:.3g} mm, where about {_USUAL_WIDTH * brain_size:.0f} is "
            f"expected. Check {arguments('pixel_size', 'species', 'half')}."
        )


def _warn_of_faults(cards: Sequence[dict[str, Any]]) -> None:
    """Name the plates that have unnamed or leaking regions."""
    faults = {"unnamed": "regions with no point", "leaks": "regions that leak into one another"}
    for fault, description in faults.items():
        names = [card["name"] for card in cards if card[fault]]
        if names:
            log.warning(
                "%d plates have %s, which the page shows: %s.", len(names), description, quoted(names)
            )


def _split_into_sides(numbers: Volume, structures: list[Structure]) -> tuple[Volume, RegionTree]:
    """Give each structure an odd id on the left and an even one on the right, and make the tree of regions.

    The midline plane counts as left.
    """
    is_left = numbers.grid.positions()[0] < _ON_MIDLINE
    labels = np.where(numbers.data > 0, 2 * numbers.data - is_left, 0).astype(np.uint16)
    drawn_numbers = set(np.unique(numbers.data).tolist())
    named_structures = structures[:-1]
    lost = [
        structure.name for number, structure in enumerate(named_structures, 1) if number not in drawn_numbers
    ]
    if lost:
        log.warning("These regions are smaller than the atlas's voxels, and are not drawn: %s.", quoted(lost))

    regions = []
    for number, structure in enumerate(structures, 1):
        if number not in drawn_numbers:
            continue
        pair = Region(-number, structure.acronym, structure.name, None, "", PAIR)
        regions.append(pair)
        for side, label in (("left", 2 * number - 1), ("right", 2 * number)):
            regions.append(Region(label, f"{pair.acronym} {side}", f"{pair.name} {side}", pair.id, "", side))
    return Volume(labels, numbers.grid), RegionTree(as_tree(regions, "the points"))


def _template_on_plates(
    numbers: Volume, structures: list[Structure], species_space: TemplateSet, scan: ImageLike | None
) -> TemplateSet:
    """Warp a `scan`, or else the species' template, into the plates' space by its grey matter."""
    if scan is None:
        source = species_space
        pose = np.eye(4)  # both are in stereotaxic coordinates
    else:
        source = _segmented_template(scan, species_space)
        pose = None
    pseudo_template = _pseudo_grey_matter(numbers, structures, species_space)
    log.info("Registering the template to the plates' grey matter.")
    field, quality = register_to_space(source, pseudo_template, "grey", pose)
    report_quality(quality, "the template to the plates")
    mask = pseudo_template.mask
    image = Volume(sample_at(source.image, field.positions) * mask.data, mask.grid)
    return replace(pseudo_template, image=image, tissues={})


def _segmented_template(scan: ImageLike, species_space: TemplateSet) -> TemplateSet:
    """Make a template, with a map of grey matter, of a scan's bias-corrected brain."""
    with TemporaryDirectory() as scratch:
        paths = segment(scan, species=species_space.frame.key, out=scratch)[0].paths
        scan_frame = frames_of(Deformation.load(paths["y"]))[0]
        corrected = open_image(paths["m"]).volume(scan_frame.scale)
        mask = open_image(paths["brainmask"]).volume(scan_frame.scale)
        grey = open_image(paths["c1"]).volume(scan_frame.scale)
    brain_mask = Volume(mask.data > 0, mask.grid)
    template = as_template(corrected, brain_mask, species_space.species, open_image(scan).label)
    return replace(template, tissues={"grey": grey})


def _pseudo_grey_matter(
    numbers: Volume, structures: list[Structure], species_space: TemplateSet
) -> TemplateSet:
    """Make a template whose image, and whose map of grey matter, show the plates' grey regions."""
    levels = [_PSEUDO_GREY if structure.tissue == "grey" else 0 for structure in structures]
    image = Volume(np.array([0, *levels], np.float32)[numbers.data], numbers.grid)
    mask = Volume(numbers.data > 0, numbers.grid)
    template = as_template(image, mask, species_space.species, "the plates")
    return replace(template, tissues={"grey": template.image}, sharp_tissues=True)
