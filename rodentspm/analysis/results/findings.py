"""A table's clusters: named from the atlas, sized, and with each animal's value in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.analysis.results.inference import Inference
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.writing import make_image
from rodentspm.reporting.backdrop import Backdrop
from rodentspm.reporting.finding import Finding, are_significant
from rodentspm.reporting.report import section_of
from rodentspm.reporting.templating import part
from rodentspm.spaces.atlas import Atlas, probabilities_at, shares_by_cluster
from rodentspm.stats.inference.cautions import cautions_for
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.stats.model.effects import EffectSize, cluster_effects, cluster_means
from rodentspm.stats.model.maps import MapWriter
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table

_NAME_COLUMNS = ["region", "region_path", "hemisphere", "region_distance_mm"]
_SHARE_COLUMNS = ["cluster", "region", "region_path", "hemisphere", "voxels", "share"]


@dataclass(frozen=True, eq=False)
class ContrastResult:
    """The outcome of one contrast. The plotting functions take it as it is.

    Attributes
    ----------
    name
        Such as "treated > control".
    table
        SPM's table, one row per peak, with region names in a known space.
    table_path
        Where it is saved, tab-separated.
    regions
        Each cluster's share by region, largest first. Empty where the space has no atlas.
    clusters
        Each cluster's `voxels`, `volume_mm3`, mean `effect`, that in `percent`, and whether it is
        `significant`.
    values
        Each scan's mean `value` in each cluster, with its `group`. For description, not for another test.
    """

    name: str
    table: pd.DataFrame
    table_path: Path
    regions: pd.DataFrame
    clusters: pd.DataFrame
    values: pd.DataFrame
    _finding: Finding = field(repr=False)
    _backdrop: Backdrop = field(repr=False)
    _space: str | None = field(repr=False)

    @property
    def image(self) -> nib.Nifti1Image:
        """The statistic in the significant clusters, and 0 elsewhere, in true millimetres."""
        volume = self._finding.map_of(self._finding.leading.index)
        return make_image(volume.data, volume.grid, self._space)

    def __str__(self) -> str:
        return str(self._finding)

    def _repr_html_(self) -> str:
        return as_html([self], self._finding.cautions)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A finished analysis. Printing it gives the significant clusters in words.

    Attributes
    ----------
    folder, report
        The results folder, and the HTML report in it.
    contrasts
        The result of each contrast. For two groups: A > B, then B > A.
    warnings
        Everything that was assumed or doubted on the way.
    regionwise
        The tests of whole regions, as `compare_regions` gives them. Empty where none were made.
    """

    folder: Path
    report: Path
    contrasts: list[ContrastResult]
    warnings: list[str]
    regionwise: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __str__(self) -> str:
        return "\n".join(map(str, self.contrasts))

    def _repr_html_(self) -> str:
        return as_html(self.contrasts, self.warnings)


def as_html(results: Sequence[ContrastResult], warnings: Sequence[str]) -> str:
    """Results for a notebook."""
    return part("notebook", warnings, [section_of(one._finding, one._backdrop) for one in results])


def shown_in(result: ContrastResult) -> tuple[Finding, Backdrop]:
    """What a figure of a result is drawn from."""
    return result._finding, result._backdrop


def describe(inference: Inference, answers: Sequence[tuple[ResultsTable, str, str]]) -> list[Finding]:
    """The findings of tables, each given with its title and scope. The scans are read once for all."""
    model, scans = inference.model, inference.scans
    numbers, missing = [result.labels[model.mask] for result, _, _ in answers], ()
    means: list[list[np.ndarray]] = []
    try:
        means = (
            [[cluster_means(row, own) for own in numbers] for row in scans.rows()] if np.any(numbers) else []
        )
    except InputError as error:
        missing = (f"The animals' own values cannot be shown. {error}",)  # type: ignore[assignment]
        log.info("%s", *missing)
    findings = []
    for index, (result, title, scope) in enumerate(answers):
        contrast, sizes = result.statistic.contrast, np.bincount(result.labels.ravel())[1:]
        effect, percent = cluster_effects(model, contrast, result.labels, scans.logarithms)
        clusters = pd.DataFrame(
            {
                "cluster": np.arange(1, sizes.size + 1),
                "voxels": sizes,
                "volume_mm3": sizes * model.grid.voxel_volume,
            }
        )
        clusters = clusters.assign(effect=effect, percent=percent, significant=are_significant(result))
        if result.statistic.conjoined:  # the minimum of several has no one size
            clusters[["effect", "percent"]] = np.nan
        values = pd.DataFrame({"scan": scans.names, "group": scans.groups}, dtype=str)[: len(means)]
        values = (
            clusters[["cluster"]]
            .merge(values, "cross")
            .assign(value=np.ravel([row[index] for row in means], "F"))
        )
        sizing, cautions = EffectSize.of(model.design, contrast), cautions_for(model, result)
        for caution in cautions:
            log.warning("%s", caution)
        table = name_peaks(result.rows, inference.atlas)
        regions = region_shares(result.labels, model.grid, inference.atlas)
        per_unit = bool(sizing and not sizing.is_difference)
        findings.append(
            Finding(title, result, table, regions, clusters, values, per_unit, scope, (*cautions, *missing))
        )
    return findings


def save_finding(
    finding: Finding, inference: Inference, maps: MapWriter, name: str, table: pd.DataFrame | None = None
) -> ContrastResult:
    """Write a finding's tables and maps under `name`. `table` takes the place of its own."""
    result, folder = finding.result, maps.folder
    table = finding.table if table is None else table
    path = write_table(table, folder / f"table_{name}.tsv")
    write_table(finding.clusters, folder / f"effects_{name}.tsv")
    write_table(finding.values, folder / f"values_{name}.tsv")
    if inference.atlas:
        write_table(finding.regions, folder / f"regions_{name}.tsv")
    maps.write(f"clusters_{name}", result.labels, "Clusters, numbered as in the table")
    maps.write(
        f"significant_{name}",
        finding.map_of(finding.leading.index).data,
        f"{finding.symbol} in the significant clusters",
    )
    if result.permuted and result.permuted.tfce:
        maps.write(f"tfce_{name}", result.permuted.tfce[0], "TFCE")
        maps.write(f"tfcep_{name}", result.permuted.tfce[1], "FWE p-values of TFCE")
    parts = (finding.regions, finding.clusters, finding.values)
    return ContrastResult(
        finding.title, table, path, *parts, finding, inference.backdrop, inference.frame.key
    )


def name_peaks(rows: pd.DataFrame, atlas: Atlas | None) -> pd.DataFrame:
    """A table's rows, with the region at or nearest to each peak. `cluster` stays only beside names."""
    plain = rows.drop(columns="cluster")
    if atlas is None:
        return plain
    places = (atlas.where(*point) for point in rows[["x", "y", "z"]].to_numpy())
    names = [(place.region, place.region_path, place.hemisphere, place.distance_mm) for place in places]
    named = pd.DataFrame(names, columns=_NAME_COLUMNS)
    if (chances := probabilities_at(atlas, rows[["x", "y", "z"]].to_numpy(float))) is not None:
        named["region_probability"] = chances
    return pd.concat([plain, named, rows["cluster"]], axis=1)


def region_shares(labels: np.ndarray, grid: Grid, atlas: Atlas | None) -> pd.DataFrame:
    """How the voxels of each cluster in `labels` (X, Y, Z) divide among the regions."""
    voxels = np.argwhere(labels)
    if atlas is None or not voxels.size:
        return pd.DataFrame(columns=_SHARE_COLUMNS)
    return shares_by_cluster(atlas, transform_points(grid.affine, voxels), labels[tuple(voxels.T)])
