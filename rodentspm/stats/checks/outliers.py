"""Finding scans that are unlike the rest, by their residuals.

A scan's score is the mean of its largest squared residuals, each over the other scans' variance at that
voxel, so that a patch of lost signal counts as well as noise everywhere. The worst scan is set aside and the
rest are fitted again, so that two bad scans cannot hide each other (Rosner 1983, Technometrics 25:165).
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rodentspm.stats.checks.sample import without_levels
from rodentspm.stats.design.matrix import Design, indicators, rank, residual_former

_WORST_SHARE = 0.02  # of the voxels, which make a scan's score: about a mouse's hippocampus on one side
_LEAST_RATIO = 4  # of a score to the usual one: the real mice in docs/validation.md stay under this
_SCORE_P = 0.05  # over all scans: a study whose scores vary widely needs a larger ratio still
_LEVEL_P = 0.002  # over all scans: strict, since the levels of sound scans have heavier tails than a normal
_FEWEST_DF = 3  # error degrees of freedom: with fewer, the rest are too few to judge a scan by
_MOST_SHARE = 0.25  # of the scans: more would be a group of their own
_MOST_OUTLIERS = 8  # each takes a fit, and so many are a fault of the whole study
_CLEARLY_NEARER = 0.5  # of the squared distance to its own group: a scan then resembles the other one
_ROUNDING = 1e-6  # relative: a smaller share of a scan's variance, or difference in scores, is none


class Outlier(NamedTuple):
    """A scan that is unlike the rest.

    Attributes
    ----------
    scan
        Its row of the design.
    times
        How many times the usual size its residuals have.
    in_level
        Whether it is the level of the whole image that stands out, and not its pattern.
    resembles
        Another group that it is much more like than its own, if there is one.
    """

    scan: int
    times: float
    in_level: bool = False
    resembles: str | None = None


def can_find_outliers(design: Design) -> bool:
    """Say whether a design has enough scans to judge each by the others."""
    return design.error_df >= _FEWEST_DF


def find_outliers(values: np.ndarray, design: Design, groups: Sequence[str]) -> list[Outlier]:
    """Find the scans whose `values` (scans, voxels) the design fits much worse than the others'.

    A scan is held against its own group too, since ill animals may well vary more than healthy ones.
    """
    patterns = without_levels(values)
    labels = np.array(groups)
    outliers = _pattern_outliers(patterns, design, labels)
    outliers = [
        outlier._replace(resembles=_nearer_group(patterns, labels, outlier.scan)) for outlier in outliers
    ]
    rest = np.setdiff1d(range(len(values)), [outlier.scan for outlier in outliers])
    return outliers + _level_outliers(values, design, rest)


def _scores(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Score each scan, or give NaN to one that the design fits exactly."""
    to_residuals = residual_former(matrix)
    error_df = len(matrix) - rank(matrix)
    squares = np.square(to_residuals @ values)
    total = squares.sum(axis=0)
    free_shares = np.diag(to_residuals)[:, None]
    own = squares / np.where(free_shares > _ROUNDING, free_shares, np.nan)
    # The typical voxel's variance is added, since a few scans estimate a voxel's own poorly.
    variance = (total - own) / (error_df - 1) + np.median(total) / error_df
    count = max(1, int(_WORST_SHARE * values.shape[1]))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.partition(own / variance, -count, axis=1)[:, -count:].mean(axis=1)


def _worst(scores: np.ndarray, values: np.ndarray, design: Design, scans: np.ndarray) -> int:
    """Return the place among `scans` of the highest score.

    The two scans of a pair have the same residuals. Of those, the worst is the one least like all the others.
    """
    tied = np.flatnonzero(scores >= np.nanmax(scores) * (1 - _ROUNDING))
    is_effect = [index not in design.nuisance for index in range(len(design.columns))]
    for matrix in (np.c_[np.ones(len(scans)), design.matrix[scans][:, is_effect]], np.ones((len(scans), 1))):
        if len(tied) > 1:
            distances = np.square(residual_former(matrix)[tied] @ values[scans]).reshape(len(tied), -1).sum(1)
            tied = tied[distances >= distances.max() * (1 - _ROUNDING)]
    return int(tied[0])


def _pattern_outliers(patterns: np.ndarray, design: Design, groups: np.ndarray) -> list[Outlier]:
    """Set the worst scans aside in turn, and return them up to the last that stood out."""
    scans = np.arange(len(patterns))
    scores = _scores(patterns, design.matrix)
    group_sizes = Counter(groups)
    candidates: list[Outlier] = []
    outlier_count = 0
    for _ in range(int(np.clip(_MOST_SHARE * len(patterns), 1, _MOST_OUTLIERS))):
        if len(scans) - rank(design.matrix[scans]) < _FEWEST_DF or not (scores > 0).any():
            break
        place = _worst(scores, patterns, design, scans)
        scan, score = int(scans[place]), scores[place]
        scans = np.delete(scans, place)
        in_group = groups[scans] == groups[scan]
        if candidates and 2 * in_group.sum() <= group_sizes[groups[scan]]:
            break
        scores = _scores(patterns[scans], design.matrix[scans])
        ratio, p = _compare_score(score, scores, in_group)
        candidates.append(Outlier(scan, float(np.sqrt(ratio))))
        if ratio > _LEAST_RATIO and p * len(patterns) < _SCORE_P:
            outlier_count = len(candidates)
    return candidates[:outlier_count]


def _compare_score(score: float, others: np.ndarray, in_group: np.ndarray) -> tuple[float, float]:
    """Return a score's ratio to the usual one among the `others`, and its p-value given their spread."""
    known = others > 0
    if known.sum() < _FEWEST_DF:
        return 1.0, 1.0
    logs = np.log(others[known])
    membership, _ = indicators(in_group[known].tolist())
    usual = max(np.median(logs), np.median(logs[in_group[known]]) if in_group[known].any() else -np.inf)
    error_df = len(logs) - rank(membership)
    spread = np.sqrt(np.square(residual_former(membership) @ logs).sum() / error_df) + _ROUNDING
    excess = np.log(score) - usual
    return float(np.exp(excess)), float(special.stdtr(error_df, -excess / spread))


def _level_outliers(values: np.ndarray, design: Design, scans: np.ndarray) -> list[Outlier]:
    """Return the one of `scans` whose mean lies far from the others', as after a wrong dose, if any does."""
    matrix = design.matrix[scans]
    error_df = len(scans) - rank(matrix)
    if error_df < _FEWEST_DF:
        return []
    to_residuals = residual_former(matrix)
    squares = np.square(to_residuals @ values[scans].mean(axis=1))
    own = squares / np.diag(to_residuals).clip(_ROUNDING)
    place = _worst(own, values, design, scans)
    rest = np.delete(scans, place)
    voxel_variance = np.square(residual_former(design.matrix[rest]) @ values[rest]).sum(axis=0).mean()
    if not own[place] > _LEAST_RATIO * voxel_variance / (error_df - 1):  # it is small beside the noise
        return []
    level_variance = max((squares.sum() - own[place]) / (error_df - 1), _ROUNDING * own[place])
    t = np.sqrt(own[place] / level_variance)
    if 2 * special.stdtr(error_df - 1, -t) * len(scans) > _LEVEL_P:
        return []
    return [Outlier(int(scans[place]), float(t), in_level=True)]


def _nearer_group(patterns: np.ndarray, groups: np.ndarray, scan: int) -> str | None:
    """Name the group whose mean a scan is clearly nearer to than to that of its own, if there is one."""
    others = np.arange(len(groups)) != scan
    distances = {
        str(group): np.square(patterns[others & (groups == group)].mean(axis=0) - patterns[scan]).sum()
        for group in np.unique(groups[others])
    }
    nearest = min(distances, key=distances.__getitem__)
    return nearest if distances[nearest] < _CLEARLY_NEARER * distances.get(groups[scan], 0) else None
