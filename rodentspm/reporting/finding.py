"""One results table, with all that is shown beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rodentspm.images.volume import Volume
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.support.errors import counted

SIGNIFICANT_Q = 0.05  # the conventional false discovery rate, under which a cluster or region is significant
_MOST_CLUSTERS = 10  # that a summary describes, so that it fits a screen; the table has the rest
_MOST_REGIONS = 3  # that are named for one cluster, so that its sentence stays short
# The kinds of threshold that are themselves corrected, with the words that lead up to their level.
_CORRECTED_THRESHOLDS = {
    "fwe": "above the height for FWE",
    "fdr": "above the height for a voxel FDR of",
    "tfce": "of voxels under TFCE FWE",
}


def cluster_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return each cluster's first row of a results table, indexed by the cluster's number."""
    first_rows = table.dropna(subset="cluster_k")
    return first_rows.set_axis(range(1, len(first_rows) + 1))


def are_significant(result: ResultsTable) -> np.ndarray:
    """Mark each cluster that is under FDR 0.05, or that stands above a height which is itself corrected."""
    under_fdr = (cluster_rows(result.rows).cluster_q_fdr < SIGNIFICANT_Q).to_numpy()
    height_is_corrected = result.threshold.kind in _CORRECTED_THRESHOLDS
    return under_fdr | height_is_corrected


@dataclass(frozen=True, eq=False)
class Finding:
    """One contrast's results, as a summary or a report shows them.

    Attributes
    ----------
    title
        The contrast's name.
    result
        The thresholded map, with SPM's table.
    table
        The peaks in true mm, with their regions' names if there is an atlas.
    regions
        Each cluster's share by region.
    clusters
        A row for each cluster: `cluster`, `voxels`, `volume_mm3`, `effect`, `percent` and `significant`.
    values
        Each scan's mean in each cluster: `cluster`, `scan`, `group` and `value`. It is empty where the scans
        cannot be read.
    per_unit
        Whether the effect is a slope, per unit of a covariate, and not a difference of groups.
    scope
        Where or how the map was searched, as in " in a small volume".
    cautions
        The sentences that stand beside the table.
    """

    title: str
    result: ResultsTable
    table: pd.DataFrame
    regions: pd.DataFrame
    clusters: pd.DataFrame
    values: pd.DataFrame
    per_unit: bool = False
    scope: str = ""
    cautions: tuple[str, ...] = ()

    @cached_property
    def leading(self) -> pd.DataFrame:
        """The `cluster_rows` of the significant clusters, largest first."""
        rows = cluster_rows(self.table)[self.clusters.significant.to_numpy(bool)]
        return rows.sort_values("cluster_k", ascending=False, kind="stable")

    @property
    def symbol(self) -> str:
        """The statistic's letter: t or F."""
        return self.result.statistic.field.stat.replace("T", "t")

    def map_of(self, numbers: np.ndarray | pd.Index) -> Volume:
        """Return the statistic in the clusters with these `numbers`, and 0 elsewhere."""
        statistic = self.result.statistic
        in_clusters = np.isin(self.result.labels, numbers)
        return Volume(np.where(in_clusters, statistic.values, np.float32(0)), statistic.grid)

    def headline(self) -> str:
        """Say in one sentence how many clusters were found."""
        total = len(self.clusters)
        threshold = self.result.threshold
        if not total and threshold.kind == "tfce":
            return f"{self.title}: no cluster of voxels under TFCE FWE {threshold.value:g}."
        if not total:
            return f"{self.title}: no cluster passes the thresholds of height and extent."
        clusters = counted(total, "cluster")
        if threshold.kind in _CORRECTED_THRESHOLDS:
            return f"{self.title}: {clusters} {_CORRECTED_THRESHOLDS[threshold.kind]} {threshold.value:g}."
        return f"{self.title}: {len(self.leading) or 'none'} of {clusters} under FDR {SIGNIFICANT_Q}."

    def lines(self) -> list[str]:
        """Describe each of the largest significant clusters in a sentence."""
        largest = self.leading[:_MOST_CLUSTERS]
        lines = [self._describe_cluster(int(number), peak) for number, peak in largest.iterrows()]
        left_out = len(self.leading) - len(largest)
        if left_out:
            lines.append(f"and {left_out} smaller ones, in the table.")
        return lines

    def __str__(self) -> str:
        return "\n  ".join([self.headline(), *self.lines()])

    def _describe_cluster(self, number: int, peak: pd.Series) -> str:
        """Say where a cluster lies, how large it and its effect are, and where its highest `peak` is."""
        measures = self._describe_measures(number, peak)
        if "region" not in peak:
            return measures
        shares = self.regions[self.regions.cluster == number][:_MOST_REGIONS]
        regions = ", ".join(f"{row.hemisphere} {row.region} ({row.share:.0%})" for row in shares.itertuples())
        relation = f"{peak.region_distance_mm:.2f} mm from" if peak.region_distance_mm else "in"
        return f"{regions}: {measures}, {relation} the {peak.hemisphere} {peak.region}"

    def _describe_measures(self, number: int, peak: pd.Series) -> str:
        """List a cluster's effect, volume, q-value and peak, as far as it has them."""
        cluster = self.clusters.iloc[number - 1]
        phrases = []
        if pd.notna(cluster.percent):
            if self.per_unit:
                phrases.append(f"{cluster.percent:+z.1f}% per unit")
            else:
                phrases.append(f"{cluster.percent:z.1f}% higher")
        noun = "voxels" if cluster.voxels > 1 else "voxel"
        phrases.append(f"{cluster.volume_mm3:.3g} mm3 ({cluster.voxels} {noun})")
        if self.result.threshold.kind not in _CORRECTED_THRESHOLDS:
            phrases.append(f"q = {peak.cluster_q_fdr:.2g}")
        position = ", ".join(f"{value:z.2f}" for value in (peak.x, peak.y, peak.z))
        phrases.append(f"peak {self.symbol} = {peak.peak_stat:.1f} at ({position}) mm")
        return ", ".join(phrases)
