"""The one results table: SPM's rows and columns, from a statistic map and a threshold.

FDR over clusters and peaks: Chumbley et al. (2009, 2010). FDR over voxels: Genovese et al. (2002).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from rodentspm.images.grid import transform_points
from rodentspm.stats.inference.clusters import Clusters, find_clusters
from rodentspm.stats.inference.fdr import q_among, q_values
from rodentspm.stats.model.glm import StatisticMap

COLUMNS = (
    *("set_p", "set_c", "cluster_p_fwe", "cluster_q_fdr", "cluster_k", "cluster_p_unc"),
    *("peak_p_fwe", "peak_q_fdr", "peak_stat", "peak_z", "peak_p_unc", "x", "y", "z"),
)
PEAKS_PER_CLUSTER = 3
PEAK_DISTANCE_MM = 0.8  # SPM's 8 mm, in the x10 headers that rodent studies use


@dataclass(frozen=True)
class Threshold:
    """A height, as a p-value of some `kind` or as the statistic, and an extent in voxels."""

    value: float
    kind: Literal["uncorrected", "fwe", "fdr", "tfce", "statistic"] = "uncorrected"
    extent: float = 0

    def height(self, statistic: StatisticMap) -> float:
        """The value of the statistic that a voxel must exceed."""
        if self.kind == "statistic":
            return self.value
        if self.kind == "uncorrected":
            return statistic.field.height_uncorrected(self.value)
        if self.kind == "fwe":
            return statistic.field.height_fwe(self.value)
        return float(statistic.values[_voxel_q(statistic) <= self.value].min(initial=np.inf))


@dataclass(frozen=True, eq=False)
class Permuted:
    """The `scheme` in words, what clusters were measured by, the height for FWE 0.05, and any `tfce` maps.

    Those are the scores and their FWE p-values (X, Y, Z).
    """

    scheme: str
    cluster_measure: str
    height_fwe: float
    tfce: tuple[np.ndarray, np.ndarray] | None


@dataclass(frozen=True, eq=False)
class ResultsTable:
    """One row per peak, with COLUMNS and `cluster`: the number that its cluster has in `labels` (X, Y, Z)."""

    rows: pd.DataFrame
    labels: np.ndarray
    height: float
    statistic: StatisticMap
    threshold: Threshold
    permuted: Permuted | None = None


def tabulate(statistic: StatisticMap, threshold: Threshold, shown: np.ndarray | None = None) -> ResultsTable:
    """List the clusters above a threshold, with up to three peaks each. Positions are in true mm.

    Voxels outside `shown` are hidden, but as in SPM the p-values stay those of the whole search volume.
    """
    field, height = statistic.field, threshold.height(statistic)
    above = statistic.above(height)
    unmasked = find_clusters(statistic.values, above)
    clusters = unmasked if shown is None else find_clusters(statistic.values, above & shown)
    kept = clusters.sizes >= threshold.extent
    labels = np.r_[0, np.cumsum(kept) * kept].astype(np.int32)[clusters.labels]
    rows = pd.DataFrame(columns=[*COLUMNS, "cluster"], dtype=float)
    if kept.any():
        peaks = _peak_rows(statistic, clusters, unmasked, height)
        peaks["cluster"] = labels[tuple(clusters.peaks.T)]
        p_uncorrected = field.cluster_p_uncorrected(clusters.sizes, height)
        # SPM has no cluster FDR for a minimum of several null fields, and prints 1.
        family = field.cluster_p_uncorrected(unmasked.sizes if field.minimum_of == 1 else np.zeros(0), height)
        by_cluster = pd.DataFrame(
            {
                "cluster_p_fwe": field.cluster_p_fwe(clusters.sizes, height),
                "cluster_q_fdr": q_among(p_uncorrected, family),
                "cluster_k": clusters.sizes,
                "cluster_p_unc": p_uncorrected,
            }
        )[kept]
        if threshold.kind == "fdr":  # SPM then reports the FDR over voxels, and none for clusters
            peaks["peak_q_fdr"] = _voxel_q(statistic)[tuple(clusters.peaks.T)]
            by_cluster["cluster_q_fdr"] = np.nan
        rows = peaks.loc[_listed_peaks(peaks)].reset_index(drop=True)
        rows = rows.join(by_cluster.set_index(rows.index[~rows.cluster.duplicated()]))
        count = len(by_cluster)
        rows = rows.join(
            pd.DataFrame({"set_p": [field.set_p(count, threshold.extent, height)], "set_c": count})
        )
        if not field.exists:
            rows[["set_p", "cluster_p_fwe", "cluster_q_fdr", "cluster_p_unc"]] = np.nan
            rows["peak_q_fdr"] = rows.peak_q_fdr.where(np.full(len(rows), threshold.kind == "fdr"))
    whole_numbers = {"set_c": "Int64", "cluster_k": "Int64", "cluster": "int64"}
    return ResultsTable(
        rows[[*COLUMNS, "cluster"]].astype(whole_numbers), labels, height, statistic, threshold
    )


def _peak_rows(
    statistic: StatisticMap, clusters: Clusters, unmasked: Clusters, height: float
) -> pd.DataFrame:
    field = statistic.field
    values, family = (statistic.values[tuple(found.peaks.T)].astype(float) for found in (clusters, unmasked))
    x, y, z = transform_points(statistic.grid.affine, clusters.peaks).T
    expected = field.expected_clusters(height)
    # SPM prints 1 - exp(-p), as for a search volume of one point, and takes Z from that.
    p_uncorrected = -np.expm1(-field.p_uncorrected(values))
    columns = {
        "peak_p_fwe": field.peak_p_fwe(values),
        "peak_q_fdr": q_among(*(field.expected_clusters(peaks) / expected for peaks in (values, family))),
        "peak_stat": values,
        "peak_z": -special.ndtri(np.maximum(p_uncorrected, np.finfo(float).tiny)),
        "peak_p_unc": p_uncorrected,
    }
    return pd.DataFrame({**columns, "x": x, "y": y, "z": z})


def _listed_peaks(peaks: pd.DataFrame) -> list[int]:
    """Each kept cluster's highest peaks that lie apart from one another."""
    positions, listed = peaks[["x", "y", "z"]].to_numpy(), []
    for cluster, candidates in sorted(peaks.groupby("cluster").indices.items()):
        for _ in range(PEAKS_PER_CLUSTER if cluster else 0):
            if candidates.size:
                listed.append(candidates[0])
                distances = np.linalg.norm(positions[candidates] - positions[candidates[0]], axis=1)
                candidates = candidates[distances > PEAK_DISTANCE_MM]
    return listed


def _voxel_q(statistic: StatisticMap) -> np.ndarray:
    q = np.full(statistic.values.shape, np.nan)
    q[statistic.mask] = q_values(statistic.field.p_uncorrected(statistic.values[statistic.mask]))
    return q
