"""Noticing that sections were paired with the wrong photographs, as when one series counts from 0."""

from collections.abc import Sequence

import numpy as np

from rodentspm.sections.alignment.guided import GuideVolume
from rodentspm.sections.alignment.matching import FULL, HALF_LEVEL, QUARTER, pyramid
from rodentspm.sections.section import Pose, Section, plane_indices

_TESTED_RANGE = (0.15, 0.85)  # shares of the series: the sections at its ends are small, and tell little
_TESTED_SECTIONS = 6  # spread over that range; each costs a fit to every offset
_NEAR_OFFSETS = (0, -1, 1, -3, 3)  # photographs: the likely slips in counting
_FARTHEST_NEAR = 3  # photographs: up to here a section's own pose is a good start, and beyond it is searched
_FAR_OFFSETS = 8  # more photographs, spread along the whole guide, for a series that is far off
_AS_NUMBERED_BONUS = 1.04  # another photograph must match this much better: neighbours look much alike


def better_offsets(
    sections: Sequence[Section],
    poses: Sequence[Pose],
    guide: GuideVolume,
    photograph_step: float,
    guide_ends: np.ndarray,
) -> np.ndarray:
    """Return by how many photographs the tested sections are off, if most of them are. Else return nothing.

    From one photograph to the next is `photograph_step` planes of the stack. `guide_ends` holds the plane
    indices of the first and the last photograph.
    """
    planes = plane_indices(sections)
    tested = np.unique(np.linspace(*_TESTED_RANGE, _TESTED_SECTIONS) * len(sections) // 1).astype(int)
    far_planes = np.linspace(guide_ends[0], guide_ends[1], _FAR_OFFSETS + 2)[1:-1]
    offsets = [
        _best_offset(sections[index], poses[index], planes[index], guide, photograph_step, far_planes)
        for index in tested
    ]
    wrong = [offset for offset in offsets if offset]
    return np.array(wrong) if len(wrong) > len(offsets) / 2 else np.zeros(0)


def _best_offset(
    section: Section,
    pose: Pose,
    plane_index: int,
    guide: GuideVolume,
    photograph_step: float,
    far_planes: np.ndarray,
) -> int:
    """Return how many photographs from its own lies the one that a section matches best."""
    moving = pyramid(section.canvas)
    far_offsets = np.rint((far_planes - plane_index) / photograph_step).astype(int)
    merits = {}
    for offset in dict.fromkeys([*_NEAR_OFFSETS, *far_offsets]):
        plane = guide.plane(plane_index + photograph_step * offset)
        if not plane.mask.any():
            continue
        start = pose
        if abs(offset) > _FARTHEST_NEAR:
            starts = plane.starts(section.tissue, pose.a)
            start = starts[np.argmax([plane.score(moving, start, QUARTER) for start in starts])]
        score = plane.score(moving, plane.refine(moving, start, HALF_LEVEL), FULL)
        similarity = score / max(plane.mask.sum(), section.tissue.sum())
        merits[offset] = similarity * (1 if offset else _AS_NUMBERED_BONUS)
    return max(merits, key=lambda offset: merits[offset], default=0)
