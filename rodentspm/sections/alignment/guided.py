"""Placing each section on its plane of an undistorted guide: the blockface volume, or an MRI."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.sections.alignment.cross_contrast import Guide
from rodentspm.sections.alignment.features import between_anchors, neighbour_links
from rodentspm.sections.alignment.matching import pyramid, search_pose
from rodentspm.sections.alignment.stacking import usual_turn
from rodentspm.sections.section import Pose, Section
from rodentspm.support.errors import quoted
from rodentspm.support.notices import log

_AS_MOUNTED = 1.15  # another turn must match this much better: bulbs look much alike upside down
_AS_NUMBERED, _AGAINST_LANDMARKS = 1.04, 1.3
_ODD_AREA, _ODD_MATCH = 0.2, 0.5
NO_GUIDE = "it has no photograph that shows the brain, and is placed by its neighbours"


@dataclass(frozen=True, eq=False)
class Planes:
    """A guide's `contrast` and `mask`, cut on the planes of a stack's `grid` (S, positions, S)."""

    contrast: Volume
    mask: Volume
    grid: Grid

    def at(self, step: float) -> Guide:
        """The plane at a place along the stack."""
        first = np.array([0, step, 0])
        positions = self.grid.box(
            first, np.add(first, (self.grid.shape[0] - 1, 0, self.grid.shape[2] - 1))
        ).positions()
        return Guide(
            sample_at(self.contrast, positions)[:, 0], sample_at(self.mask, positions, "nearest")[:, 0]
        )


@dataclass(frozen=True, eq=False)
class Guided:
    """Each section's pose and any distortion; by index, the damaged ones, and those that had no guide."""

    poses: list[Pose]
    distortions: list[np.ndarray] | None
    damage: dict[int, str]
    alone: list[int]


def place_on_guide(
    sections: Sequence[Section],
    planes: Planes,
    kind: str,
    *,
    unwarp: bool,
    missing: Collection[int] = (),
    anchors: Mapping[int, Pose] | None = None,
    starts: Sequence[Pose] | None = None,
) -> Guided:
    """Go outward from the middle. The sections at the indices `missing` have no plane of their own.

    `starts`, or `anchors` from landmarks, take the place of the search for the turn.
    """
    count, first = len(sections), sections[0].position
    overruled = []
    links = neighbour_links(sections) if kind == "receptor" or anchors else None
    if anchors and links:
        starts = between_anchors(links, anchors, [section.position for section in sections])
    poses = dict[int, Pose]()
    bends = dict[int, np.ndarray]()
    matches = dict[int, float]()
    shares = dict[int, float]()
    for index in sorted(range(count), key=lambda index: abs(index - count // 2)):
        section, guide = sections[index], planes.at(sections[index].position - first)
        if index in missing or guide.mask.sum() < 0.25 * section.tissue.sum():
            continue
        moving, near = pyramid(section.canvas), sorted(poses, key=lambda other: abs(other - index))[:7]
        usual = usual_turn([poses[other] for other in near]) if near else 1
        trials = [starts[index]] if starts else guide.starts(section.tissue, usual)
        if links and not starts and near and abs(near[0] - index) == 1:
            trials.append(
                (links[index] if index > near[0] else links[near[0]].inverse()).after(poses[near[0]])
            )
        fits = [guide.refine(moving, trial, range(2)) for trial in trials]
        pose = max(
            fits,
            key=lambda fit: (
                guide.score(moving, fit) * (_AS_MOUNTED if near and (fit.a / usual).real > 0.7 else 1)
            ),
        )
        pose = (
            guide.by_information(section.canvas, pose)
            if kind in ("polarised", "fibres")
            else guide.refine(moving, pose, range(2, 3))
        )
        if anchors:
            # Landmarks that are far off must not turn a section that plainly fits elsewhere.
            rival = max(
                (guide.refine(moving, one, range(3)) for one in guide.starts(section.tissue, usual)),
                key=lambda fit: guide.score(moving, fit),
            )
            if guide.score(moving, rival) > _AGAINST_LANDMARKS * guide.score(moving, pose):
                pose = rival
                overruled.append(section.picture.name)
        poses[index], matches[index] = pose, guide.score(moving, pose) / guide.mask.sum()
        shares[index] = section.tissue.sum() / guide.mask.sum()
        if unwarp:
            bends[index] = guide.bend(moving, pose)
    if overruled:
        log.warning(
            "These sections fit their photographs much better elsewhere than the landmarks put them, and "
            "are placed there: %s. Check the landmarks.",
            quoted(sorted(overruled)),
        )
    if not poses:
        return Guided([], None, {}, list(range(count)))
    alone = sorted(
        set(range(count)) - poses.keys(), key=lambda index: min(abs(other - index) for other in poses)
    )
    for index in alone:
        near = sorted(poses, key=lambda other: abs(other - index))[:7]
        mean = np.mean([poses[other].resample(sections[other].canvas) for other in near[:2]], axis=0)
        poses[index] = search_pose(
            pyramid(mean), pyramid(sections[index].canvas), usual_turn([poses[other] for other in near])
        )[0]
    none = np.zeros_like(next(iter(bends.values()), 0))
    return Guided(
        [poses[index] for index in range(count)],
        [bends.get(index, none) for index in range(count)] if unwarp else None,
        _damage(matches, {} if kind == "receptor" else shares),
        sorted(alone),
    )


def _damage(matches: dict[int, float], shares: dict[int, float]) -> dict[int, str]:
    """Those that match their guide, or fill it, much less than their neighbours do theirs."""
    damage = {}
    for index in matches:
        near = sorted(matches, key=lambda other: abs(other - index))[1:7] or [index]
        if shares and (lack := 1 - shares[index] / np.median([shares[other] for other in near])) > _ODD_AREA:
            damage[index] = f"it lacks {lack:.0%} of its guide's area: torn, folded or halved"
        elif matches[index] < _ODD_MATCH * np.median([matches[other] for other in near]):
            damage[index] = "it is unlike its guide: damaged, face down or misnumbered"
    return damage


def better_offsets(
    sections: Sequence[Section], poses: Sequence[Pose], planes: Planes, step: float, whole: np.ndarray
) -> np.ndarray:
    """If most of some sections match another plane clearly better than their own, by how many planes;
    else nothing.

    A plane is `step` of the stack's, and the guide runs between the two places in `whole`.
    """
    found = []
    for index in np.unique(np.linspace(0.15, 0.85, 6) * len(sections) // 1).astype(int):
        section, place = sections[index], sections[index].position - sections[0].position
        moving, scores = pyramid(section.canvas), {}
        for offset in dict.fromkeys(
            [
                0,
                -1,
                1,
                -3,
                3,
                *np.rint((np.linspace(whole[0], whole[1], 10)[1:-1] - place) / step).astype(int),
            ]
        ):
            if (guide := planes.at(place + step * offset)).mask.any():
                start = (
                    poses[index]
                    if abs(offset) < 4
                    else max(
                        guide.starts(section.tissue, poses[index].a),
                        key=lambda pose: guide.score(moving, pose, 0),
                    )
                )
                scores[offset] = guide.score(moving, guide.refine(moving, start, range(1, 2)), 2) / max(
                    guide.mask.sum(), section.tissue.sum()
                )
        found.append(
            max(scores, key=lambda offset: scores[offset] * (1 if offset else _AS_NUMBERED), default=0)
        )
    return np.extract(found, found) if np.count_nonzero(found) > len(found) / 2 else np.zeros(0)


def with_guides_outline(section: Section, pose: Pose, guide: Guide) -> Section:
    """A section whose mask also holds its empty regions, which only the guide shows."""
    factor, middle = section.reduced.factor, (len(guide.mask) - 1) / 2
    from_reduced = np.array([[0, factor, (factor - 1) / 2], [factor, 0, (factor - 1) / 2], [0, 0, 1]])
    matrix = (
        np.array([[1, 0, middle], [0, 1, middle], [0, 0, 1]])
        @ np.linalg.inv(section.to_picture @ pose.matrix())
        @ from_reduced
    )
    return replace(
        section,
        mask=section.mask
        | ndimage.affine_transform(guide.mask, matrix, output_shape=section.mask.shape, order=0),
    )
