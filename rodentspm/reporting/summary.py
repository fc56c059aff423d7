"""A results table in plain words, for the terminal and the top of the report."""

import pandas as pd

SIGNIFICANT_Q = 0.05
_MOST_CLUSTERS, _MOST_REGIONS = 10, 3


def cluster_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Each cluster's first row, indexed by the cluster's number."""
    firsts = table.dropna(subset="cluster_k")
    return firsts.set_axis(range(1, len(firsts) + 1))


def significant_clusters(table: pd.DataFrame) -> pd.DataFrame:
    """The `cluster_rows` under the cluster-level FDR, largest first."""
    clusters = cluster_rows(table)
    passing = clusters[clusters.cluster_q_fdr < SIGNIFICANT_Q]
    return passing.sort_values("cluster_k", ascending=False, kind="stable")


def summarise(
    name: str, table: pd.DataFrame, regions: pd.DataFrame, stat: str = "T"
) -> tuple[str, list[str]]:
    """A headline for one contrast, and a line for each of its largest significant clusters."""
    total, passing = len(cluster_rows(table)), significant_clusters(table)
    if not total:
        return f"{name}: no cluster passes the thresholds of height and extent.", []
    counted = f"{total} cluster" + "s" * (total > 1)
    if table.cluster_q_fdr.isna().all():
        return f"{name}: {counted} above the height that controls the FDR over voxels.", []
    headline = f"{name}: {len(passing) or 'none'} of {counted} under FDR {SIGNIFICANT_Q}."
    lines = [
        _describe(row, regions[regions.cluster == number], stat)
        for number, row in passing[:_MOST_CLUSTERS].iterrows()
    ]
    if len(passing) > _MOST_CLUSTERS:
        lines.append(f"and {len(passing) - _MOST_CLUSTERS} smaller ones, in the table.")
    return headline, lines


def _describe(peak: pd.Series, parts: pd.DataFrame, stat: str) -> str:
    position = ", ".join(f"{value:z.2f}" for value in (peak.x, peak.y, peak.z))
    line = f"{peak.cluster_k:.0f} voxels, q = {peak.cluster_q_fdr:.2g}, "
    line += f"peak {stat.replace('T', 't')} = {peak.peak_stat:.1f} at ({position}) mm"
    if "region" not in peak:
        return line
    near = f" ({peak.region_distance_mm:.2f} mm from the peak)" if peak.region_distance_mm else ""
    largest = ", ".join(
        f"{part.share:.0%} {part.hemisphere} {part.region}" for part in parts[:_MOST_REGIONS].itertuples()
    )
    return f"{peak.hemisphere} {peak.region}{near}: {line}; {largest}"
