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
from rodentspm.sections.alignment.matching import (
    ALL_LEVELS,
    COARSE_LEVELS,
    FULL_LEVEL,
    is_turned_as,
    pyramid,
    search_pose,
)
from rodentspm.sections.alignment.stacking import RECENT, nearest_first, usual_turn
from rodentspm.sections.section import Pose, Section, plane_indices, stack_plane
from rodentspm.support.errors import quoted
from rodentspm.support.notices import log

_LEAST_GUIDE_AREA = 0.25  # of the section's area: a plane that shows less of the brain cannot place it
_USUAL_TURN_BONUS = 1.15  # another turn must match this much better: bulbs look much alike upside down
_OVERRULES_LANDMARKS = 1.3  # a pose must match this much better than the landmarks', which are the user's
_STAND_IN_NEIGHBOURS = 2  # placed sections whose mean stands in for a missing plane of the guide

# Damage. Tighter limits flag sound sections, and looser ones miss small tears.
_ODD_AREA = 0.2  # the share of its guide that a section may lack, beside its neighbours
_ODD_SIMILARITY = 0.5  # of its neighbours' median similarity to their guides


@dataclass(frozen=True, eq=False)
class GuideVolume:
    """A guide's `contrast` and brain `mask`, to be cut on the planes of a stack's `grid` (S, planes, S)."""

    contrast: Volume
    mask: Volume
    grid: Grid

    def plane(self, plane_index: float) -> Guide:
        """Cut the guide at a plane of the stack. The index need not be a whole number."""
        positions = stack_plane(self.grid, plane_index).positions()
        contrast = sample_at(self.contrast, positions)[:, 0]
        return Guide(contrast, sample_at(self.mask, positions, "nearest")[:, 0])


@dataclass(frozen=True, eq=False)
class GuidedStack:
    """Sections that were placed on a guide.

    Attributes
    ----------
    poses
        Each section's pose. The list is empty if the guide reaches no section.
    distortions
        Each section's displacement (2, S/2, S/2) in canvas pixels, if they were unwarped.
    damage
        What is wrong with a section, in words, by its index.
    unguided
        The indices of the sections that have no plane of the guide, and were placed by their neighbours.
    """

    poses: list[Pose]
    distortions: list[np.ndarray] | None
    damage: dict[int, str]
    unguided: list[int]


def place_on_guide(
    sections: Sequence[Section],
    guide: GuideVolume,
    kind: str,
    *,
    unwarp: bool,
    missing: Collection[int] = (),
    anchors: Mapping[int, Pose] | None = None,
    starts: Sequence[Pose] | None = None,
) -> GuidedStack:
    """Register each section to its plane of the guide, going outward from the middle.

    Parameters
    ----------
    sections, guide
        The sections in order, and the volume that shows them undistorted.
    kind
        The kind of picture, as `reconstruct` names it.
    unwarp
        Whether to find each section's distortion too.
    missing
        The indices of the sections that have no plane of their own in the guide.
    anchors
        The poses that landmarks give, by index. They take the place of the search for the turn.
    starts
        A first pose for every section, which also takes the place of that search.
    """
    count = len(sections)
    links = neighbour_links(sections) if kind == "receptor" or anchors else None
    if anchors and links:
        starts = between_anchors(links, anchors, [section.position for section in sections])

    placer = _Placer(sections, kind, links, starts, check_starts=bool(anchors), unwarp=unwarp)
    planes = plane_indices(sections)
    for index in nearest_first(range(count), count // 2):
        plane = guide.plane(planes[index])
        if index not in missing and plane.mask.sum() >= _LEAST_GUIDE_AREA * sections[index].tissue.sum():
            placer.place(index, plane)
    if placer.overruled:
        log.warning(
            "These sections fit their photographs much better elsewhere than the landmarks put them, and "
            "are placed there: %s. Check the landmarks.",
            quoted(sorted(placer.overruled)),
        )
    if not placer.poses:
        return GuidedStack([], None, {}, list(range(count)))

    unguided = placer.place_the_rest_by_neighbours()
    poses = [placer.poses[index] for index in range(count)]
    return GuidedStack(poses, placer.distortions() if unwarp else None, placer.find_damage(), unguided)


class _Placer:
    """A series while its sections are placed on their guide. Every dict is by the section's index.

    Attributes
    ----------
    poses
        The poses of the sections that are placed so far.
    overruled
        The names of the sections that fit much better elsewhere than at their start.
    """

    def __init__(
        self,
        sections: Sequence[Section],
        kind: str,
        links: Sequence[Pose] | None,
        starts: Sequence[Pose] | None,
        *,
        check_starts: bool,
        unwarp: bool,
    ) -> None:
        self._sections = sections
        self._kind = kind
        self._links = links
        self._starts = starts
        self._check_starts = check_starts
        self._unwarp = unwarp
        self.poses: dict[int, Pose] = {}
        self.overruled: list[str] = []
        self._displacements: dict[int, np.ndarray] = {}
        self._similarities: dict[int, float] = {}  # to the guide, per pixel of the guide's brain
        self._area_shares: dict[int, float] = {}  # the section's area over its guide's

    def place(self, index: int, guide: Guide) -> None:
        """Register one section to its plane of the guide."""
        section = self._sections[index]
        moving = pyramid(section.canvas)
        recent = nearest_first(self.poses, index)[:RECENT]
        turn = usual_turn([self.poses[other] for other in recent]) if recent else 1

        def merit(pose: Pose) -> float:
            bonus = _USUAL_TURN_BONUS if recent and is_turned_as(pose, turn) else 1
            return guide.score(moving, pose) * bonus

        starts = self._starting_poses(index, guide, turn, recent)
        pose = max((guide.refine(moving, start, COARSE_LEVELS) for start in starts), key=merit)
        if self._kind in ("polarised", "fibres"):
            pose = guide.refine_by_information(section.canvas, pose)
        else:
            pose = guide.refine(moving, pose, FULL_LEVEL)

        if self._check_starts:
            # Landmarks that are far off must not turn a section that plainly fits elsewhere.
            rivals = [guide.refine(moving, start, ALL_LEVELS) for start in guide.starts(section.tissue, turn)]
            rival = max(rivals, key=lambda rival: guide.score(moving, rival))
            if guide.score(moving, rival) > _OVERRULES_LANDMARKS * guide.score(moving, pose):
                pose = rival
                self.overruled.append(section.picture.name)

        self.poses[index] = pose
        self._similarities[index] = guide.score(moving, pose) / guide.mask.sum()
        self._area_shares[index] = section.tissue.sum() / guide.mask.sum()
        if self._unwarp:
            self._displacements[index] = guide.bend(moving, pose)

    def _starting_poses(self, index: int, guide: Guide, turn: complex, recent: Sequence[int]) -> list[Pose]:
        """List the poses from which to fit a section. `recent` are the placed sections, nearest first."""
        if self._starts:
            return [self._starts[index]]
        starts = guide.starts(self._sections[index].tissue, turn)
        if self._links and recent and abs(recent[0] - index) == 1:
            neighbour = recent[0]
            link = self._links[index] if index > neighbour else self._links[neighbour].inverse()
            starts.append(link.after(self.poses[neighbour]))
        return starts

    def place_the_rest_by_neighbours(self) -> list[int]:
        """Register the sections that had no guide to their placed neighbours, and return their indices."""
        unguided = set(range(len(self._sections))) - self.poses.keys()
        for index in sorted(unguided, key=lambda index: min(abs(other - index) for other in self.poses)):
            recent = nearest_first(self.poses, index)[:RECENT]
            neighbours = [
                self.poses[other].resample(self._sections[other].canvas)
                for other in recent[:_STAND_IN_NEIGHBOURS]
            ]
            target = pyramid(np.mean(neighbours, axis=0))
            turn = usual_turn([self.poses[other] for other in recent])
            self.poses[index] = search_pose(target, pyramid(self._sections[index].canvas), turn).pose
        return sorted(unguided)

    def distortions(self) -> list[np.ndarray]:
        """Return every section's displacement, which is 0 for a section that had no guide."""
        no_displacement = np.zeros_like(next(iter(self._displacements.values())))
        return [self._displacements.get(index, no_displacement) for index in range(len(self._sections))]

    def find_damage(self) -> dict[int, str]:
        """Say in words which sections fill their guide, or match it, much less than their neighbours do."""
        # A receptor's empty regions are no damage.
        area_tells = self._kind != "receptor"
        damage = {}
        for index, similarity in self._similarities.items():
            neighbours = nearest_first(self._similarities, index)[1:RECENT] or [index]
            usual_similarity = np.median([self._similarities[other] for other in neighbours])
            lacking = self._lacking_area(index, neighbours) if area_tells else 0
            if lacking > _ODD_AREA:
                damage[index] = f"it lacks {lacking:.0%} of its guide's area: torn, folded or halved"
            elif similarity < _ODD_SIMILARITY * usual_similarity:
                damage[index] = "it is unlike its guide: damaged, face down or misnumbered"
        return damage

    def _lacking_area(self, index: int, neighbours: Sequence[int]) -> float:
        """Return the share of its guide that a section lacks, given how far its neighbours fill theirs."""
        usual_share = np.median([self._area_shares[other] for other in neighbours])
        return float(1 - self._area_shares[index] / usual_share)


def with_outline_of_guide(section: Section, pose: Pose, guide: Guide) -> Section:
    """Return the section with a mask that also holds its empty regions, which only the guide shows."""
    factor = section.reduced.factor
    middle = (len(guide.mask) - 1) / 2
    # From the reduced picture's (row, column) to the picture's (column, row).
    reduced_to_picture = np.array([[0, factor, (factor - 1) / 2], [factor, 0, (factor - 1) / 2], [0, 0, 1]])
    picture_to_centred = np.linalg.inv(section.to_picture @ pose.matrix())
    centred_to_guide = np.array([[1, 0, middle], [0, 1, middle], [0, 0, 1]])
    to_guide = centred_to_guide @ picture_to_centred @ reduced_to_picture
    outline = ndimage.affine_transform(guide.mask, to_guide, output_shape=section.mask.shape, order=0)
    return replace(section, mask=section.mask | outline)
