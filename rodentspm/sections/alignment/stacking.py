"""Stacking sections rigidly, outward from the middle, each against several neighbours."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rodentspm.sections.alignment.matching import FULL_LEVEL, Fit, pyramid, refine_pose, search_pose
from rodentspm.sections.section import Pose, Section

RECENT = 7  # placed sections that say how the next is usually turned; more follow a change more slowly

_NEIGHBOURS = 3  # on each side, that a section is matched to: more are steadier, but differ more in anatomy
_SEARCH_REACH = 4  # undamaged neighbours are sought so many times as far as the number that is wanted
_UPSIDE_DOWN = -0.5  # the cosine of 120 degrees: a section that is turned further is reported

# Damage. Lower limits flag sound sections where the anatomy changes fast, and higher ones miss small tears.
_ODD_AREA = 0.12  # the share by which a section's area may lie beyond its neighbours'
_AREA_SLACK = 0.01  # of the largest section, allowed besides, since the small ones at the ends vary most
_ODD_MISFIT = 1.8  # times the median misfit of the sections nearby
_MISFIT_SLACK = 0.02  # per pixel of tissue, allowed besides, for series whose misfits are all near 0
_MISFIT_REACH = 5  # sections on each side that give that median
_AS_UNLIKE = 0.9  # of its two neighbours' misfit to each other: a section with less is no more odd than they

# Checking an order against the pictures.
_RUN_LENGTH = 24  # sections in a row on which the order is tried; each costs three searches
_RUNS = 5  # such runs, spread along the series
_CLEARLY_WORSE = 1.1  # a ratio of misfits: beyond it, a section is more like a later one than like the next
_MISPLACED_SHARE = 0.06  # of the sections tried may be so, and one more, since damage looks the same
_AREA_JUMP = 0.3  # of the largest section: no brain changes so much from one section to the next


@dataclass(frozen=True, eq=False)
class Stack:
    """Each section's pose, and any `damage` in words, by the section's index.

    A damaged section stays in the stack, but no other section is aligned to it.
    """

    poses: list[Pose]
    damage: dict[int, str]


def stack_sections(sections: Sequence[Section]) -> Stack:
    """Align sections, which are in order, to one another, and find the damaged ones."""
    stacker = _Stacker(sections)
    stacker.place_outward()
    stacker.refine_between_neighbours()
    damage = stacker.find_damage()
    return Stack([stacker.poses[index] for index in range(len(sections))], damage)


class _Stacker:
    """A stack as it grows from its middle section. Every dict is by the section's index."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self._canvases = [section.canvas for section in sections]
        self._count = len(sections)
        self._areas = np.array([section.tissue.sum() for section in sections])
        self._odd_areas = _odd_areas(self._areas.astype(float))
        self._suspect = set(self._odd_areas)  # no other section is aligned to these
        self._middle = min(
            range(self._count), key=lambda index: (index in self._suspect, abs(index - self._count // 2))
        )
        self.poses = {self._middle: Pose()}
        self._placed = {self._middle: self._canvases[self._middle]}  # the canvases as they lie in the stack
        self._misfits: dict[int, float] = {}  # per pixel of tissue

    def place_outward(self) -> None:
        """Place each section on those that are placed already: up to the last, then down to the first."""
        for outward in (range(self._middle + 1, self._count), range(self._middle - 1, -1, -1)):
            for index in outward:
                trusted = (
                    other for other in self._placed if other not in self._suspect or other == self._middle
                )
                recent = nearest_first(trusted, index)[:RECENT]
                turn = usual_turn([self.poses[other] for other in recent])
                target = self._mean_of(recent[:_NEIGHBOURS], index)
                self._accept(index, search_pose(pyramid(target), pyramid(self._canvases[index]), turn))
                # Only one in a row is suspected: after a long gap, the next section is as unlike the last.
                if self._fits_worse_than(index, recent) and index - outward.step not in self._suspect:
                    self._suspect.add(index)

    def refine_between_neighbours(self) -> None:
        """Refine each pose against the neighbours on both sides, once all the sections are placed."""
        for index in range(self._count):
            neighbours = undamaged_neighbours(index, self._count, self._suspect)
            if neighbours:
                target = pyramid(self._mean_of(neighbours, index))
                moving = pyramid(self._canvases[index])
                self._accept(index, refine_pose(target, moving, self.poses[index], FULL_LEVEL))

    def find_damage(self) -> dict[int, str]:
        """Say in words what is wrong with each section that has an odd area, or is unlike its neighbours."""
        damage = dict(self._odd_areas)
        for index in range(1, self._count - 1):
            if self._is_unlike_neighbours(index):
                damage.setdefault(index, "it is unlike its neighbours: torn, folded or out of order")
        return damage

    def _accept(self, index: int, fit: Fit) -> None:
        """Put a section into the stack under a fitted pose."""
        self.poses[index] = fit.pose
        self._placed[index] = fit.pose.resample(self._canvases[index])
        self._misfits[index] = fit.misfit / self._areas[index]

    def _mean_of(self, neighbours: Sequence[int], index: int) -> np.ndarray:
        """Average placed canvases, weighted by the inverse square of their distance from `index`."""
        weights = 1 / np.square(np.subtract(neighbours, index), dtype=np.float32)
        canvases = np.array([self._placed[neighbour] for neighbour in neighbours])
        return np.einsum("n,nxy->xy", weights / weights.sum(), canvases)

    def _fits_worse_than(self, index: int, others: Sequence[int]) -> bool:
        """Tell whether a section's misfit is far above that of the `others`, if three or more have one."""
        misfits = [self._misfits[other] for other in others if other in self._misfits]
        return len(misfits) > 2 and bool(self._misfits[index] > _ODD_MISFIT * np.median(misfits))

    def _is_unlike_neighbours(self, index: int) -> bool:
        """Tell whether an inner section fits far worse than those nearby, and not through its anatomy."""
        nearby = range(index - _MISFIT_REACH, index + _MISFIT_REACH + 1)
        misfits = [self._misfits[other] for other in nearby if other != index and other in self._misfits]
        stands_out = self._misfits.get(index, 0) > _ODD_MISFIT * np.median(misfits) + _MISFIT_SLACK
        if not stands_out:
            return False
        # Where the anatomy changes fast, the two neighbours are as unlike each other.
        before, after = pyramid(self._placed[index - 1]), pyramid(self._placed[index + 1])
        between_neighbours = refine_pose(before, after, Pose(), FULL_LEVEL).misfit
        return bool(self._misfits[index] * self._areas[index] >= _AS_UNLIKE * between_neighbours)


def _odd_areas(areas: np.ndarray) -> dict[int, str]:
    """Say in words, by index, which sections are much smaller or larger than those on both their sides."""
    slack = _AREA_SLACK * areas.max()
    damage = {}
    for index, least, _ in _bounds_from_neighbours(areas, list(range(len(areas)))):
        if areas[index] < (1 - _ODD_AREA) * least - slack:
            lacking = 1 - areas[index] / least
            damage[index] = f"it lacks {lacking:.0%} of its neighbours' area: torn, folded or halved"
    # The small ones are set aside first, since a torn section would make the next look large.
    whole = [index for index in range(len(areas)) if index not in damage]
    for index, _, most in _bounds_from_neighbours(areas, whole):
        if areas[index] > (1 + _ODD_AREA) * most + slack:
            damage[index] = f"it has {areas[index] / most - 1:.0%} more area than its neighbours"
    return damage


def _bounds_from_neighbours(areas: np.ndarray, indices: list[int]) -> Iterable[tuple[int, float, float]]:
    """Yield each inner one of `indices`, with the least and the most area that its neighbours suggest.

    Each side suggests the larger area of its two nearest sections.
    """
    for place, index in enumerate(indices[1:-1], 1):
        before = areas[indices[max(place - 2, 0) : place]].max()
        after = areas[indices[place + 1 : place + 3]].max()
        yield index, min(before, after), max(before, after)


def nearest_first(indices: Iterable[int], index: int) -> list[int]:
    """Sort indices by their distance from `index`. Equally distant ones keep their order."""
    return sorted(indices, key=lambda other: abs(other - index))


def undamaged_neighbours(
    index: int, count: int, damaged: Collection[int], each_side: int = _NEIGHBOURS
) -> list[int]:
    """List the nearest undamaged sections, among `count`: up to `each_side` before, and as many after.

    If one side has none, the nearest on the other side is taken alone.

    Examples
    --------
    >>> undamaged_neighbours(2, count=10, damaged={3})
    [1, 0, 4, 5]
    """

    def undamaged(others: range) -> list[int]:
        return [other for other in others if 0 <= other < count and other not in damaged][:each_side]

    reach = _SEARCH_REACH * each_side
    before = undamaged(range(index - 1, index - reach, -1))
    after = undamaged(range(index + 1, index + reach))
    balanced = max(min(len(before), len(after)), 1)
    return before[:balanced] + after[:balanced]


def usual_turn(poses: Sequence[Pose]) -> complex:
    """Return the turn, among those of the poses, that is nearest to all the others."""
    turns = np.array([pose.a for pose in poses], complex)
    return complex(turns[np.abs(turns[:, None] - turns).sum(axis=1).argmin()])


def upside_down_sections(poses: Sequence[Pose]) -> list[int]:
    """List the indices of the sections that were mounted upside down beside their neighbours."""
    indices = []
    for index, pose in enumerate(poses):
        nearby = poses[max(index - RECENT, 0) : index + RECENT + 1]
        if (pose.a / usual_turn(nearby)).real < _UPSIDE_DOWN:
            indices.append(index)
    return indices


def pictures_confirm_order(sections: Sequence[Section]) -> bool:
    """Tell whether, all along the series, a section is more like the next than like the two after that.

    The area must not jump either. Fewer than four sections confirm nothing.
    """
    testable = len(sections) - 3
    starts = np.linspace(0, max(testable - _RUN_LENGTH, 0), _RUNS).astype(int)
    tested = {index for start in starts for index in range(start, min(start + _RUN_LENGTH, testable))}
    if not tested:
        return False
    misplaced = sum(_is_more_like_a_later_section(sections, index) for index in sorted(tested))

    areas = np.array([section.tissue.sum() for section in sections])
    running_median = np.median([areas[:-2], areas[1:-1], areas[2:]], axis=0)
    jumps = np.abs(np.diff(running_median)) > _AREA_JUMP * areas.max()
    return misplaced <= 1 + _MISPLACED_SHARE * len(tested) and not jumps.any()


def _is_more_like_a_later_section(sections: Sequence[Section], index: int) -> bool:
    """Tell whether a section fits the next one clearly worse than it fits one of the two after that."""
    fixed = pyramid(sections[index].canvas)
    to_next, *to_later = (
        search_pose(fixed, pyramid(section.canvas)).misfit for section in sections[index + 1 : index + 4]
    )
    return to_next > _CLEARLY_WORSE * min(to_later)
