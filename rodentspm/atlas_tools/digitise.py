"""An atlas from the plates of a printed one (Nie et al. 2019, 2.4 and 2.5)."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

from rodentspm.atlas_tools.atlas_folder import write_atlas, write_space
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.images.resampling import sample_at
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.plates.filling import OUTSIDE, UNNAMED
from rodentspm.plates.plate import Drawing, trace_plate
from rodentspm.plates.shapes import interpolate_shapes, steps_between
from rodentspm.plates.tables import Plate, Structure, read_plates, read_points
from rodentspm.population.atlas_space import as_template, tie_atlas
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.registration.deformation import Deformation, frames_of
from rodentspm.registration.quality import report_quality
from rodentspm.reporting.plate_page import plate_card, write_plate_page
from rodentspm.sections.pictures.files import Picture
from rodentspm.spaces.atlas import Atlas, load_atlas
from rodentspm.spaces.hierarchy import as_tree
from rodentspm.spaces.library import installing, require_free_name
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.heads import bundled_template
from rodentspm.spatial.segment import segment
from rodentspm.support.errors import InputError, quoted, require_between, require_choice
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.workers import parallel_map

_VOXEL, _DRIFT = 1 / 160, 0.08  # of the brain's size
_WIDTHS = (0.7, 2.2)  # of the widest plate, in brain sizes
_GREY = 0.945  # the mean of the paper's random values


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
    """Install an atlas from pictures of coronal plates, with the dorsal side up (Nie et al. 2019).

    Parameters
    ----------
    plates
        A table with the columns `file` and `ap` (mm from bregma). A landmark's pixel (`column`, `row`) and
        its position (`dv`, and `ml` if that is not 0) place a plate exactly.
    points
        A table with a point in each region of each plate: `file`, `column`, `row`, `name`, and optionally
        `acronym` and `tissue` (grey, white or csf).
    pixel_size
        Of the pictures, in mm of brain.
    half
        "left" or "right": only this half of each picture is used, and mirrored.
    template
        A scan to become the atlas's template. By default the species' own.
    spacing
        Between the finished atlas's planes, in mm. By default its voxels are cubes.
    species, name, overwrite
        As for `import_atlas`.
    """
    require_free_name(name, overwrite)
    require_between("--pixel-size, in mm,", pixel_size, 1e-4, 0.1)
    if half is not None:
        require_choice("--half", half, ("left", "right"))
    if spacing is not None:
        require_between("--spacing, in mm,", spacing, 0.0099, 1)
    space = bundled_template(find_species(species).name)
    size = space.mask.cube_side()
    voxel = round(_VOXEL * size, 2)
    with collected_warnings() as warnings:
        listed = read_plates(Path(plates))
        structures = read_points(Path(points), listed)
        if not 0.1 < (listed[-1].ap - listed[0].ap) / size < 3:
            raise InputError(
                f"The plates in {plates} span {listed[-1].ap - listed[0].ap:g} mm. Give ap in mm from bregma."
            )
        structures.append(Structure("unnamed", "unnamed", "grey"))
        names = ["the outside", *(one.name for one in structures)]

        def trace(plate: Plate) -> tuple[dict, np.ndarray, float]:
            grey, white = Picture(plate.path).read()
            drawing = trace_plate(plate, grey, white, pixel_size, size, half)
            return plate_card(plate, drawing, names), *_plane(
                drawing, len(structures), pixel_size, voxel, size
            )

        cards, planes, tops = map(
            list,
            zip(*parallel_map(trace, listed, [plate.path.name for plate in listed], "Tracing"), strict=True),
        )
        width = voxel * max(
            np.ptp(np.flatnonzero(plane.any(axis=1))) if plane.any() else 0 for plane in planes
        )
        if not _WIDTHS[0] < width / size < _WIDTHS[1]:
            raise InputError(
                f"The widest plate measures {width:.3g} mm, where about {1.35 * size:.0f} is expected. "
                "Check --pixel-size, --species and --half."
            )
        for fault, words in (
            ("unnamed", "regions with no point"),
            ("leaks", "regions that leak into one another"),
        ):
            if faulty := [card["name"] for card in cards if card[fault]]:
                log.warning(
                    "%d plates have %s, which the page shows: %s.", len(faulty), words, quoted(faulty)
                )

        numbers = _volume(planes, listed, np.array(tops), voxel, spacing or voxel, space, size)
        labels, tree = _with_sides(numbers, structures)
        tie = tie_atlas(_template(numbers, structures, space, template), space)
        with installing(name) as folder:
            key = write_space(folder, name, tie)
            origin = (
                "bregma, by the plates' landmarks"
                if np.isfinite(tops).any()
                else "bregma, with its height from the species' space"
            )
            write_atlas(
                folder,
                key,
                labels,
                tree,
                tie.template.image,
                description=f"Digitised from {len(listed)} plates",
                origin=origin,
                warnings=warnings,
            )
            write_plate_page(folder, name, cards, warnings)
    return load_atlas(name)


def _plane(
    drawing: Drawing, unnamed: int, pixel_size: float, voxel: float, size: float
) -> tuple[np.ndarray, float]:
    """The regions on voxels (x, down), centred on the midline; and how far down DV 0 lies (mm), or NaN."""
    reach, step = round(1.2 * size / voxel), voxel / pixel_size
    first = (drawing.zero_row or 0) % step - step
    across, down = np.meshgrid(
        np.arange(-reach, reach + 1), np.arange(round(1.4 * size / voxel)), indexing="ij"
    )
    plane = ndimage.map_coordinates(
        drawing.filled.numbers, [first + step * down, drawing.midline + step * across], order=0, cval=OUTSIDE
    )
    top = np.nan if drawing.zero_row is None else (drawing.zero_row - first) * pixel_size
    return np.where(plane == UNNAMED, unnamed, plane).astype(np.int16), top


def _volume(
    planes: list[np.ndarray],
    plates: list[Plate],
    tops: np.ndarray,
    voxel: float,
    spacing: float,
    space: TemplateSet,
    size: float,
) -> Volume:
    """`tops` are how far DV 0 lies below each plane's first row (mm), or NaN with no landmark."""
    along, known = np.array([plate.ap for plate in plates]), np.isfinite(tops)
    if not known.all():
        chained = np.cumsum(steps_between(planes)) * voxel
        if known.any():
            tops = chained + np.interp(along, along[known], (tops - chained)[known])
        else:
            log.warning(
                "No plate has a landmark, so their heights follow their neighbours and the species' space."
            )
            (_, y, z), inside = space.mask.grid.positions(), space.mask.data
            levels, areas = y[0, :, 0], inside.sum(axis=(0, 2))
            usual = np.interp(
                along, levels[areas > 0], (z * inside).sum(axis=(0, 2))[areas > 0] / areas[areas > 0]
            )
            own = np.array([voxel * np.nonzero(plane)[1].mean() if plane.any() else 0 for plane in planes])
            weights = np.exp(-0.5 * ((along[:, None] - along) / (_DRIFT * size)) ** 2) * [
                np.count_nonzero(plane) + 1e-9 for plane in planes
            ]
            tops = chained + weights @ (own + usual - chained) / weights.sum(axis=1)
    highest = np.ceil(tops.max() / voxel) + 1
    placed = [
        ndimage.shift(plane, (0, highest - top / voxel), order=0)[:, ::-1]
        for plane, top in zip(planes, tops, strict=True)
    ]
    wanted = spacing * np.arange(np.round(along[0] / spacing), np.round(along[-1] / spacing) + 1)
    corner = np.array([0.5 - len(placed[0]) / 2, wanted[0] / spacing, highest + 1 - placed[0].shape[1]])
    values = interpolate_shapes(placed, along, wanted)
    return Volume(
        values, Grid(values.shape, scaling(np.array([voxel, spacing, voxel])) @ translation(corner))
    ).without_blank_faces()


def _with_sides(numbers: Volume, structures: list[Structure]) -> tuple[Volume, RegionTree]:
    """Odd ids on the left and even ones on the right. The midline plane counts as left."""
    left = numbers.grid.positions()[0] < 1e-4
    labels = np.where(numbers.data > 0, 2 * numbers.data - left, 0).astype(np.uint16)
    drawn = set(np.unique(numbers.data).tolist())
    if lost := [one.name for number, one in enumerate(structures[:-1], 1) if number not in drawn]:
        log.warning("These regions are smaller than the atlas's voxels, and are not drawn: %s.", quoted(lost))
    regions = []
    for number, one in enumerate(structures, 1):
        if number in drawn:
            regions.append(Region(-number, one.acronym, one.name, None, "", "both"))
            regions += [
                Region(2 * number - odd, f"{one.acronym} {side}", f"{one.name} {side}", -number, "", side)
                for odd, side in ((1, "left"), (0, "right"))
            ]
    return Volume(labels, numbers.grid), RegionTree(as_tree(regions, "the points"))


def _template(
    numbers: Volume, structures: list[Structure], space: TemplateSet, image: ImageLike | None
) -> TemplateSet:
    """A template in the plates' space: its grey matter is registered to the atlas's grey regions."""
    own = space
    if image is not None:
        with TemporaryDirectory() as scratch:
            paths = segment(image, species=space.frame.key, out=scratch)[0].paths
            scale = frames_of(Deformation.load(paths["y"]))[0].scale
            corrected, mask, grey = (
                open_image(paths[prefix]).volume(scale) for prefix in ("m", "brainmask", "c1")
            )
        own = replace(
            as_template(corrected, Volume(mask.data > 0, mask.grid), space.species, open_image(image).label),
            tissues={"grey": grey},
        )
    pseudo = Volume(
        np.array([0, *(_GREY * (one.tissue == "grey") for one in structures)], np.float32)[numbers.data],
        numbers.grid,
    )
    drawn = as_template(pseudo, Volume(numbers.data > 0, numbers.grid), space.species, "the plates")
    drawn = replace(drawn, tissues={"grey": drawn.image}, sharp_tissues=True)
    log.info("Registering the template to the plates' grey matter.")
    field, quality = register_to_space(own, drawn, "grey", np.eye(4) if image is None else None)
    report_quality(quality, "the template to the plates")
    return replace(
        drawn,
        image=Volume(sample_at(own.image, field.positions) * drawn.mask.data, drawn.mask.grid),
        tissues={},
    )
