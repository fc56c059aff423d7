"""A first placing of sections that have empty regions: by the features of their neighbours, and by landmarks.

The method is that of Schubert et al. 2016 (2.2.2).
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from skimage.feature import SIFT, match_descriptors

from rodentspm.sections.alignment.matching import pyramid, search_pose
from rodentspm.sections.section import BRIGHTEST, Pose, Section
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.text_table import fold_text, read_text_table
from rodentspm.support.workers import parallel_map

_FINEST_SCALE = 1.0  # an SD in canvas pixels: a canvas is coarse already, so its finest detail is used
_OCTAVES = 3  # a canvas is too small for more halvings
_LEAST_CONTRAST = 0.008  # of a feature: lower gives more features, and more of them are noise
_DESCRIPTOR_LENGTH = 128  # SIFT's
_RATIO_TEST = 0.9  # the best match's distance over the next one's: lenient, since the consensus sorts them
_FEWEST_MATCHES = 6  # that agree on one pose; fewer could agree by chance
_MATCH_TOLERANCE = 2.0  # canvas pixels by which an agreeing match may miss, since sections are distorted
_TRIALS = 300  # pairs of matches that are tried; more help only where nearly all matches are false
_LANDMARK_COLUMNS = ("column", "row", "photo_column", "photo_row")


class _Features(NamedTuple):
    """The SIFT features of a canvas: their centred complex `points` (N,), and `descriptors` (N, 128)."""

    points: np.ndarray
    descriptors: np.ndarray


def rigid_between(source: np.ndarray, target: np.ndarray) -> Pose:
    """Return the pose that takes the complex points `source` nearest to `target`, by least squares."""
    turn = np.exp(1j * np.angle(np.sum((target - target.mean()) * (source - source.mean()).conj())))
    return Pose(turn, target.mean() - turn * source.mean())


def neighbour_links(sections: Sequence[Section]) -> list[Pose]:
    """Return for each section the pose from the previous canvas to its own. The first does not move.

    Canvases are matched by SIFT (Lowe 2004) or, if too few features match, by intensity.
    """
    canvases = [section.canvas for section in sections]
    features = list(parallel_map(_find_features, canvases))
    links = [Pose()]
    for index in range(1, len(sections)):
        link = _match_features(features[index - 1], features[index])
        if link is None:
            link = search_pose(pyramid(canvases[index - 1]), pyramid(canvases[index])).pose
        links.append(link)
    return links


def _find_features(canvas: np.ndarray) -> _Features:
    """Find and describe the SIFT features of a canvas."""
    sift = SIFT(upsampling=1, sigma_min=_FINEST_SCALE, n_octaves=_OCTAVES, c_dog=_LEAST_CONTRAST)
    try:
        sift.detect_and_extract(canvas / BRIGHTEST)
    except RuntimeError:  # scikit-image's way to say that there are none
        return _Features(np.zeros(0, complex), np.zeros((0, _DESCRIPTOR_LENGTH)))
    return _Features((sift.positions - (len(canvas) - 1) / 2) @ (1, 1j), sift.descriptors)


def _match_features(first: _Features, second: _Features) -> Pose | None:
    """Return the pose from one canvas's features to another's, or None if too few agree on any.

    Each trial takes a pose from two matches, and the largest consensus wins (Fischler and Bolles 1981).
    """
    if min(len(first.points), len(second.points)) < _FEWEST_MATCHES:
        return None
    matches = match_descriptors(first.descriptors, second.descriptors, "euclidean", max_ratio=_RATIO_TEST)
    if len(matches) < _FEWEST_MATCHES:
        return None
    source, target = first.points[matches[:, 0]], second.points[matches[:, 1]]

    pivots, partners = np.random.default_rng(0).integers(len(matches), size=(2, _TRIALS, 1))
    angles = np.angle((target[pivots] - target[partners]) * (source[pivots] - source[partners]).conj())
    errors = np.abs(np.exp(1j * angles) * (source - source[pivots]) + target[pivots] - target)
    agreeing = max(errors < _MATCH_TOLERANCE, key=np.sum)
    if agreeing.sum() < _FEWEST_MATCHES:
        return None
    return rigid_between(source[agreeing], target[agreeing])


def between_anchors(
    links: Sequence[Pose], anchors: Mapping[int, Pose], positions: Sequence[int]
) -> list[Pose]:
    """Chain the `links` between neighbours into every section's pose, and correct it to meet the `anchors`.

    `anchors` are the known poses, by the section's index. Between them, the correction is interpolated along
    the sections' `positions`.
    """
    chain = [links[0]]
    for link in links[1:]:
        chain.append(link.after(chain[-1]))

    anchored = sorted(anchors)
    corrections = [chain[index].inverse().after(anchors[index]) for index in anchored]
    anchor_positions = np.take(positions, anchored)
    anchor_angles = np.unwrap([np.angle(correction.a) for correction in corrections])
    angles = np.interp(positions, anchor_positions, anchor_angles)
    shifts = np.interp(positions, anchor_positions, [correction.b for correction in corrections])
    return [
        pose.after(Pose(np.exp(1j * angle), complex(shift)))
        for pose, angle, shift in zip(chain, angles, shifts, strict=True)
    ]


def read_landmarks(path: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Read a table of landmarks in the sections called `names`, and return them by name.

    A section's landmarks (N, 4) give a column and a row in its picture, and then in its photograph.
    """
    table = read_text_table(path, ["file", *_LANDMARK_COLUMNS])
    by_folded_name = {fold_text(name): name for name in names}
    landmarks: dict[str, list] = {}
    for row, file in zip(table.rows, table.filled(table.rows, table.column("file")), strict=True):
        name = by_folded_name.get(fold_text(file))
        if name is None:
            raise InputError(f"{table.place(row)}: {unknown_name('section', file, names)}")
        landmarks.setdefault(name, []).append([table.number(row, title) for title in _LANDMARK_COLUMNS])
    for name, points in landmarks.items():
        if len(np.unique(points, axis=0)) < 2:
            raise InputError(f"{path} has one landmark for {name}. A section takes two or more, well apart.")
    return {name: np.array(points) for name, points in landmarks.items()}
