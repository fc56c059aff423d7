"""Placing a series on the photographs of its block (Schubert et al. 2016, 2.2.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.film.inputs import SectionInputs
from rodentspm.film.options import SectionOptions
from rodentspm.film.placing import PlacedSeries, require_plausible_length, with_left_on_the_left
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.resampling import blur_to
from rodentspm.registration.brain import Brain
from rodentspm.sections.alignment.drift import Placement
from rodentspm.sections.alignment.features import read_landmarks, rigid_between
from rodentspm.sections.alignment.guided import (
    GuidedStack,
    GuideVolume,
    place_on_guide,
    with_outline_of_guide,
)
from rodentspm.sections.alignment.misnumbering import better_offsets
from rodentspm.sections.blockface.pairing import pair_names
from rodentspm.sections.blockface.volume import Blockface, build_blockface
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.section import Pose, Section, plane_indices
from rodentspm.sections.series import Series, read_series
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_BRAIN_SHARE_OF_VIEW = 0.85  # of the blockface volume's width, which a canvas must hold; the rest is margin
_LARGEST_LANDMARK_ERROR = 0.06  # brain sizes, or 0.5 mm for a mouse: more is no distortion but a mistake
_WIDEST_SECTIONS = 1.25  # times the brain in the photographs: beyond this, a pixel size is wrong
_NARROWEST_SECTIONS = 0.75  # the same from below, for sections that must include the brain's widest part
_INCLUDES_WIDEST_PART = 0.5  # of the photographs: a series that spans more has about the widest section
_NO_PHOTOGRAPH = "it has no photograph that shows the brain, and is placed by its neighbours"


@dataclass(frozen=True, eq=False)
class _PairedSeries:
    """A series beside the photographs from which it was cut.

    Attributes
    ----------
    series, blockface
        The sections, and the volume of the photographs.
    photo_positions
        The position of each section's photograph, in the order of the sections.
    photos_per_plane
        One of several interleaved series has a section at every so many photographs.
    """

    series: Series
    blockface: Blockface
    photo_positions: list[int]
    photos_per_plane: int


def place_on_photographs(inputs: SectionInputs, settings: SectionOptions, template: Brain) -> PlacedSeries:
    """Build the blockface volume, read the sections, and register each to its own photograph."""
    assert settings.blockface
    label = str(settings.blockface)
    photos = list_pictures(Path(settings.blockface))
    pairing = pair_names(inputs.corrections, [photo.name for photo in photos], (str(inputs.source), label))
    length = np.ptp([*pairing.sections.values(), *pairing.photographs.values()]) * settings.spacing
    require_plausible_length(length, template.size, inputs.source)
    names = list(inputs.corrections)
    landmarks = read_landmarks(Path(settings.landmarks), names) if settings.landmarks else {}

    blockface = build_blockface(
        {pairing.photographs[photo.name]: photo for photo in photos},
        template,
        settings.blockface_pixel_size or settings.pixel_size,
        settings.spacing,
        direction=settings.direction_sign,
        mirrored=settings.left == "right",
        label=label,
    )
    paired = _read_paired_series(inputs, settings, template.size, blockface, pairing.sections)
    series = paired.series

    log.info("Placing each section on its photograph.")
    grid = _stack_grid(paired)
    anchors = _anchors(paired, landmarks, grid, template.size)
    contrast = blur_to(blockface.contrast, np.array([series.pixel, 0, series.pixel]))
    guide = GuideVolume(contrast, blockface.mask, grid)
    missing = {
        index for index, position in enumerate(paired.photo_positions) if position not in blockface.matrices
    }
    guided = place_on_guide(
        series.sections, guide, settings.kind, unwarp=settings.unwarp, missing=missing, anchors=anchors
    )

    _require_same_size(paired, guided, settings, inputs.source)
    _warn_of_unguided(series.sections, guided)
    _warn_of_misnumbering(paired, guided, guide)
    if settings.kind == "receptor":
        series = _with_empty_regions(series, guided.poses, guide)
    return PlacedSeries(
        series,
        Placement(guided.poses, grid, blockface.score_ratio),
        guided.distortions,
        guided.damage,
        dict.fromkeys(guided.unguided, _NO_PHOTOGRAPH),
        blockface,
    )


def _read_paired_series(
    inputs: SectionInputs,
    settings: SectionOptions,
    brain_size: float,
    blockface: Blockface,
    photo_positions: dict[str, int],
) -> _PairedSeries:
    """Read the sections in the order of their photographs, whose positions are given by section name."""
    corrections = with_left_on_the_left(inputs.corrections, settings)
    included = [position for name, position in photo_positions.items() if not corrections[name].exclude]
    photos_per_plane = max(int(np.gcd.reduce(np.subtract(included, included[:1]))), 1)
    corrections = {
        name: replace(correction, position=photo_positions[name] // photos_per_plane)
        for name, correction in corrections.items()
    }
    view_width = np.ptp(blockface.mask.grid.corners()[:, ::2], axis=0).max()
    series = read_series(
        inputs.pictures,
        corrections,
        settings.pixel_size,
        brain_size,
        str(inputs.source),
        ordered_by="their photographs",
        least_width=_BRAIN_SHARE_OF_VIEW * view_width,
        scattered=settings.kind == "receptor",
    )
    in_order = [photo_positions[section.picture.name] for section in series.sections]
    return _PairedSeries(series, blockface, in_order, photos_per_plane)


def _stack_grid(paired: _PairedSeries) -> Grid:
    """Return the grid (S, planes, S) of the canvases: centred in the blockface volume, and on its planes."""
    sections = paired.series.sections
    pixel_size = paired.series.pixel
    size = len(sections[0].canvas)
    view = paired.blockface.mask.grid

    corner = view.corners().mean(axis=0) - pixel_size * (size - 1) / 2
    first_photo = paired.photo_positions[0] - paired.blockface.first_position
    corner[1] = transform_points(view.affine, np.array([0, first_photo, 0]))[1]
    steps = np.diag([pixel_size, paired.photos_per_plane * view.affine[1, 1], pixel_size])
    plane_count = sections[-1].position - sections[0].position + 1
    return Grid((size, plane_count, size), from_matvec(steps, corner))


def _anchors(
    paired: _PairedSeries, landmarks: dict[str, np.ndarray], grid: Grid, brain_size: float
) -> dict[int, Pose]:
    """Return, by index, the poses of the sections that have `landmarks`, which are given by name."""
    anchors = {}
    for index, section in enumerate(paired.series.sections):
        name = section.picture.name
        if name not in landmarks:
            continue
        photo_to_world = paired.blockface.matrices.get(paired.photo_positions[index])
        if photo_to_world is None:
            raise InputError(f"{name} has landmarks, but no photograph. Remove them.")
        anchors[index] = _pose_from_landmarks(section, landmarks[name], photo_to_world, grid, brain_size)
    return anchors


def _pose_from_landmarks(
    section: Section, landmarks: np.ndarray, photo_to_world: np.ndarray, grid: Grid, brain_size: float
) -> Pose:
    """Fit a section's pose to its landmarks (N, 4), and refuse landmarks that no pose brings together."""
    pixel_size = grid.voxel_size[0]
    ones = np.ones(len(landmarks))
    in_world = np.c_[landmarks[:, 2:], ones] @ photo_to_world.T
    in_stack = (in_world - grid.corners().mean(axis=0)[::2]) @ (1, 1j) / pixel_size
    in_picture = np.c_[landmarks[:, :2] - section.picture.corner, ones]
    on_canvas = (in_picture @ np.linalg.inv(section.to_picture).T) @ (1, 1j, 0)

    pose = rigid_between(in_stack, on_canvas)
    error = np.abs(pose.a * in_stack + pose.b - on_canvas).max() * pixel_size
    if error > _LARGEST_LANDMARK_ERROR * brain_size:
        raise InputError(
            f"The landmarks of {section.picture.name} miss those of its photograph by up to {error:.1f} mm. "
            "Check them, and whether it lies face down."
        )
    return pose


def _require_same_size(
    paired: _PairedSeries, guided: GuidedStack, settings: SectionOptions, source: Path
) -> None:
    """Refuse sections that are much wider or narrower than the brain in the photographs."""
    sections = paired.series.sections
    mask = paired.blockface.mask
    largest_section = max(section.tissue.sum() for section in sections) * paired.series.pixel**2
    largest_in_photos = mask.data.sum(axis=(0, 2)).max() * mask.grid.voxel_size[0] ** 2
    ratio = np.sqrt(largest_section / largest_in_photos)

    # A short series may miss the brain's widest part, and a receptor may leave much of it empty.
    is_long = len(sections) * paired.photos_per_plane > _INCLUDES_WIDEST_PART * mask.grid.shape[1]
    too_narrow = ratio < _NARROWEST_SECTIONS and is_long and settings.kind != "receptor"
    if not guided.poses or ratio > _WIDEST_SECTIONS or too_narrow:
        raise InputError(
            f"The sections in {source} are {ratio:.2f} times as wide as the brain in {settings.blockface}. "
            f"Check {argument('pixel_size')} and {argument('blockface_pixel_size')}, which are in mm."
        )


def _warn_of_unguided(sections: Sequence[Section], guided: GuidedStack) -> None:
    """Name the sections that could not be placed on a photograph."""
    if guided.unguided:
        log.warning(
            "These sections have no photograph that shows the brain, and are placed by their neighbours: %s.",
            quoted(sections[index].picture.name for index in guided.unguided),
        )


def _warn_of_misnumbering(paired: _PairedSeries, guided: GuidedStack, guide: GuideVolume) -> None:
    """Warn if most sections match another photograph better than the one with which they were paired."""
    blockface = paired.blockface
    end_positions = np.array([0, blockface.mask.grid.shape[1] - 1]) + blockface.first_position
    end_planes = (end_positions - paired.photo_positions[0]) / paired.photos_per_plane
    photograph_step = 1 / paired.photos_per_plane
    offsets = better_offsets(paired.series.sections, guided.poses, guide, photograph_step, end_planes)
    if offsets.size:
        log.warning(
            "Most sections match other photographs better than their own, by %s places. Check how the two "
            "are numbered.",
            " to ".join(f"{end:+.0f}" for end in np.unique([offsets.min(), offsets.max()])),
        )


def _with_empty_regions(series: Series, poses: Sequence[Pose], guide: GuideVolume) -> Series:
    """Return the series with each section's mask widened to the brain's outline in its photograph."""
    sections = [
        with_outline_of_guide(section, pose, guide.plane(plane))
        for section, pose, plane in zip(series.sections, poses, plane_indices(series.sections), strict=True)
    ]
    return replace(series, sections=sections)
