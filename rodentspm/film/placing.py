"""The three ways to place a series: on its neighbours, on its photographs, or on an MRI."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec

from rodentspm.film.options import DIRECTIONS, SectionOptions
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.resampling import blur_to
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.pose import find_pose
from rodentspm.sections.alignment.distortion import find_distortions
from rodentspm.sections.alignment.drift import Placement, straighten
from rodentspm.sections.alignment.features import read_landmarks, rigid_between
from rodentspm.sections.alignment.guided import (
    NO_GUIDE,
    Planes,
    better_offsets,
    place_on_guide,
    with_guides_outline,
)
from rodentspm.sections.alignment.orientation import rough_brain
from rodentspm.sections.alignment.stacking import stack_sections
from rodentspm.sections.blockface.pairing import pair_names
from rodentspm.sections.blockface.volume import Blockface, build_blockface
from rodentspm.sections.pictures.files import Picture, list_pictures
from rodentspm.sections.pictures.ordering import Correction
from rodentspm.sections.section import Pose, Section
from rodentspm.sections.series import Series, read_series
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_LONGEST = 2.6  # brain sizes
_LANDMARK_ERROR = 0.06


@dataclass(frozen=True, eq=False)
class Placed:
    """A series in its place, with any `distortions`. By index, `damage` in words and other `notes`."""

    series: Series
    placement: Placement
    distortions: list[np.ndarray] | None
    damage: dict[int, str]
    notes: dict[int, str]
    block: Blockface | None = None


def place_series(
    source: Path,
    pictures: Sequence[Picture],
    said: dict[str, Correction],
    settings: SectionOptions,
    fixed: Brain,
    species: str,
) -> Placed:
    """Read the pictures, with what the user `said` of each, and place them as the settings ask."""
    said = {name: replace(own, flip=own.flip != (settings.left == "right")) for name, own in said.items()}
    if settings.blockface:
        return _on_photographs(source, pictures, said, settings, fixed)
    mri = open_template(species, settings.mri, settings.scale) if settings.mri else None
    series = read_series(
        pictures, said, settings.pixel_size, fixed.size, str(source), scattered=settings.kind == "receptor"
    )
    sections = series.sections
    _require_length((sections[-1].position - sections[0].position) * settings.spacing, fixed, source)
    log.info("Stacking.")
    stack = stack_sections(sections)
    placement = straighten(
        sections, stack, fixed, series.pixel, settings.spacing, DIRECTIONS.get(settings.direction or "")
    )
    if mri is None:
        distortions = find_distortions(sections, placement.poses, stack.damage) if settings.unwarp else None
        return Placed(series, placement, distortions, stack.damage, {})

    log.info("Fitting the MRI to the stack, and each section to its slice.")
    guide, poses, matrix = (
        prepare_brain(mri.image, mri.frame.label, mask=mri.mask.data),
        placement.poses,
        None,
    )
    steps = np.array([section.position - sections[0].position for section in sections])
    for last in (False, True):
        stacked = rough_brain(
            [pose.resample(section.canvas) for pose, section in zip(poses, sections, strict=True)],
            steps,
            placement.grid,
        )
        matrix = refine_affine(guide, stacked, find_pose(guide, stacked) if matrix is None else matrix)
        contrast, mask = (
            one.moved(np.linalg.inv(matrix))
            for one in (guide.blurred(series.pixel), Volume(guide.mask, guide.grid))
        )
        guided = place_on_guide(
            sections, Planes(contrast, mask, placement.grid), settings.kind, unwarp=last, starts=poses
        )
        poses = guided.poses or poses
    notes = dict.fromkeys(guided.alone, "the MRI does not reach it, so it is placed by its neighbours")
    return Placed(
        series, replace(placement, poses=poses), guided.distortions, guided.damage | stack.damage, notes
    )


def _on_photographs(
    source: Path,
    pictures: Sequence[Picture],
    said: dict[str, Correction],
    settings: SectionOptions,
    fixed: Brain,
) -> Placed:
    label, photos = str(settings.blockface), list_pictures(Path(settings.blockface or ""))
    own, theirs = pair_names(said, [photo.name for photo in photos], (str(source), label))
    _require_length(np.ptp([*own.values(), *theirs.values()]) * settings.spacing, fixed, source)
    landmarks = read_landmarks(Path(settings.landmarks), list(said)) if settings.landmarks else {}
    block = build_blockface(
        {theirs[photo.name]: photo for photo in photos},
        fixed,
        settings.blockface_pixel_size or settings.pixel_size,
        settings.spacing,
        direction=DIRECTIONS.get(settings.direction or ""),
        mirrored=settings.left == "right",
        label=label,
    )
    # One of several interleaved series has a section at every so many photographs.
    kept = [position for name, position in own.items() if not said[name].exclude]
    step, view = max(int(np.gcd.reduce(np.subtract(kept, kept[:1]))), 1), block.mask.grid
    said = {name: replace(one, position=own[name] // step) for name, one in said.items()}
    series = read_series(
        pictures,
        said,
        settings.pixel_size,
        fixed.size,
        str(source),
        ordered_by="their photographs",
        least_width=0.85 * np.ptp(view.corners()[:, ::2], axis=0).max(),
        scattered=settings.kind == "receptor",
    )
    sections, size = series.sections, len(series.sections[0].canvas)
    corner = view.corners().mean(axis=0) - series.pixel * (size - 1) / 2
    corner[1] = transform_points(view.affine, np.array([0, own[sections[0].picture.name] - block.first, 0]))[
        1
    ]
    grid = Grid(
        (size, sections[-1].position - sections[0].position + 1, size),
        from_matvec(np.diag([series.pixel, step * view.affine[1, 1], series.pixel]), corner),
    )

    log.info("Placing each section on its photograph.")
    matrices = [block.matrices.get(own[section.picture.name]) for section in sections]
    anchors = {
        index: _anchor(section, landmarks[section.picture.name], matrices[index], grid, fixed.size)
        for index, section in enumerate(sections)
        if section.picture.name in landmarks
    }
    planes = Planes(blur_to(block.contrast, np.array([series.pixel, 0, series.pixel])), block.mask, grid)
    guided = place_on_guide(
        sections,
        planes,
        settings.kind,
        unwarp=settings.unwarp,
        missing={index for index, one in enumerate(matrices) if one is None},
        anchors=anchors,
    )
    ratio = np.sqrt(
        max(section.tissue.sum() for section in sections)
        * series.pixel**2
        / (block.mask.data.sum(axis=(0, 2)).max() * view.voxel_size[0] ** 2)
    )
    if (
        not guided.poses
        or ratio > 1.25
        or (ratio < 0.75 and settings.kind != "receptor" and len(sections) * step > 0.5 * view.shape[1])
    ):
        raise InputError(
            f"The sections in {source} are {ratio:.2f} times as wide as the brain in {label}. "
            "Check --pixel-size and --blockface-pixel-size, which are in mm."
        )
    if guided.alone:
        log.warning(
            "These sections have no photograph that shows the brain, and are placed by their neighbours: %s.",
            quoted(sections[index].picture.name for index in guided.alone),
        )
    whole = (np.array([0, view.shape[1] - 1]) + block.first - own[sections[0].picture.name]) / step
    if (offsets := better_offsets(sections, guided.poses, planes, 1 / step, whole)).size:
        log.warning(
            "Most sections match other photographs better than their own, by %s places. Check how the two "
            "are numbered.",
            " to ".join(f"{end:+.0f}" for end in np.unique([offsets.min(), offsets.max()])),
        )
    if settings.kind == "receptor":
        sections = [
            with_guides_outline(one, pose, planes.at(one.position - sections[0].position))
            for one, pose in zip(sections, guided.poses, strict=True)
        ]
    series = replace(series, sections=sections)
    return Placed(
        series,
        Placement(guided.poses, grid, block.margin),
        guided.distortions,
        guided.damage,
        dict.fromkeys(guided.alone, NO_GUIDE),
        block,
    )


def _anchor(
    section: Section, landmarks: np.ndarray, photo: np.ndarray | None, grid: Grid, brain_size: float
) -> Pose:
    """The pose that a section's landmarks give. `photo` takes its photograph's pixels to (x, z)."""
    name, ones = section.picture.name, np.ones(len(landmarks))
    if photo is None:
        raise InputError(f"{name} has landmarks, but no photograph. Remove them.")
    here = (
        (np.c_[landmarks[:, 2:], ones] @ photo.T - grid.corners().mean(axis=0)[::2])
        @ (1, 1j)
        / grid.voxel_size[0]
    )
    there = (np.c_[landmarks[:, :2] - section.picture.corner, ones] @ np.linalg.inv(section.to_picture).T) @ (
        1,
        1j,
        0,
    )
    pose = rigid_between(here, there)
    if (
        error := np.abs(pose.a * here + pose.b - there).max() * grid.voxel_size[0]
    ) > _LANDMARK_ERROR * brain_size:
        raise InputError(
            f"The landmarks of {name} miss those of its photograph by up to {error:.1f} mm. Check them, and "
            "whether it lies face down."
        )
    return pose


def _require_length(length: float, fixed: Brain, source: Path) -> None:
    if length > _LONGEST * fixed.size:
        raise InputError(
            f"The series in {source} would be {length:.0f} mm long, more than any such brain. Check "
            "--spacing."
        )
