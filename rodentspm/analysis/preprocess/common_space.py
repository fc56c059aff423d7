"""The space in which a study's scans are compared: its grid, brain, mask and atlas."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rodentspm.analysis.settings import Settings
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import guess_species_and_scale, measure_size
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.species import find_species
from rodentspm.images.volume import Frame, Volume
from rodentspm.spaces.atlas import Atlas, atlas_of_space, explain_missing_atlas, load_atlas
from rodentspm.spaces.library import installed
from rodentspm.spaces.masks import OTHER_SCALE_RATIO, mask_in_frame
from rodentspm.spaces.template_set import TemplateSet, load_template_set
from rodentspm.spatial.inputs.given_template import open_tracer_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import AnatomicalReference, Scan
from rodentspm.stats.model.scaling import global_voxels
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_LEAST_OVERLAP = 0.5  # a share of the smaller of two masks; with less, they are not in one space
_SMALLEST_BRAIN = 0.1  # a share of the tissue in a head; a mask that is smaller is hardly the whole brain
_SAME_SCALE_BONUS = 0.7  # a log ratio of lengths: another scale must fit twice as well as the known one


@dataclass(frozen=True, eq=False)
class CommonSpace:
    """A grid in true millimetres, and what is known on it.

    Attributes
    ----------
    grid, frame
        The results' grid, and the name and the header scale under which results are written.
    scan_scale
        The scans' header units to a millimetre.
    template, atlas
        Those of the space, if it has them.
    brain, mask
        The whole brain (X, Y, Z) if it is known, and the user's mask if one is given.
    """

    grid: Grid
    frame: Frame
    scan_scale: float
    template: TemplateSet | None
    atlas: Atlas | None
    brain: np.ndarray | None
    mask: np.ndarray | None

    @property
    def has_mask(self) -> bool:
        """Whether a brain mask or the user's mask limits the analysis."""
        return self.brain is not None or self.mask is not None

    @cached_property
    def global_mask(self) -> np.ndarray:
        """Where globals are taken: in the whole brain, since in a small mask they would cancel its effect."""
        if self.brain is not None:
            return self.brain
        return np.ones(self.grid.shape, bool) if self.mask is None else self.mask

    @property
    def search_mask(self) -> np.ndarray:
        """Where tests are asked for: in the user's mask, or else in the brain, or else everywhere."""
        return self.global_mask if self.mask is None else self.mask


class _Target(NamedTuple):
    """What to register to, the scans with all that their registration needs, and their header scale."""

    template: TemplateSet
    scans: list[Scan]
    scale: float


def find_common_space(
    scans: list[Scan], anatomy_scans: list[Scan], settings: Settings
) -> tuple[CommonSpace, list[Scan]]:
    """Return the template's space or, for normalised scans, their own; and the scans, with brains located."""
    if settings.normalised:
        space = _space_of_normalised(scans, settings)
    else:
        template, scans, scale = _find_target(scans, anatomy_scans, settings)
        grid = template.output_grid([scan.file.grid.spacing / scale for scan in scans], settings.voxel_size)
        atlas = atlas_of_space(template.frame.key, settings.atlas)
        space = CommonSpace(grid, template.frame, scale, template, atlas, template.mask_on(grid), mask=None)
    if space.atlas is None:
        # Names are expected only in a bundled or installed space, so only there is their lack a warning.
        say = log.warning if space.frame.key in installed("templates") else log.info
        say("%s", explain_missing_atlas(space.frame.key))
    if settings.mask is not None:
        mask = _read_mask(settings.mask, space)
        needs_brain = space.brain is None and settings.scaling != "none"
        space = replace(space, mask=mask, brain=_brain_around(mask, scans[0]) if needs_brain else space.brain)
    return space, scans


def _space_of_normalised(scans: list[Scan], settings: Settings) -> CommonSpace:
    name = named_space([scan.file for scan in scans], settings.atlas)
    atlas = atlas_of_space(name, settings.atlas)
    template = known_template(name)
    _warn_of_other_species(template, settings)
    scale = _scale_of_normalised(scans[0], settings, template)
    file = scans[0].file
    grid = file.grid.scaled(1 / scale)
    brain = None
    if template:
        brain = template.mask_on(grid)
        foreground = find_foreground(file.values(), file.label)
        # A head does not show where its brain is, so its whole field of view is held against the template.
        shown = foreground.mask if foreground.stripped else np.ones(grid.shape, bool)
        require_on_brain(Volume(shown, grid), file.label, template)
    return CommonSpace(grid, frame_of_space(name, scale), scale, template, atlas, brain, mask=None)


def _warn_of_other_species(template: TemplateSet | None, settings: Settings) -> None:
    if not (template and template.species and settings.species):
        return
    asked_for = find_species(settings.species).name
    if asked_for != template.species.name:
        log.warning(
            "The scans are taken to lie in a space of the %s, and are named from it, although %s is given. "
            "Check %s and the scans' space.",
            template.species.name,
            argument("species", asked_for),
            argument("atlas"),
        )


def _scale_of_normalised(scan: Scan, settings: Settings, template: TemplateSet | None) -> float:
    """Return the header scale. Statistics never refuse on size: what fits no species is taken as true mm."""
    if settings.scale is not None:
        return settings.scale
    if template:
        expected = template.species
    else:
        expected = find_species(settings.species) if settings.species else None
    species, scale = guess_species_and_scale([scan.size], expected)
    if species is None:
        log.warning("The scans' size suggests no header scale, so lengths are taken as true millimetres.")
    return scale


def _find_target(scans: list[Scan], anatomy_scans: list[Scan], settings: Settings) -> _Target:
    if settings.by_tracer and settings.template is not None:
        template = open_tracer_template(settings.template, settings.species, settings.scale)
        scale = settings.scale or _scale_beside(scans, open_image(settings.template), template.frame.scale)
        return _Target(template, scans, scale)

    template = settings.open_template()
    if not anatomy_scans:
        scans, scale = locate_brains(scans, template, settings.scale, tracer=settings.by_tracer)
        return _Target(template, scans, scale)

    anatomy_scans, anatomy_scale = locate_brains(anatomy_scans, template, settings.scale)
    scale = _scale_beside(scans, anatomy_scans[0].file, anatomy_scale)
    scans = [
        replace(
            scan,
            digest=scan.digest + anatomy.digest,
            anatomical_reference=AnatomicalReference(anatomy, anatomy_scale, scale),
        )
        for scan, anatomy in zip(scans, anatomy_scans, strict=True)
    ]
    return _Target(template, scans, scale)


def _scale_beside(scans: list[Scan], other: ImageFile, other_scale: float) -> float:
    """Return the header scale of scans that show the same head as `other`, whose scale is known.

    That is the same scale, unless the sizes are far apart.
    """
    true_size = np.cbrt(measure_size(other, other.values()).volume) / other_scale
    ratios = [np.cbrt(scan.size.volume) / true_size for scan in scans]

    def misfit(candidate: float) -> float:
        bonus = _SAME_SCALE_BONUS if candidate == other_scale else 0
        return float(abs(np.log(np.median(ratios) / candidate)) - bonus)

    scale = min((other_scale, 1.0, 10.0), key=misfit)
    odd = [
        scan.file.label
        for scan, ratio in zip(scans, ratios, strict=True)
        if not 1 / OTHER_SCALE_RATIO < ratio / scale < OTHER_SCALE_RATIO
    ]
    if odd:
        raise InputError(
            f"The size of {quoted(odd)} does not fit that of {other.label}. Give all one header scale."
        )
    if scale != other_scale:
        log.warning("The scans are taken to have a header scale of x%g, unlike %s.", scale, other.label)
    return scale


def frame_of_space(space: str | None, scale: float) -> Frame:
    """Return the frame of normalised images, which lie in the named `space` or in one with no name."""
    return Frame(space, space or "the scans' own", scale)


def known_template(space: str | None) -> TemplateSet | None:
    """Load the template set of a space if it is an installed one, and give its caution as a warning."""
    if not space or space not in installed("templates"):
        return None
    template = load_template_set(space)
    if template.caution:
        log.warning("%s", template.caution)
    return template


def named_space(files: list[ImageFile], atlas: str | None) -> str | None:
    """Return the name of the space that all the images carry, or else that of the `atlas` the user names."""
    source_by_space = {file.space: file.label for file in files}
    if atlas:
        source_by_space.pop(None, None)
        # An atlas can be carried into any installed space, so it conflicts with none of those.
        if not source_by_space.keys() & installed("templates").keys():
            source_by_space.setdefault(load_atlas(atlas).space, argument("atlas", atlas))
    if len(source_by_space.keys() - {None}) > 1:
        spaces = "; ".join(f"{source} is in '{name}'" for name, source in source_by_space.items() if name)
        raise InputError(f"The scans must be in one space, but {spaces}. Normalise them all to one template.")
    if len(source_by_space) > 1:
        unnamed = quoted([source_by_space[None]])
        log.warning("%s does not name its space, as others do. Name it with %s.", unnamed, argument("atlas"))
        return None
    return next(iter(source_by_space))


def require_on_brain(tissue: Volume, label: str, template: TemplateSet) -> None:
    """Refuse an image whose `tissue` plainly misses the template's brain, since its names would be wrong."""
    voxel_volume = tissue.grid.voxel_volume
    tissue_volume = np.count_nonzero(tissue.data) * voxel_volume
    brain_volume = np.count_nonzero(template.mask.data) * template.mask.grid.voxel_volume
    overlap = np.count_nonzero(tissue.data & template.mask_on(tissue.grid)) * voxel_volume
    if overlap < _LEAST_OVERLAP * min(tissue_volume, brain_volume):
        raise InputError(
            f"{label} does not lie on the brain of the space '{template.frame.label}', whose coordinates "
            f"they must have. Check {argument('scale')}, register the scans first, or leave out "
            f"{argument('atlas')} to do without names."
        )


def _brain_around(mask: np.ndarray, scan: Scan) -> np.ndarray | None:
    """Return a scan's extracted brain if the mask is only a region of it, and so no basis for globals."""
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
            "brain, scaling cancels an effect there and can reverse it: use a brain mask or %s.",
            100 * share,
            argument("scaling", "none"),
        )
    return None


def _read_mask(image: ImageLike, space: CommonSpace) -> np.ndarray:
    """Read the user's mask onto the results' grid, and refuse one that lies elsewhere."""
    grid = space.grid
    file = open_image(image)
    given = mask_in_frame(file, space.frame, grid)
    mask = resample(given, grid, "nearest").data
    brain = np.ones(grid.shape, bool) if space.brain is None else space.brain
    given_voxels = np.count_nonzero(given.data) * given.grid.voxel_volume / grid.voxel_volume
    if (mask & brain).sum() <= _LEAST_OVERLAP * min(given_voxels, brain.sum()):
        raise InputError(
            f"The mask {file.label} is empty, or lies mostly outside the brain. It must be in the space of "
            f"the results ({space.frame.label}), with the same header scale."
        )
    return mask
