"""The null distributions of peaks, clusters and TFCE, by permutation.

Maxima give family-wise error (Nichols and Holmes 2002, Human Brain Mapping 15:1). Cluster mass: Bullmore et
al. 1999. TFCE: Smith and Nichols 2009, NeuroImage 44:83.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rodentspm.kernels import permutation as kernels
from rodentspm.stats.inference.clusters import NEIGHBOURS
from rodentspm.stats.inference.relabelling import Relabellings
from rodentspm.stats.model.glm import VARIANCE_OFFSET
from rodentspm.support.workers import on_cluster, parallel_map

_VALUES_AT_ONCE = 2**22
_TASKS = 64
_TIE = 1e-5  # relabellings that are equal in exact arithmetic differ by less than this


@dataclass(frozen=True, eq=False)
class Pooled:
    """The `values` of all the clusters or peaks of all relabellings, of which each has `counts` in turn."""

    values: np.ndarray
    counts: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        """Those of the true labels."""
        return self.values[: self.counts[0]]

    def maxima(self) -> np.ndarray:
        """The largest of each relabelling, 0 where it has none."""
        largest = np.zeros(len(self.counts))
        np.maximum.at(largest, self._owners(), self.values)
        return largest

    def at_least(self, least: float) -> np.ndarray:
        """How many of each relabelling's reach `least`."""
        return np.bincount(self._owners()[self.values >= least], minlength=len(self.counts))

    def _owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)


@dataclass(frozen=True, eq=False)
class Null:
    """What the relabellings gave at the N searched voxels.

    `observed` (N,) is the true labels' map, `voxel_p` (N,) its uncorrected p-values and `maxima` (B,) each
    map's largest value. `above` has, for each height, the "size", "mass" and "peak" of what exceeds it.
    """

    observed: np.ndarray
    voxel_p: np.ndarray
    maxima: np.ndarray
    above: list[dict[str, Pooled]]
    enhanced: np.ndarray | None
    enhanced_maxima: np.ndarray


def share_reaching(null: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """The p-values of `values`: the share of `null` that is at least as large."""
    return (null.size - np.searchsorted(np.sort(null), _less_rounding(np.asarray(values)))) / null.size


def critical_value(null: np.ndarray, p: float) -> float:
    """What must be exceeded for a p-value of at most `p`."""
    value = np.sort(null)[::-1][int(p * null.size + 1e-9)]
    return float(value + 2 * _TIE * abs(value))


class Permuter:
    """Tests one contrast on `values` (scans, voxels of `mask`), searching the part `searched` of the mask."""

    def __init__(
        self,
        values: np.ndarray,
        mask: np.ndarray,
        relabellings: Relabellings,
        signed: bool,
        df: int,
        searched: np.ndarray | None = None,
    ) -> None:
        self._relabellings, self._signed, self._df = relabellings, signed, df
        self._residuals, self._totals = _freed_of(values, relabellings.nuisance)
        self._columns = (
            slice(None) if searched is None or searched[mask].all() else np.flatnonzero(searched[mask])
        )
        padded = np.pad(mask if searched is None else mask & searched, 1)
        places, numbers = np.flatnonzero(padded), np.full(padded.size, -1, np.int32)
        numbers[places] = np.arange(places.size)
        offsets = (np.argwhere(NEIGHBOURS) - 1) @ (padded[0].size, padded.shape[2], 1)
        self._lattice = places, numbers, offsets[offsets != 0]

    def run(self, heights: Sequence[float] = (), *, tfce: bool = False) -> Null:
        """Go through every relabelling, forming clusters at each of `heights`."""
        bases, step = self._relabellings.bases, max(2, _VALUES_AT_ONCE // self._totals.size)
        first = self._maps(bases[:step])[:1]
        starts = range(0, len(bases), step)
        work = partial(self._part, step=step, observed=first[0], heights=heights, tfce=tfce)
        reached, parts = np.zeros(first.shape[1], np.int64), []
        # On one computer the kernels share the cores already.
        for own, part in (
            parallel_map(work, np.array_split(starts, min(len(starts), _TASKS)))
            if on_cluster()
            else [work(starts)]
        ):
            reached += own
            parts += part
        maxima, enhanced_maxima, found = zip(*parts, strict=True)
        above = [
            {
                name: Pooled(*(np.concatenate([chunk[level][kind][n] for chunk in found]) for n in (0, 1)))
                for kind, name in enumerate(("size", "mass", "peak"))
            }
            for level in range(len(heights))
        ]
        return Null(
            first[0],
            reached / len(bases),
            np.concatenate(maxima),
            above,
            self._enhanced(first)[0] if tfce else None,
            np.concatenate(enhanced_maxima),
        )

    def _part(
        self, starts: Iterable[int], step: int, observed: np.ndarray, heights: Sequence[float], tfce: bool
    ) -> tuple[np.ndarray, list[tuple]]:
        """How often each voxel reaches its `observed` value; and for each `step` relabellings, their
        maxima and clusters.
        """
        reached, parts = np.zeros(observed.size, np.int64), []
        for start in starts:
            maps, found = self._maps(self._relabellings.bases[start : start + step]), []
            reached += (maps >= _less_rounding(observed)).sum(axis=0, dtype=np.int32)
            for height in heights:
                rows, counts = kernels.clusters(maps, float(height), *self._lattice)
                filled = np.arange(rows.shape[2]) < counts[..., None]
                found.append([(rows[:, kind][filled[:, kind]], counts[:, kind]) for kind in range(3)])
            parts.append((maps.max(axis=1), self._enhanced(maps).max(axis=1) if tfce else np.zeros(0), found))
        return reached, parts

    def _maps(self, bases: np.ndarray) -> np.ndarray:
        tested = self._relabellings.tested
        maps = kernels.statistics(
            self._residuals, self._totals, bases, tested, self._signed, self._df, VARIANCE_OFFSET
        )
        return np.ascontiguousarray(maps[:, self._columns])

    def _enhanced(self, maps: np.ndarray) -> np.ndarray:
        heights = maps if self._signed else np.sqrt(maps)  # the root of F is on the scale of t
        # Positive floats sort as their bits do, and sorting integers with the voxel's number is quickest.
        keys = (heights.clip(0).view(np.int32).astype(np.int64) << 32) | np.arange(maps.shape[1])
        keys.sort(axis=1)
        return kernels.enhance(heights, keys[:, ::-1].astype(np.int32), *self._lattice)


def _less_rounding(values: np.ndarray) -> np.ndarray:
    return values - _TIE * np.abs(values)


def _freed_of(values: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals in float32, brought near 1, and their sums of squares."""
    residuals, step = np.empty(values.shape, np.float32), max(1, _VALUES_AT_ONCE // len(values))
    unit = float(np.abs(values[0]).max()) or 1.0
    for first in range(0, values.shape[1], step):
        part = values[:, first : first + step].astype(float) / unit
        residuals[:, first : first + step] = part - np.einsum(
            "sz,zn->sn", nuisance, np.einsum("sz,sn->zn", nuisance, part)
        )
    return residuals, np.einsum("sn,sn->n", residuals, residuals, dtype=float)
