"""Placing a series that has no photographs: on its own neighbours, and then perhaps on an MRI."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rodentspm.film.inputs import SectionInputs
from rodentspm.film.options import SectionOptions
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.pose import find_pose
from rodentspm.sections.alignment.distortion import find_distortions
from rodentspm.sections.alignment.drift import Placement, straighten
from rodentspm.sections.alignment.guided import GuideVolume, place_on_guide
from rodentspm.sections.alignment.orientation import stack_as_brain
from rodentspm.sections.alignment.stacking import stack_sections, upside_down_sections
from rodentspm.sections.blockface.volume import Blockface
from rodentspm.sections.pictures.ordering import Correction
from rodentspm.sections.section import plane_indices
from rodentspm.sections.series import Series, read_series
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_LONGEST_SERIES = 2.6  # brain sizes, or 21 mm for a mouse: a longer series has a wrong spacing


@dataclass(frozen=True, eq=False)
class PlacedSeries:
    """A series whose sections have found their places.

    Attributes
    ----------
    series, placement
        The sections, and where they lie.
    distortions
        Each section's displacement (2, S/2, S/2) in canvas pixels, if they were unwarped.
    damage
        What is wrong with a section, in words, by its index.
    unguided
        Why a section could not be placed on the guide, in words, by its index.
    blockface
        The volume of photographs, if that was the guide.
    """

    series: Series
    placement: Placement
    distortions: list[np.ndarray] | None
    damage: dict[int, str]
    unguided: dict[int, str] = field(default_factory=dict)
    blockface: Blockface | None = None

    def notes(self) -> dict[int, str]:
        """Return the gravest note on each flagged section, by its index."""
        upside_down = upside_down_sections(self.placement.poses)
        turned = dict.fromkeys(upside_down, "it was mounted upside down, and is turned")
        return turned | self.unguided | self.damage


def place_by_neighbours(inputs: SectionInputs, settings: SectionOptions, template: Brain) -> PlacedSeries:
    """Read the sections, stack them on one another, and straighten the stack by the species' template."""
    placed = _stack(inputs, settings, template)
    if not settings.unwarp:
        return placed
    distortions = find_distortions(placed.series.sections, placed.placement.poses, placed.damage)
    return replace(placed, distortions=distortions)


def place_on_mri(
    inputs: SectionInputs, settings: SectionOptions, template: Brain, species: str
) -> PlacedSeries:
    """Stack the sections, fit an MRI to the stack, and warp each section to its slice (Lee et al. 2005)."""
    assert settings.mri
    scan = open_template(species, settings.mri, settings.scale)
    stacked = _stack(inputs, settings, template)
    sections = stacked.series.sections
    grid = stacked.placement.grid

    log.info("Fitting the MRI to the stack, and each section to its slice.")
    mri = prepare_brain(scan.image, scan.frame.label, mask=scan.mask.data)
    poses = stacked.placement.poses
    stack_to_mri = None
    # The MRI fits better once the sections lie on it, so both steps are repeated. Only then are they warped.
    for unwarp in (False, True):
        canvases = [pose.resample(section.canvas) for pose, section in zip(poses, sections, strict=True)]
        stack = stack_as_brain(canvases, plane_indices(sections), grid)
        if stack_to_mri is None:
            stack_to_mri = find_pose(mri, stack)
        stack_to_mri = refine_affine(mri, stack, stack_to_mri)

        mri_to_stack = np.linalg.inv(stack_to_mri)
        contrast = mri.blurred(stacked.series.pixel).moved(mri_to_stack)
        guide = GuideVolume(contrast, Volume(mri.mask, mri.grid).moved(mri_to_stack), grid)
        guided = place_on_guide(sections, guide, settings.kind, unwarp=unwarp, starts=poses)
        poses = guided.poses or poses

    return PlacedSeries(
        stacked.series,
        replace(stacked.placement, poses=poses),
        guided.distortions,
        guided.damage | stacked.damage,
        dict.fromkeys(guided.unguided, "the MRI does not reach it, so it is placed by its neighbours"),
    )


def _stack(inputs: SectionInputs, settings: SectionOptions, template: Brain) -> PlacedSeries:
    """Read the sections, and align them rigidly into a straight, upright stack."""
    series = read_series(
        inputs.pictures,
        with_left_on_the_left(inputs.corrections, settings),
        settings.pixel_size,
        template.size,
        str(inputs.source),
        scattered=settings.kind == "receptor",
    )
    sections = series.sections
    length = (sections[-1].position - sections[0].position) * settings.spacing
    require_plausible_length(length, template.size, inputs.source)

    log.info("Stacking.")
    stack = stack_sections(sections)
    placement = straighten(sections, stack, template, series.pixel, settings.spacing, settings.direction_sign)
    return PlacedSeries(series, placement, distortions=None, damage=stack.damage)


def with_left_on_the_left(
    corrections: dict[str, Correction], settings: SectionOptions
) -> dict[str, Correction]:
    """Return the corrections with every flip reversed, if the animal's left is on the pictures' right."""
    if settings.left != "right":
        return corrections
    return {name: replace(correction, flip=not correction.flip) for name, correction in corrections.items()}


def require_plausible_length(length: float, brain_size: float, source: Path) -> None:
    """Refuse a series that would be longer than any brain of its species. Both lengths are in mm."""
    if length > _LONGEST_SERIES * brain_size:
        raise InputError(
            f"The series in {source} would be {length:.0f} mm long, more than any such brain. Check "
            f"{argument('spacing')}."
        )
