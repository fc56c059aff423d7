"""One results table, with all that is shown beside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rodentspm.images.volume import Volume
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.support.errors import counted

SIGNIFICANT_Q = 0.05
_MOST_CLUSTERS, _MOST_REGIONS = 10, 3
_CORRECTED = {
    "fwe": "above the height for FWE",
    "fdr": "above the height for a voxel FDR of",
    "tfce": "of voxels under TFCE FWE",
}


def cluster_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Each cluster's first row, indexed by the cluster's number."""
    firsts = table.dropna(subset="cluster_k")
    return firsts.set_axis(range(1, len(firsts) + 1))


def are_significant(result: ResultsTable) -> np.ndarray:
    """For each cluster, whether it is under FDR 0.05, or stands above a height that is itself corrected."""
    return (cluster_rows(result.rows).cluster_q_fdr < SIGNIFICANT_Q).to_numpy() | (
        result.threshold.kind in _CORRECTED
    )


@dataclass(frozen=True, eq=False)
class Finding:
    """`table` has the peaks in true mm, with their names, and `regions` each cluster's share by region.

    `clusters` has a row for each: `cluster`, `voxels`, `volume_mm3`, `effect`, `percent`, `significant`.
    `values` has `cluster`, `scan`, `group` and `value`; it is empty where the scans cannot be read. `scope`
    says where or how it was searched, as in " in a small volume", and `cautions` stand beside the table.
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
        """The `cluster_rows` that are significant, largest first."""
        rows = cluster_rows(self.table)[self.clusters.significant.to_numpy(bool)]
        return rows.sort_values("cluster_k", ascending=False, kind="stable")

    def map_of(self, numbers: np.ndarray | pd.Index) -> Volume:
        """The statistic in these clusters, and 0 elsewhere."""
        statistic = self.result.statistic
        return Volume(
            np.where(np.isin(self.result.labels, numbers), statistic.values, np.float32(0)), statistic.grid
        )

    @property
    def symbol(self) -> str:
        """t or F."""
        return self.result.statistic.field.stat.replace("T", "t")

    def headline(self) -> str:
        """How many clusters were found."""
        total, threshold = len(self.clusters), self.result.threshold
        if not total and threshold.kind == "tfce":
            return f"{self.title}: no cluster of voxels under TFCE FWE {threshold.value:g}."
        if not total:
            return f"{self.title}: no cluster passes the thresholds of height and extent."
        clusters = counted(total, "cluster")
        if threshold.kind in _CORRECTED:
            return f"{self.title}: {clusters} {_CORRECTED[threshold.kind]} {threshold.value:g}."
        return f"{self.title}: {len(self.leading) or 'none'} of {clusters} under FDR {SIGNIFICANT_Q}."

    def lines(self) -> list[str]:
        """A sentence for each of the largest significant clusters."""
        lines = [self._describe(int(number), row) for number, row in self.leading[:_MOST_CLUSTERS].iterrows()]
        rest = len(self.leading) - _MOST_CLUSTERS
        return lines + [f"and {rest} smaller ones, in the table."] * (rest > 0)

    def __str__(self) -> str:
        return "\n  ".join([self.headline(), *self.lines()])

    def _describe(self, number: int, peak: pd.Series) -> str:
        own = self.clusters.iloc[number - 1]
        size = f"{own.percent:+z.1f}% per unit" if self.per_unit else f"{own.percent:z.1f}% higher"
        parts = [] if pd.isna(own.percent) else [size]
        parts.append(f"{own.volume_mm3:.3g} mm3 ({own.voxels} voxel{'s' * int(own.voxels > 1)})")
        if self.result.threshold.kind not in _CORRECTED:
            parts.append(f"q = {peak.cluster_q_fdr:.2g}")
        position = ", ".join(f"{value:z.2f}" for value in (peak.x, peak.y, peak.z))
        line = f"{', '.join(parts)}, peak {self.symbol} = {peak.peak_stat:.1f} at ({position}) mm"
        if "region" not in peak:
            return line
        near = f"{peak.region_distance_mm:.2f} mm from" if peak.region_distance_mm else "in"
        shares = self.regions[self.regions.cluster == number][:_MOST_REGIONS].itertuples()
        largest = ", ".join(f"{part.hemisphere} {part.region} ({part.share:.0%})" for part in shares)
        return f"{largest}: {line}, {near} the {peak.hemisphere} {peak.region}"
