"""The one results table: SPM's rows and columns, from a statistic map and a threshold.

FDR over clusters and peaks: Chumbley et al. (2009, 2010). FDR over voxels: Genovese et al. (2002).
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rodentspm.images.grid import transform_points
from rodentspm.stats.inference.clusters import Clusters, find_clusters
from rodentspm.stats.inference.fdr import q_among, q_values
from rodentspm.stats.inference.random_fields import RandomField
from rodentspm.stats.model.glm import StatisticMap

COLUMNS = (
    "set_p",
    "set_c",
    "cluster_p_fwe",
    "cluster_q_fdr",
    "cluster_k",
    "cluster_p_unc",
    "peak_p_fwe",
    "peak_q_fdr",
    "peak_stat",
    "peak_z",
    "peak_p_unc",
    "x",
    "y",
    "z",
)
CONFIRMING_COLUMNS = ("perm_cluster_p_fwe", "perm_cluster_q_fdr", "perm_peak_p_fwe")
PEAKS_PER_CLUSTER = 3  # the most that are listed, as in SPM's table
PEAK_DISTANCE_MM = 0.8  # SPM's 8 mm between listed peaks, in the x10 headers that rodent studies use
REPORTED_FWE = 0.05  # the conventional family-wise error, whose height is given under every table


@dataclass(frozen=True)
class Threshold:
    """A height, as a p-value of some `kind` or as a value of the statistic, and an `extent` in voxels."""

    value: float
    kind: Literal["uncorrected", "fwe", "fdr", "tfce", "statistic"] = "uncorrected"
    extent: float = 0

    @property
    def is_corrected(self) -> bool:
        """Whether the height is itself corrected over voxels, so that all that passes it is significant."""
        return self.kind in ("fwe", "fdr", "tfce")

    def height(self, statistic: StatisticMap) -> float:
        """Return the value of the statistic that a voxel must exceed."""
        if self.kind == "statistic":
            return self.value
        if self.kind == "uncorrected":
            return statistic.field.height_uncorrected(self.value)
        if self.kind == "fwe":
            return statistic.field.height_fwe(self.value)
        discoveries = statistic.values[_voxel_q_values(statistic) <= self.value]
        return float(discoveries.min(initial=np.inf))


class TfceMaps(NamedTuple):
    """The TFCE scores (X, Y, Z), and their family-wise p-values on the same grid."""

    scores: np.ndarray
    p_fwe: np.ndarray


@dataclass(frozen=True, eq=False)
class Permuted:
    """What permutation adds to a results table.

    Attributes
    ----------
    scheme
        How the scans were relabelled, in words.
    cluster_measure
        What the clusters were judged by: "size" or "mass".
    height_fwe
        The height above which a peak passes REPORTED_FWE.
    tfce
        The TFCE maps, if TFCE was used.
    """

    scheme: str
    cluster_measure: str
    height_fwe: float
    tfce: TfceMaps | None


class Confirmation(NamedTuple):
    """Permutation beside random fields: its `scheme` in words, and CONFIRMING_COLUMNS for a table's rows."""

    scheme: str
    columns: pd.DataFrame


@dataclass(frozen=True, eq=False)
class ResultsTable:
    """SPM's results table, with the map and the threshold that it was made from.

    Attributes
    ----------
    rows
        One row for each listed peak, with COLUMNS and `cluster`, the number of the peak's cluster. Only a
        cluster's first row has the cluster's columns, and only the table's first row has the set's.
    labels
        Each voxel's cluster number (X, Y, Z), or 0.
    height
        The value of the statistic at which the clusters were formed.
    statistic
        The map that was thresholded.
    threshold
        The threshold as it was asked for.
    permuted
        What permutation added, or None if the p-values come from random field theory.
    lax_with
        What makes the random-field cluster FDR too lax here, such as "so few animals", if anything does.
    confirmation
        Permutation's p-values for the rows of a random-field table, if they were found.
    may_be_permuted
        False once permutation has turned out to be impossible, or unable to reach significance.
    """

    rows: pd.DataFrame
    labels: np.ndarray
    height: float
    statistic: StatisticMap
    threshold: Threshold
    permuted: Permuted | None = None
    lax_with: str = ""
    confirmation: Confirmation | None = None
    may_be_permuted: bool = True

    @property
    def peak_voxels(self) -> tuple[np.ndarray, ...]:
        """The voxel indices of the rows' peaks along each axis, by which a map can be indexed."""
        positions = self.rows[["x", "y", "z"]].to_numpy(float)
        return tuple(np.rint(transform_points(self.statistic.grid.to_voxels, positions)).astype(int).T)


def tabulate(statistic: StatisticMap, threshold: Threshold, shown: np.ndarray | None = None) -> ResultsTable:
    """List the clusters above a threshold, with up to three peaks each. Positions are in true mm.

    Voxels outside `shown` are hidden, but as in SPM the p-values stay those of the whole search volume.
    """
    field = statistic.field
    height = threshold.height(statistic)
    above = statistic.above(height)
    unmasked = find_clusters(statistic.values, above)
    clusters = unmasked if shown is None else find_clusters(statistic.values, above & shown)
    large_enough = clusters.sizes >= threshold.extent
    new_numbers = np.r_[0, np.cumsum(large_enough) * large_enough].astype(np.int32)
    labels = new_numbers[clusters.labels]

    if large_enough.any():
        peak_rows = _peak_rows(statistic, clusters, unmasked, height)
        peak_rows["cluster"] = labels[tuple(clusters.peaks.T)]
        cluster_rows = _cluster_rows(field, clusters, unmasked, height)[large_enough]
        if threshold.kind == "fdr":  # SPM then reports the FDR over voxels, and none for clusters
            peak_rows["peak_q_fdr"] = _voxel_q_values(statistic)[tuple(clusters.peaks.T)]
            cluster_rows["cluster_q_fdr"] = np.nan
        set_p = field.set_p(len(cluster_rows), threshold.extent, height)
        rows = _join_levels(peak_rows, cluster_rows, set_p)
        if not field.exists:
            _blank_random_field_columns(rows, threshold)
    else:
        rows = pd.DataFrame(columns=[*COLUMNS, "cluster"], dtype=float)

    whole_numbers = {"set_c": "Int64", "cluster_k": "Int64", "cluster": "int64"}
    rows = rows[[*COLUMNS, "cluster"]].astype(whole_numbers)
    return ResultsTable(rows, labels, height, statistic, threshold)


def _peak_rows(
    statistic: StatisticMap, clusters: Clusters, unmasked: Clusters, height: float
) -> pd.DataFrame:
    """Return the peak-level columns for every peak of `clusters`. The FDR is over the `unmasked` peaks."""
    field = statistic.field
    peak_heights = statistic.values[tuple(clusters.peaks.T)].astype(float)
    unmasked_heights = statistic.values[tuple(unmasked.peaks.T)].astype(float)
    # The chance that a peak above the threshold is so high is a ratio of expected Euler characteristics.
    expected_at_threshold = field.expected_clusters(height)
    peak_p = field.expected_clusters(peak_heights) / expected_at_threshold
    family_p = field.expected_clusters(unmasked_heights) / expected_at_threshold
    # SPM prints 1 - exp(-p), as for a search volume of one point, and takes Z from that.
    p_uncorrected = -np.expm1(-field.p_uncorrected(peak_heights))
    x, y, z = transform_points(statistic.grid.affine, clusters.peaks).T
    return pd.DataFrame(
        {
            "peak_p_fwe": field.peak_p_fwe(peak_heights),
            "peak_q_fdr": q_among(peak_p, family_p),
            "peak_stat": peak_heights,
            "peak_z": -special.ndtri(np.maximum(p_uncorrected, np.finfo(float).tiny)),
            "peak_p_unc": p_uncorrected,
            "x": x,
            "y": y,
            "z": z,
        }
    )


def _cluster_rows(field: RandomField, clusters: Clusters, unmasked: Clusters, height: float) -> pd.DataFrame:
    """Return the cluster-level columns for each of `clusters`. The FDR is over the `unmasked` clusters."""
    p_uncorrected = field.cluster_p_uncorrected(clusters.sizes, height)
    # SPM has no cluster FDR for a minimum of several null fields, and prints 1, as an empty family gives.
    family_sizes = unmasked.sizes if field.minimum_of == 1 else np.zeros(0)
    return pd.DataFrame(
        {
            "cluster_p_fwe": field.cluster_p_fwe(clusters.sizes, height),
            "cluster_q_fdr": q_among(p_uncorrected, field.cluster_p_uncorrected(family_sizes, height)),
            "cluster_k": clusters.sizes,
            "cluster_p_unc": p_uncorrected,
        }
    )


def _join_levels(peak_rows: pd.DataFrame, cluster_rows: pd.DataFrame, set_p: float) -> pd.DataFrame:
    """Choose the peaks to list, and put each cluster's columns, and the set's, beside their first peak."""
    rows = peak_rows.loc[_listed_peaks(peak_rows)].reset_index(drop=True)
    first_of_cluster = rows.index[~rows.cluster.duplicated()]
    rows = rows.join(cluster_rows.set_index(first_of_cluster))
    return rows.join(pd.DataFrame({"set_p": [set_p], "set_c": len(cluster_rows)}))


def _blank_random_field_columns(rows: pd.DataFrame, threshold: Threshold) -> None:
    """Empty the columns that have no meaning where random field theory does not apply."""
    rows[["set_p", "cluster_p_fwe", "cluster_q_fdr", "cluster_p_unc"]] = np.nan
    if threshold.kind != "fdr":  # the FDR over voxels needs no random field
        rows["peak_q_fdr"] = np.nan


def _listed_peaks(peak_rows: pd.DataFrame) -> list[int]:
    """Return the row numbers of each cluster's highest peaks that lie apart from one another."""
    positions = peak_rows[["x", "y", "z"]].to_numpy()
    listed = []
    for cluster, candidates in sorted(peak_rows.groupby("cluster").indices.items()):
        if cluster == 0:  # the peaks of clusters under the extent threshold
            continue
        for _ in range(PEAKS_PER_CLUSTER):
            if not candidates.size:
                break
            highest = candidates[0]
            listed.append(highest)
            distances = np.linalg.norm(positions[candidates] - positions[highest], axis=1)
            candidates = candidates[distances > PEAK_DISTANCE_MM]
    return listed


def _voxel_q_values(statistic: StatisticMap) -> np.ndarray:
    """Return each voxel's q-value (X, Y, Z), with the FDR over the searched voxels and NaN elsewhere."""
    q = np.full(statistic.values.shape, np.nan)
    q[statistic.mask] = q_values(statistic.field.p_uncorrected(statistic.values[statistic.mask]))
    return q
