"""The null distributions of peaks, clusters and TFCE, by permutation.

Maxima give family-wise error (Nichols and Holmes 2002, Human Brain Mapping 15:1). Cluster mass: Bullmore et
al. 1999. TFCE: Smith and Nichols 2009, NeuroImage 44:83.

Below, B is the number of relabellings and N the number of searched voxels.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rodentspm.kernels import permutation as kernels
from rodentspm.stats.inference.clusters import NEIGHBOURS
from rodentspm.stats.inference.relabelling import Relabellings
from rodentspm.stats.model.rules import PET_RULES
from rodentspm.support.workers import on_cluster, parallel_map

_VALUES_AT_ONCE = 2**22  # in one batch of maps, 16 MB in float32: more takes memory, and fewer more calls
_MOST_TASKS = 64  # on a computing cluster: more tasks use more workers, but each must be sent the residuals
_TIE = 1e-5  # relative: relabellings that are equal in exact arithmetic differ by less than this
_COUNT_ROUNDING = 1e-9  # so that a product such as 0.29 * 100 counts as 29 relabellings, not 28
_MEASURES = ("size", "mass", "peak")  # in the order in which the kernel returns them


@dataclass(frozen=True, eq=False)
class Pooled:
    """One measure of all the clusters, or all the peaks, of every relabelling.

    Attributes
    ----------
    values
        The sizes, masses or heights, relabelling after relabelling. The true labels come first.
    counts
        How many of the values each relabelling has (B,).
    """

    values: np.ndarray
    counts: np.ndarray

    @property
    def observed(self) -> np.ndarray:
        """The values under the true labels."""
        return self.values[: self.counts[0]]

    def maxima(self) -> np.ndarray:
        """Return each relabelling's largest value (B,), or 0 where it has none."""
        largest = np.zeros(len(self.counts))
        np.maximum.at(largest, self._relabelling_of_each_value(), self.values)
        return largest

    def at_least(self, least: float) -> np.ndarray:
        """Count for each relabelling (B,) the values that reach `least`."""
        relabellings = self._relabelling_of_each_value()[self.values >= least]
        return np.bincount(relabellings, minlength=len(self.counts))

    def _relabelling_of_each_value(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)


@dataclass(frozen=True, eq=False)
class NullDistributions:
    """The null distributions that the relabellings gave, with the observed maps.

    Attributes
    ----------
    observed
        The t or F map under the true labels (N,).
    voxel_p
        The uncorrected p-values of that map (N,), or NaN if they were not asked for.
    maxima
        The largest value of each relabelling's map (B,).
    above
        For each cluster-forming height, the "size" and "mass" of the clusters and the height of each "peak".
    enhanced
        The TFCE scores under the true labels (N,), or None if TFCE was not asked for.
    enhanced_maxima
        Each relabelling's largest TFCE score (B,). It is empty if TFCE was not asked for.
    """

    observed: np.ndarray
    voxel_p: np.ndarray
    maxima: np.ndarray
    above: list[dict[str, Pooled]]
    enhanced: np.ndarray | None
    enhanced_maxima: np.ndarray


class _Batch(NamedTuple):
    """The fields of `NullDistributions` that describe the relabellings, for a few successive ones."""

    maxima: np.ndarray
    enhanced_maxima: np.ndarray
    above: list[dict[str, Pooled]]


class _Lattice(NamedTuple):
    """How the kernels find a searched voxel's neighbours, in a flattened grid with a border of one voxel.

    `places` (N,) are the searched voxels' flat indices. `numbers` has each flat index's number among the
    searched voxels, or -1. `offsets` (18,) lead from a flat index to its neighbours.
    """

    places: np.ndarray
    numbers: np.ndarray
    offsets: np.ndarray


def permutation_p_values(null: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """Return the p-value of each of `values`: the share of the `null` distribution that is as large."""
    smaller_count = np.searchsorted(np.sort(null), _lowered_for_ties(np.asarray(values)))
    return (null.size - smaller_count) / null.size


def critical_value(null: np.ndarray, p: float) -> float:
    """Return the value that must be exceeded for a p-value of at most `p` in the `null` distribution."""
    descending = np.sort(null)[::-1]
    value = descending[int(p * null.size + _COUNT_ROUNDING)]
    return float(value + 2 * _TIE * abs(value))


class Permuter:
    """The test of one contrast under each of its relabellings.

    Parameters
    ----------
    values
        The scans' values (scans, voxels of `mask`).
    mask
        The analysed voxels (X, Y, Z).
    relabellings
        The relabelled designs.
    signed
        True for a t statistic, and False for F.
    df
        The error's degrees of freedom.
    searched
        The voxels (X, Y, Z) to which the search is limited, if it is.
    variance_offset
        The share of each map's largest residual variance that is added to every voxel's.
    """

    def __init__(
        self,
        values: np.ndarray,
        mask: np.ndarray,
        relabellings: Relabellings,
        signed: bool,
        df: int,
        searched: np.ndarray | None = None,
        variance_offset: float = PET_RULES.variance_offset,
    ) -> None:
        self._variance_offset = variance_offset
        self._relabellings = relabellings
        self._signed = signed
        self._error_df = df
        self._residuals, self._sums_of_squares = _remove_nuisance(values, relabellings.nuisance)
        self._searched_columns: slice | np.ndarray
        if searched is None or searched[mask].all():
            self._searched_columns = slice(None)  # which copies nothing
        else:
            self._searched_columns = np.flatnonzero(searched[mask])
        self._lattice = _lattice_of(mask if searched is None else mask & searched)

    def run(
        self, heights: Sequence[float] = (), *, tfce: bool = False, voxelwise: bool = True
    ) -> NullDistributions:
        """Go through every relabelling, forming clusters at each of `heights`, and TFCE scores if asked.

        Without `voxelwise`, the voxels' own p-values are not counted, which saves time.
        """
        bases = self._relabellings.bases
        batch_size = max(2, _VALUES_AT_ONCE // self._sums_of_squares.size)
        observed = self._statistic_maps(bases[:batch_size])[:1]
        starts = range(0, len(bases), batch_size)
        run_batches = partial(
            self._run_batches,
            batch_size=batch_size,
            observed=observed[0] if voxelwise else None,
            heights=heights,
            tfce=tfce,
        )
        # On one computer there is one task, since the kernels share the cores already.
        tasks = np.array_split(starts, min(len(starts), _MOST_TASKS)) if on_cluster() else [starts]
        times_reached = np.zeros(observed.shape[1], np.int64)
        batches: list[_Batch] = []
        for task_times_reached, task_batches in parallel_map(run_batches, tasks):
            times_reached += task_times_reached
            batches += task_batches
        return NullDistributions(
            observed=observed[0],
            voxel_p=times_reached / len(bases) if voxelwise else np.full(times_reached.size, np.nan),
            maxima=np.concatenate([batch.maxima for batch in batches]),
            above=[_pool([batch.above[index] for batch in batches]) for index in range(len(heights))],
            enhanced=self._tfce_maps(observed)[0] if tfce else None,
            enhanced_maxima=np.concatenate([batch.enhanced_maxima for batch in batches]),
        )

    def _run_batches(
        self,
        starts: Iterable[int],
        batch_size: int,
        observed: np.ndarray | None,
        heights: Sequence[float],
        tfce: bool,
    ) -> tuple[np.ndarray, list[_Batch]]:
        """Test the batches of relabellings that begin at `starts`.

        Returns how often each voxel (N,) reached its `observed` value, and each batch's maxima and clusters.
        """
        times_reached = np.zeros(self._lattice.places.size, np.int64)
        batches = []
        for start in starts:
            maps = self._statistic_maps(self._relabellings.bases[start : start + batch_size])
            if observed is not None:
                times_reached += (maps >= _lowered_for_ties(observed)).sum(axis=0, dtype=np.int32)
            above = [self._measure_clusters(maps, height) for height in heights]
            enhanced_maxima = self._tfce_maps(maps).max(axis=1) if tfce else np.zeros(0)
            batches.append(_Batch(maps.max(axis=1), enhanced_maxima, above))
        return times_reached, batches

    def _statistic_maps(self, bases: np.ndarray) -> np.ndarray:
        """Return the t or F maps (relabellings, N) for some of the relabelled designs."""
        maps = kernels.statistics(
            self._residuals,
            self._sums_of_squares,
            bases,
            self._relabellings.tested,
            self._signed,
            self._error_df,
            self._variance_offset,
        )
        return np.ascontiguousarray(maps[:, self._searched_columns])

    def _measure_clusters(self, maps: np.ndarray, height: float) -> dict[str, Pooled]:
        """Return the cluster sizes, cluster masses and peak heights of `maps` above `height`."""
        # `values` (maps, measures, room) is filled only as far as `counts` (maps, measures) says.
        values, counts = kernels.clusters(maps, float(height), *self._lattice)
        filled = np.arange(values.shape[2]) < counts[..., None]
        return {
            measure: Pooled(values[:, index][filled[:, index]], counts[:, index])
            for index, measure in enumerate(_MEASURES)
        }

    def _tfce_maps(self, maps: np.ndarray) -> np.ndarray:
        """Return the TFCE scores (relabellings, N) of statistic maps."""
        heights = maps if self._signed else np.sqrt(maps)  # the root of F is on the scale of t
        # Positive floats sort as their bits do, and sorting integers with the voxel's number is quickest.
        keys = (heights.clip(0).view(np.int32).astype(np.int64) << 32) | np.arange(maps.shape[1])
        keys.sort(axis=1)
        highest_first = keys[:, ::-1].astype(np.int32)  # the low 32 bits are the voxel's number
        return kernels.enhance(heights, highest_first, *self._lattice)


def _lattice_of(searched: np.ndarray) -> _Lattice:
    """Index the `searched` voxels (X, Y, Z) for the kernels."""
    padded = np.pad(searched, 1)
    places = np.flatnonzero(padded)
    numbers = np.full(padded.size, -1, np.int32)
    numbers[places] = np.arange(places.size)
    strides = (padded[0].size, padded.shape[2], 1)
    offsets = (np.argwhere(NEIGHBOURS) - 1) @ strides
    return _Lattice(places, numbers, offsets[offsets != 0])


def _pool(batches: Sequence[dict[str, Pooled]]) -> dict[str, Pooled]:
    """Join the measures of successive batches of relabellings at one height."""
    return {
        measure: Pooled(
            values=np.concatenate([batch[measure].values for batch in batches]),
            counts=np.concatenate([batch[measure].counts for batch in batches]),
        )
        for measure in _MEASURES
    }


def _lowered_for_ties(values: np.ndarray) -> np.ndarray:
    """Lower values a little, so that a null value which differs only by rounding counts as reaching them."""
    return values - _TIE * np.abs(values)


def _remove_nuisance(values: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the orthonormal columns `nuisance` out of `values` (scans, voxels).

    Returns the residuals, in float32 and scaled to near 1, and each voxel's sum of their squares.
    """
    residuals = np.empty(values.shape, np.float32)
    voxels_at_once = max(1, _VALUES_AT_ONCE // len(values))
    scale = float(np.abs(values[0]).max()) or 1.0
    for first in range(0, values.shape[1], voxels_at_once):
        voxels = slice(first, first + voxels_at_once)
        scaled = values[:, voxels].astype(float) / scale
        coefficients = np.einsum("sz,sn->zn", nuisance, scaled)
        residuals[:, voxels] = scaled - np.einsum("sz,zn->sn", nuisance, coefficients)
    return residuals, np.einsum("sn,sn->n", residuals, residuals, dtype=float)
