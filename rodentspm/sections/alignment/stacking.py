"""Stacking sections rigidly, outward from the middle, each against several neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.sections.alignment.matching import pyramid, refine_pose, search_pose
from rodentspm.sections.section import Pose, Section

_NEIGHBOURS = 3  # on each side
_ODD_AREA, _ODD_MISFIT = 0.12, 1.8
_RUN, _RUNS = 24, 5  # an order is tried on so many sections in a row, at so many places


@dataclass(frozen=True, eq=False)
class Stack:
    """Each section's pose, and by its index any `damage` in words. A damaged one steers no other."""

    poses: list[Pose]
    damage: dict[int, str]


def stack_sections(sections: Sequence[Section]) -> Stack:
    """Stack `sections`, which are in order."""
    count, damage = len(sections), _odd_areas(sections)
    areas = np.array([section.tissue.sum() for section in sections])
    middle = min(range(count), key=lambda index: (index in damage, abs(index - count // 2)))
    poses, placed, misfits = {middle: Pose()}, {middle: sections[middle].canvas}, {}
    for outward in (range(middle + 1, count), range(middle - 1, -1, -1)):
        for index in outward:
            near = sorted(
                (other for other in placed if other not in damage or other == middle),
                key=lambda other: abs(other - index),
            )
            usual = usual_turn([poses[other] for other in near[:7]])
            poses[index], misfit = search_pose(
                pyramid(_mean_of(placed, near[:_NEIGHBOURS], index)), pyramid(sections[index].canvas), usual
            )
            placed[index], misfits[index] = (
                poses[index].resample(sections[index].canvas),
                misfit / areas[index],
            )
            recent = [misfits[other] for other in near[:7] if other in misfits]
            # Only one in a row: after a long gap, the next section is as unlike the last.
            if (
                len(recent) > 2
                and misfits[index] > _ODD_MISFIT * np.median(recent)
                and index - outward.step not in damage
            ):
                damage.setdefault(index, "")

    # Now each has neighbours on both sides.
    for index in range(count):
        if near := sound_neighbours(index, count, damage):
            poses[index], misfit = refine_pose(
                pyramid(_mean_of(placed, near, index)),
                pyramid(sections[index].canvas),
                poses[index],
                range(2, 3),
            )
            placed[index], misfits[index] = (
                poses[index].resample(sections[index].canvas),
                misfit / areas[index],
            )
    damage = {index: words for index, words in damage.items() if words}
    for index in range(1, count - 1):
        around = [
            misfits[other]
            for other in range(max(index - 5, 0), min(index + 6, count))
            if other != index and other in misfits
        ]
        if misfits.get(index, 0) > _ODD_MISFIT * np.median(around) + 0.02:
            # Where the anatomy changes fast, its neighbours are as unlike each other.
            across = refine_pose(pyramid(placed[index - 1]), pyramid(placed[index + 1]), Pose(), range(2, 3))[
                1
            ]
            if misfits[index] * areas[index] < 0.9 * across:
                continue
            damage.setdefault(index, "it is unlike its neighbours: torn, folded or out of order")
    return Stack([poses[index] for index in range(count)], damage)


def sound_neighbours(
    index: int, count: int, damage: dict[int, str], each_side: int = _NEIGHBOURS
) -> list[int]:
    """The nearest that are not damaged, as many before as after where there are any on both sides."""
    reach = 4 * each_side
    sides = [
        [other for other in side if 0 <= other < count and other not in damage][:each_side]
        for side in (range(index - 1, index - reach, -1), range(index + 1, index + reach))
    ]
    fewest = max(min(map(len, sides)), 1)
    return [other for side in sides for other in side[:fewest]]


def turned_sections(poses: Sequence[Pose]) -> list[int]:
    """Those that were mounted upside down beside their neighbours."""
    return [
        index
        for index, pose in enumerate(poses)
        if (pose.a / usual_turn(poses[max(index - 7, 0) : index + 8])).real < -0.5
    ]


def follows_pictures(sections: Sequence[Section]) -> bool:
    """Whether in this order, all along, a section is more like the next than like the two after that."""
    starts = np.linspace(0, max(len(sections) - 3 - _RUN, 0), _RUNS).astype(int)
    places = sorted({n for start in starts for n in range(start, min(start + _RUN, len(sections) - 3))})
    misfits = np.array(
        [
            [
                search_pose(pyramid(sections[n].canvas), pyramid(sections[n + step].canvas), 1)[1]
                for step in (1, 2, 3)
            ]
            for n in places
        ]
    )
    areas = np.array([section.tissue.sum() for section in sections])
    jumps = np.abs(np.diff(np.median([areas[:-2], areas[1:-1], areas[2:]], axis=0))) > 0.3 * areas.max()
    wrong = np.sum(misfits[:, 0] > 1.1 * misfits[:, 1:].min(axis=1)) if places else np.inf
    return bool(wrong <= 1 + 0.06 * len(places) and not jumps.any())


def usual_turn(poses: Sequence[Pose]) -> complex:
    """The one among these turns that is nearest to the others."""
    turns = np.array([pose.a for pose in poses], complex)
    return complex(turns[np.abs(turns[:, None] - turns).sum(axis=1).argmin()])


def _mean_of(placed: dict[int, np.ndarray], near: Sequence[int], index: int) -> np.ndarray:
    weights = 1 / np.square(np.subtract(near, index), dtype=np.float32)
    return np.einsum("n,nxy->xy", weights / weights.sum(), np.array([placed[other] for other in near]))


def _odd_areas(sections: Sequence[Section]) -> dict[int, str]:
    """Those that are much smaller or larger than the sections on both sides."""
    areas, odd = np.array([section.tissue.sum() for section in sections], float), dict[int, str]()
    slack = 0.01 * areas.max()
    for too_small in (True, False):  # a torn section must not make the next look large
        sound = [index for index in range(len(areas)) if index not in odd]
        for place, index in enumerate(sound[1:-1], 1):
            sides = [areas[sound[max(place - 2, 0) : place]], areas[sound[place + 1 : place + 3]]]
            least, most = min(side.max() for side in sides), max(side.max() for side in sides)
            if too_small and areas[index] < (1 - _ODD_AREA) * least - slack:
                odd[index] = (
                    f"it lacks {1 - areas[index] / least:.0%} of its neighbours' area: torn, folded or halved"
                )
            elif not too_small and areas[index] > (1 + _ODD_AREA) * most + slack:
                odd[index] = f"it has {areas[index] / most - 1:.0%} more area than its neighbours"
    return odd
