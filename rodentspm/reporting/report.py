"""The HTML report: one file, with every picture inside it."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from rodentspm.images.volume import Volume
from rodentspm.reporting.checks import outlined_planes
from rodentspm.reporting.figures import cluster_slices, design_picture
from rodentspm.reporting.numbers import fixed, p_value
from rodentspm.reporting.summary import SIGNIFICANT_Q, cluster_rows, significant_clusters, summarise
from rodentspm.spaces.atlas import Atlas, major_divisions
from rodentspm.stats.table import ResultsTable
from rodentspm.support.files import write_text


@dataclass(frozen=True, eq=False)
class ContrastSection:
    """One contrast's clusters, its table as saved, and each cluster's share by region."""

    result: ResultsTable
    table: pd.DataFrame
    regions: pd.DataFrame


def write_report(
    path: Path,
    record: dict[str, Any],
    sections: list[ContrastSection],
    pictures: list[bytes],
    *,
    mean: Volume,
    anatomy: Volume,
    atlas: Atlas | None,
) -> Path:
    """Write the report of the analysis in `record`. `pictures` show its scans; clusters lie on `anatomy`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rodentspm.reporting", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(embedded=_embedded, p=p_value, fixed=fixed)
    scans = [{**scan, "picture": picture} for scan, picture in zip(record["scans"], pictures, strict=True)]
    design = record["design"]
    page = environment.get_template("analysis.html").render(
        record=record,
        level=SIGNIFICANT_Q,
        contrasts=[_contrast(section, anatomy) for section in sections],
        scans=sorted(scans, key=_worst_first),
        design=design_picture(
            np.array(design["matrix"]), [scan["name"] for scan in scans], design["columns"]
        ),
        outlines=atlas and outlined_planes(mean, major_divisions(atlas, mean.grid), width=12),
    )
    return write_text(path, page)


def _contrast(section: ContrastSection, anatomy: Volume) -> dict[str, Any]:
    result, table = section.result, section.table
    headline, lines = summarise(result.statistic.contrast.name, table, section.regions)
    passing = significant_clusters(table)
    leading = passing if len(passing) else cluster_rows(table)
    numbers = result.rows.cluster
    rows = table.assign(cluster=numbers, significant=numbers.isin(passing.index))
    return {
        "headline": headline,
        "lines": lines,
        "picture": cluster_slices(result, anatomy, leading.y.tolist()) if len(table) else None,
        "rows": rows.to_dict("records"),
        "named": "region" in table,
        "shares": {number: part.to_dict("records") for number, part in section.regions.groupby("cluster")},
    }


def _worst_first(scan: dict[str, Any]) -> tuple[int, float]:
    scores = scan["registration"]
    return (-len(scores["problems"]), scores["match"]) if scores else (0, 0)


def _embedded(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
