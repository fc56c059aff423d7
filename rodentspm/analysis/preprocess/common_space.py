"""The space in which a study's scans are compared: its grid, brain, mask and atlas."""

from dataclasses import dataclass, replace

import numpy as np

from rodentspm.analysis.settings import Settings
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import guess_species_and_scale, measure_size
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.species import find_species
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.atlas import Atlas, atlas_of_space, load_atlas, missing_atlas
from rodentspm.spaces.library import installed
from rodentspm.spaces.masks import OTHER_SCALE, mask_in_frame
from rodentspm.spaces.template_set import TemplateSet, load_template_set
from rodentspm.spatial.inputs.given_template import open_tracer_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import AnatomicalReference, Scan
from rodentspm.stats.model.scaling import global_voxels
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_LEAST_OVERLAP = 0.5
_SMALLEST_BRAIN = 0.1  # of the tissue in a head


@dataclass(frozen=True, eq=False)
class CommonSpace:
    """A grid in true millimetres, and what is known on it.

    `brain` is the whole brain and `mask` the user's choice; either may be missing. `scan_scale` is the
    header scale of the scans, and `frame.scale` that of the results.
    """

    grid: Grid
    frame: Frame
    scan_scale: float
    template: TemplateSet | None
    atlas: Atlas | None
    brain: np.ndarray | None
    mask: np.ndarray | None


def find_common_space(
    scans: list[Scan], leaders: list[Scan], settings: Settings
) -> tuple[CommonSpace, list[Scan]]:
    """The template's space or, for scans that are normalised already, their own; and the scans, located."""
    template: TemplateSet | None
    if settings.normalised:
        name = named_space([scan.file for scan in scans], settings.atlas)
        atlas = atlas_of_space(name, settings.atlas)
        template = known_template(name)
        scale = _scale_as_normalised(scans, settings, template)
        frame, grid = Frame(name, name or "the scans' own", scale), scans[0].file.grid.scaled(1 / scale)
    else:
        template, scans, scale = _template_and_scans(scans, leaders, settings)
        grid = template.output_grid([scan.file.grid.spacing / scale for scan in scans], settings.voxel_size)
        frame, atlas = template.frame, atlas_of_space(template.frame.key, settings.atlas)
    brain = template.mask_on(grid) if template else None
    if template and settings.normalised:
        file = scans[0].file
        foreground = find_foreground(file.values(), file.label)
        require_on_brain(Volume(foreground.mask | (not foreground.stripped), grid), file.label, template)
    if atlas is None:
        (log.warning if frame.key in installed("templates") else log.info)("%s", missing_atlas(frame.key))
    mask = None if settings.mask is None else _read_mask(settings.mask, grid, frame, brain)
    if brain is None and mask is not None and settings.scaling != "none":
        brain = _brain_around(mask, scans[0])
    return CommonSpace(grid, frame, scale, template, atlas, brain, mask), scans


def _template_and_scans(
    scans: list[Scan], leaders: list[Scan], settings: Settings
) -> tuple[TemplateSet, list[Scan], float]:
    """What to register to, the scans with all that their registration needs, and their header scale."""
    if settings.by_tracer and settings.template is not None:
        template = open_tracer_template(settings.template, settings.species, settings.scale)
        return (
            template,
            scans,
            settings.scale or _scale_beside(scans, open_image(settings.template), template.frame.scale),
        )
    template = settings.open_template()
    if not leaders:
        return template, *locate_brains(scans, template, settings.scale, tracer=settings.by_tracer)
    leaders, their_scale = locate_brains(leaders, template, settings.scale)
    scale = _scale_beside(scans, leaders[0].file, their_scale)
    pairs = zip(scans, leaders, strict=True)
    led = [
        replace(
            scan,
            digest=scan.digest + one.digest,
            anatomical_reference=AnatomicalReference(one, their_scale, scale),
        )
        for scan, one in pairs
    ]
    return template, led, scale


def _scale_beside(scans: list[Scan], other: ImageFile, its_scale: float) -> float:
    """The header scale of scans that show the same head as `other`: its own, unless their sizes
    are far apart.
    """
    size = np.cbrt(measure_size(other, other.values()).volume) / its_scale
    ratios = [np.cbrt(scan.size.volume) / size for scan in scans]
    scale = min(
        (its_scale, 1.0, 10.0),
        key=lambda one: abs(np.log(np.median(ratios) / one)) - 0.7 * (one == its_scale),
    )
    odd = [
        scan.file.label
        for scan, ratio in zip(scans, ratios, strict=True)
        if not 1 / OTHER_SCALE < ratio / scale < OTHER_SCALE
    ]
    if odd:
        raise InputError(
            f"The size of {quoted(odd)} does not fit that of {other.label}. Give all one header scale."
        )
    if scale != its_scale:
        log.warning("The scans are taken to have a header scale of x%g, unlike %s.", scale, other.label)
    return scale


def known_template(space: str | None) -> TemplateSet | None:
    """The template set of a space, if it is an installed one. Its caution is given."""
    template = load_template_set(space) if space and space in installed("templates") else None
    if template and template.caution:
        log.warning("%s", template.caution)
    return template


def named_space(files: list[ImageFile], atlas: str | None) -> str | None:
    """The space that all the images carry, or that of the atlas which the user names."""
    carried = {file.space: file.label for file in files}
    if atlas:
        carried.pop(None, None)
        if not carried.keys() & installed("templates").keys():  # into any known space, an atlas is carried
            carried.setdefault(load_atlas(atlas).space, f"--atlas {atlas}")
    if len(carried.keys() - {None}) > 1:
        found = "; ".join(f"{label} is in '{name}'" for name, label in carried.items() if name)
        raise InputError(f"The scans must be in one space, but {found}. Normalise them all to one template.")
    if len(carried) > 1:
        log.warning(
            "%s does not name its space, as others do. Name it with --atlas.", quoted([carried[None]])
        )
        return None
    return next(iter(carried))


def _scale_as_normalised(scans: list[Scan], settings: Settings, template: TemplateSet | None) -> float:
    """Statistics never refuse on size: what fits no species is taken as true millimetres."""
    if settings.scale is not None:
        return settings.scale
    species = find_species(settings.species) if settings.species else None
    species = template.species if template else species
    found, scale = guess_species_and_scale([scans[0].size], species)
    if found is None:
        log.warning("The scans' size suggests no header scale, so lengths are taken as true millimetres.")
    return scale


def require_on_brain(tissue: Volume, label: str, template: TemplateSet) -> None:
    """Refuse images that plainly do not lie in the space they are said to, whose names would be wrong."""
    shown, grid, brain = tissue.data, tissue.grid, template.mask_on(tissue.grid)
    ours = np.count_nonzero(shown) * grid.voxel_volume
    whole = np.count_nonzero(template.mask.data) * template.mask.grid.voxel_volume
    if np.count_nonzero(shown & brain) * grid.voxel_volume < _LEAST_OVERLAP * min(ours, whole):
        raise InputError(
            f"{label} does not lie on the brain of the space '{template.frame.label}', whose coordinates "
            "they must have. Check --scale, register the scans first, or leave out --atlas to do without "
            "names."
        )


def _brain_around(mask: np.ndarray, scan: Scan) -> np.ndarray | None:
    """A scan's extracted brain, if the mask is only a region of it and so no basis for globals."""
    values = scan.file.values()
    foreground = find_foreground(values, scan.file.label)
    tissue = foreground.mask if foreground.stripped else global_voxels(values)
    share = np.count_nonzero(mask & tissue) / (np.count_nonzero(tissue) or 1)
    if foreground.stripped and share < _LEAST_OVERLAP:
        log.warning("The mask covers %.0f%% of the brain, so globals are taken over all of it.", 100 * share)
        return foreground.mask
    if share < _SMALLEST_BRAIN:
        log.warning(
            "Globals are taken inside the mask, which covers %.0f%% of the tissue. Unless that is the whole "
            "brain, scaling cancels an effect there and can reverse it: use a brain mask or --scaling none.",
            100 * share,
        )
    return None


def _read_mask(image: ImageLike, grid: Grid, frame: Frame, brain: np.ndarray | None) -> np.ndarray:
    file = open_image(image)
    own = mask_in_frame(file, frame, grid)
    mask = resample(own, grid, "nearest").data
    reach = np.ones(grid.shape, bool) if brain is None else brain
    smaller = min(np.count_nonzero(own.data) * own.grid.voxel_volume / grid.voxel_volume, reach.sum())
    if (mask & reach).sum() <= _LEAST_OVERLAP * smaller:
        raise InputError(
            f"The mask {file.label} is empty, or lies mostly outside the brain. It must be in the space of "
            f"the results ({frame.label}), with the same header scale."
        )
    return mask
