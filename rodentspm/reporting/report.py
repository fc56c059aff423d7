"""The HTML report: one file, with every picture, volume and script inside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rodentspm.reporting.animals import Animal, worst_first
from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.design_figure import design_figure
from rodentspm.reporting.finding import SIGNIFICANT_Q, Finding, cluster_rows
from rodentspm.reporting.glass import glass_figure
from rodentspm.reporting.saving import encode
from rodentspm.reporting.slices import choose_cuts, slice_figure
from rodentspm.reporting.templating import render
from rodentspm.reporting.viewer import viewer_data
from rodentspm.stats.model.glm import FittedModel
from rodentspm.support.files import write_text

_DPI = 170
_OPEN_CLUSTERS, _MOST_CLUSTERS, _MOST_SHARES = 15, 500, 8
_MOST_PLOTTED = 60_000  # animals' values in all the clusters of one table


@dataclass(frozen=True, eq=False)
class Report:
    """All that a report shows. `scans` has a row for each: `scan`, `group` and `global` (or NaN).

    `outlines` is a picture of the atlas on the scans' mean, `stages` one of that mean after the affine and
    the warp, and `regional` the table of region-wise tests.
    """

    title: str
    findings: Sequence[Finding]
    backdrop: Backdrop
    model: FittedModel
    scans: pd.DataFrame
    warnings: Sequence[str]
    methods: str
    references: Sequence[str]
    settings: dict[str, Any]
    versions: dict[str, str]
    globals_tests: Sequence[str] = ()
    animals: Sequence[Animal] = ()
    outlines: bytes | None = None
    stages: bytes | None = None
    regional: pd.DataFrame = field(default_factory=pd.DataFrame)


def write_report(path: Path, report: Report) -> Path:
    """Write the page."""
    model, scans = report.model, report.scans
    sections = [section_of(finding, report.backdrop) for finding in report.findings]
    data = {
        "viewer": viewer_data(report.findings, report.backdrop),
        "strips": [_strips(finding) for finding in report.findings],
        "globals": _strip("Globals", scans.rename(columns={"global": "value"}))
        if scans["global"].notna().all()
        else None,
    }
    page = render(
        "report.html",
        report=report,
        sections=sections,
        data=data,
        level=SIGNIFICANT_Q,
        animals=worst_first(report.animals),
        design=encode(design_figure(model.design.matrix, list(scans.scan), model.design.columns), "png", 110),
        voxels=int(model.mask.sum()),
        fwhm_mm=model.smoothness.fwhm * model.grid.voxel_size,
        forests=forests(report.regional),
    )
    return write_text(path, page)


def section_of(finding: Finding, backdrop: Backdrop) -> dict[str, Any]:
    """What parts.html needs to show one finding."""
    result, field_ = finding.result, finding.result.statistic.field
    shown = finding.leading if len(finding.leading) else cluster_rows(finding.table)
    overlay, pictures = Overlay(finding.map_of(shown.index), finding.symbol), []
    if len(shown):
        cuts = choose_cuts(overlay, backdrop, 1, 8, shown.y.tolist())
        figures = (slice_figure(overlay, backdrop, 1, cuts), glass_figure(overlay, backdrop))
        pictures = [encode(figure, "png", _DPI) for figure in figures]
    peaks = _by_cluster(finding.table.assign(cluster=result.rows.cluster))
    shares = _by_cluster(finding.regions)
    clusters = [
        {**own, "peaks": peaks[own["cluster"]], "shares": shares.get(own["cluster"], [])[:_MOST_SHARES]}
        for own in _listed(finding).sort_values("cluster").to_dict("records")
    ]
    first = set(
        _listed(finding).cluster[: max(_OPEN_CLUSTERS, min(len(finding.leading), 4 * _OPEN_CLUSTERS))]
    )
    return {
        "finding": finding,
        "pictures": pictures,
        "clusters": [{**own, "folded": own["cluster"] not in first} for own in clusters],
        "named": "region" in finding.table,
        "extras": [name for name in ("cluster_mass", "peak_tfce_p_fwe") if name in finding.table],
        "field": field_,
        "height_fwe": result.permuted.height_fwe if result.permuted else field_.height_fwe(0.05),
        "expected": None
        if result.permuted or not np.isfinite(result.height)
        else (float(field_.expected_clusters(result.height)), field_.expected_cluster_size(result.height)),
    }


def forests(regional: pd.DataFrame) -> list[dict[str, Any]]:
    """The region-wise tests of each contrast and measure, with each interval's place on a common axis."""
    found = []
    for (contrast, measure), part in (
        regional.groupby(["contrast", "measure"], sort=False) if len(regional) else ()
    ):
        in_percent = part.percent.notna().sum() == part.effect.notna().sum() > 0
        ends = part[
            ["percent", "percent_low", "percent_high"] if in_percent else ["effect", "ci_low", "ci_high"]
        ].to_numpy(float)
        reach = np.nanmax(np.abs(ends)) if np.isfinite(ends).any() else 1
        rows = part.assign(
            ends=ends.tolist(),
            places=(100 + 95 * ends / (reach or 1)).round(1).tolist(),
            drawn=np.isfinite(ends).all(axis=1),
        )
        found.append(
            {
                "contrast": contrast,
                "measure": measure,
                "percent": bool(in_percent),
                "rows": rows.to_dict("records"),
                "passing": int((part.q_fdr < SIGNIFICANT_Q).sum()),
            }
        )
    return found


def _listed(finding: Finding) -> pd.DataFrame:
    """The significant clusters first, and the larger before the smaller."""
    return finding.clusters.sort_values(["significant", "voxels"], ascending=False, kind="stable")[
        :_MOST_CLUSTERS
    ]


def _by_cluster(table: pd.DataFrame) -> dict[int, list[dict[str, Any]]]:
    grouped: dict[int, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        grouped.setdefault(row["cluster"], []).append(row)
    return grouped


def _strips(finding: Finding) -> dict[str, Any] | None:
    if finding.values.empty:
        return None
    scans, peaks = finding.values[finding.values.cluster == 1], cluster_rows(finding.table)
    values = finding.values.value.to_numpy().reshape(-1, len(scans))
    clusters = [
        {
            "title": f"{number}"
            + (f": {peaks.hemisphere[number]} {peaks.region[number]}" if "region" in peaks else ""),
            "values": [float(f"{value:.5g}") for value in values[number - 1]],
        }
        for number in _listed(finding)[: _MOST_PLOTTED // len(scans)]
        .sort_values(["significant", "cluster"], ascending=[False, True])
        .cluster
    ]
    return {
        "scans": scans.scan.tolist(),
        "groups": scans.group.tolist(),
        "plots": clusters,
        "open": min(max(len(finding.leading), 4), 12),
    }


def _strip(title: str, scans: pd.DataFrame) -> dict[str, Any]:
    return {
        "scans": scans.scan.tolist(),
        "groups": scans.group.tolist(),
        "plots": [{"title": title, "values": scans.value.tolist()}],
        "open": 1,
    }
