"""A first placing of sections that have empty regions: by the features of their neighbours, and by landmarks.

The method is that of Schubert et al. 2016 (2.2.2).
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from skimage.feature import SIFT, match_descriptors

from rodentspm.sections.alignment.matching import pyramid, search_pose
from rodentspm.sections.section import Pose, Section
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.text_table import fold_text, read_text_table
from rodentspm.support.workers import parallel_map

_FEWEST, _TOLERANCE, _TRIALS = 6, 2.0, 300  # matches that agree; pixels; pairs of them that are tried
_COLUMNS = ("column", "row", "photo_column", "photo_row")


def rigid_between(here: np.ndarray, there: np.ndarray) -> Pose:
    """The pose that takes complex points `here` nearest to `there`."""
    turn = np.exp(1j * np.angle(np.sum((there - there.mean()) * (here - here.mean()).conj())))
    return Pose(turn, there.mean() - turn * here.mean())


def neighbour_links(sections: Sequence[Section]) -> list[Pose]:
    """For each section, the pose from the canvas before to its own: by SIFT (Lowe 2004) or, with too few
    matches, by intensity.
    """
    canvases = [section.canvas for section in sections]
    found = list(parallel_map(_features, canvases))

    def link(index: int) -> Pose:
        return (
            _matched(found[index - 1], found[index])
            or search_pose(pyramid(canvases[index - 1]), pyramid(canvases[index]), 1)[0]
        )

    return [Pose(), *map(link, range(1, len(sections)))]


def _features(canvas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    finder = SIFT(upsampling=1, sigma_min=1.0, n_octaves=3, c_dog=0.008)
    try:
        finder.detect_and_extract(canvas / 2)
    except RuntimeError:  # its way to say that there are none
        return np.zeros(0, complex), np.zeros((0, 128))
    return (finder.positions - (len(canvas) - 1) / 2) @ (1, 1j), finder.descriptors


def _matched(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> Pose | None:
    """By the largest consensus among poses from two matches each (Fischler and Bolles 1981)."""
    if min(len(first[0]), len(second[0])) < _FEWEST:
        return None
    pairs = match_descriptors(first[1], second[1], "euclidean", max_ratio=0.9)
    if len(pairs) < _FEWEST:
        return None
    here, there = first[0][pairs[:, 0]], second[0][pairs[:, 1]]
    a, b = np.random.default_rng(0).integers(len(pairs), size=(2, _TRIALS, 1))
    turns = np.exp(1j * np.angle((there[a] - there[b]) * (here[a] - here[b]).conj()))
    agreeing = max(np.abs(turns * (here - here[a]) + there[a] - there) < _TOLERANCE, key=np.sum)
    return rigid_between(here[agreeing], there[agreeing]) if agreeing.sum() >= _FEWEST else None


def between_anchors(
    links: Sequence[Pose], anchors: Mapping[int, Pose], positions: Sequence[int]
) -> list[Pose]:
    """Every section's pose: the chain of `links`, corrected to meet the `anchors` and by interpolation
    between them.
    """
    chain = [links[0]]
    for link in links[1:]:
        chain.append(link.after(chain[-1]))
    known = sorted(anchors)
    corrections = [chain[index].inverse().after(anchors[index]) for index in known]
    turns, shifts = (
        np.interp(positions, np.take(positions, known), values)
        for values in (np.unwrap([np.angle(one.a) for one in corrections]), [one.b for one in corrections])
    )
    return [
        pose.after(Pose(np.exp(1j * turn), complex(shift)))
        for pose, turn, shift in zip(chain, turns, shifts, strict=True)
    ]


def read_landmarks(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """For each section's name, its landmarks (N, 4): their column and row in it, and in its photograph."""
    table = read_text_table(path, ["file", *_COLUMNS])
    known = {fold_text(name): name for name in names}
    found = dict[str, list]()
    for row, file in zip(table.rows, table.filled(table.rows, table.column("file")), strict=True):
        if fold_text(file) not in known:
            raise InputError(f"{table.place(row)}: {unknown_name('section', file, names)}")
        found.setdefault(known[fold_text(file)], []).append([table.number(row, title) for title in _COLUMNS])
    if few := [name for name, own in found.items() if len(np.unique(own, axis=0)) < 2]:
        raise InputError(f"{path} has one landmark for {few[0]}. A section takes two or more, well apart.")
    return {name: np.array(own) for name, own in found.items()}
