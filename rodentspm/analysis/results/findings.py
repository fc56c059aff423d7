"""Turning a table's clusters into findings: named, sized, with each animal's value, and saved."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rodentspm.analysis.results.analysis import ContrastResult
from rodentspm.analysis.results.cluster_names import name_peaks, region_shares
from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results.questions import TitledTable
from rodentspm.reporting.finding import Finding, are_significant
from rodentspm.stats.inference.cautions import cautions_for
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.stats.model.effects import EffectSize, cluster_effects, cluster_means
from rodentspm.stats.model.maps import MapWriter
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table


def make_findings(inference: Inference, tables: Sequence[TitledTable]) -> list[Finding]:
    """Make a finding of each table. The scans are read once for all of them."""
    model = inference.model
    unreadable: tuple[str, ...] = ()
    try:
        means_by_table = _cluster_means(inference, [titled.table for titled in tables])
    except InputError as error:
        means_by_table = [[] for _ in tables]
        unreadable = (f"The animals' own values cannot be shown. {error}",)
        log.info("%s", *unreadable)

    findings = []
    for (table, title, scope), means in zip(tables, means_by_table, strict=True):
        clusters = _cluster_sizes(inference, table)
        effect_size = EffectSize.of(model.design, table.statistic.contrast)
        cautions = cautions_for(model, table)
        for caution in cautions:
            log.warning("%s", caution)
        finding = Finding(
            title=title,
            result=table,
            table=name_peaks(table.rows, inference.atlas),
            regions=region_shares(table.labels, model.grid, inference.atlas),
            clusters=clusters,
            values=_values_by_scan(inference, clusters, means),
            per_unit=bool(effect_size and not effect_size.is_difference),
            scope=scope,
            cautions=(*cautions, *unreadable),
        )
        findings.append(finding)
    return findings


def _cluster_means(inference: Inference, tables: list[ResultsTable]) -> list[list[np.ndarray]]:
    """Return, for each table and each scan, the scan's mean in each cluster."""
    cluster_numbers = [table.labels[inference.model.mask] for table in tables]
    means: list[list[np.ndarray]] = [[] for _ in tables]
    if np.any(cluster_numbers):
        for row in inference.scans.rows():
            for table_means, numbers in zip(means, cluster_numbers, strict=True):
                table_means.append(cluster_means(row, numbers))
    return means


def _cluster_sizes(inference: Inference, table: ResultsTable) -> pd.DataFrame:
    """Tabulate each cluster's size in voxels and mm3, the size of its effect, and its significance."""
    model = inference.model
    voxels = np.bincount(table.labels.ravel())[1:]
    effect, percent = cluster_effects(
        model, table.statistic.contrast, table.labels, inference.scans.logarithms
    )
    clusters = pd.DataFrame(
        {
            "cluster": np.arange(1, voxels.size + 1),
            "voxels": voxels,
            "volume_mm3": voxels * model.grid.voxel_volume,
        }
    )
    clusters = clusters.assign(effect=effect, percent=percent, significant=are_significant(table))
    if table.statistic.conjoined:  # the minimum of several statistics has no one effect
        clusters[["effect", "percent"]] = np.nan
    return clusters


def _values_by_scan(inference: Inference, clusters: pd.DataFrame, means: list[np.ndarray]) -> pd.DataFrame:
    """Tabulate the `means` with a row for each cluster and scan, or with no row if there are none."""
    scans = pd.DataFrame({"scan": inference.scans.names, "group": inference.scans.groups}, dtype=str)
    pairs = clusters[["cluster"]].merge(scans[: len(means)], "cross")
    return pairs.assign(value=np.ravel(means, "F"))


def save_finding(
    finding: Finding, inference: Inference, maps: MapWriter, name: str, table: pd.DataFrame | None = None
) -> ContrastResult:
    """Write a finding's tables and maps under `name`. A `table` takes the place of its table of peaks."""
    if table is None:
        table = finding.table
    table_path = write_table(table, maps.folder / f"table_{name}.tsv")
    write_table(finding.clusters, maps.folder / f"effects_{name}.tsv")
    write_table(finding.values, maps.folder / f"values_{name}.tsv")
    if inference.atlas:
        write_table(finding.regions, maps.folder / f"regions_{name}.tsv")

    result = finding.result
    significant = finding.map_of(finding.leading.index)
    maps.write(f"clusters_{name}", result.labels, "Clusters, numbered as in the table")
    maps.write(f"significant_{name}", significant.data, f"{finding.symbol} in the significant clusters")
    if result.permuted and result.permuted.tfce:
        enhanced, p_values = result.permuted.tfce
        maps.write(f"tfce_{name}", enhanced, "TFCE")
        maps.write(f"tfcep_{name}", p_values, "FWE p-values of TFCE")
    return ContrastResult(
        name=finding.title,
        table=table,
        table_path=table_path,
        regions=finding.regions,
        clusters=finding.clusters,
        values=finding.values,
        _finding=finding,
        _backdrop=inference.backdrop,
        _space=inference.frame.key,
    )
