"""One printable page for a results table: the clusters in slices, above their rows."""

import io

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread

from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.finding import Finding, cluster_rows
from rodentspm.reporting.numbers import fixed, p_value
from rodentspm.reporting.saving import encode
from rodentspm.reporting.slices import choose_cuts, slice_figure
from rodentspm.stats.inference.table import COLUMNS

_WIDTH, _PICTURE, _LINE = 11.7, 2.2, 0.15  # inches
_MOST_ROWS = 100


def table_page(finding: Finding, table: pd.DataFrame, backdrop: Backdrop) -> Figure:
    """The page for a finding, whose rows are printed as they stand in `table`."""
    result = finding.result
    field = result.statistic.field
    lines = [*_table_lines(table[:_MOST_ROWS]), ""] if len(table) else ["No cluster passes the thresholds."]
    if len(table) > _MOST_ROWS:
        lines.append(f"The table's file has {len(table) - _MOST_ROWS} more rows.")
    lines.append(
        f"Height {field.stat} > {result.height:.2f}; degrees of freedom {field.df[0]:g}, {field.df[1]:g}; "
        f"search volume {field.voxels} voxels, {field.resels[3]:.1f} resels. Slices are labelled in true mm."
    )
    height = _PICTURE + _LINE * len(lines) + 1.1
    figure = Figure(figsize=(_WIDTH, height))
    figure.text(0.03, 1 - 0.35 / height, finding.title, size=13, parse_math=False)
    if len(table):
        peaks = cluster_rows(result.rows)
        overlay = Overlay(finding.map_of(peaks.index), finding.symbol)
        cuts = choose_cuts(overlay, backdrop, 1, 6, peaks.y.tolist())
        picture = encode(slice_figure(overlay, backdrop, 1, cuts, columns=6), "png", 250)
        panel = figure.add_axes((0.03, 1 - (0.5 + _PICTURE) / height, 0.94, _PICTURE / height))
        panel.imshow(imread(io.BytesIO(picture)))
        panel.set_axis_off()
    for number, line in enumerate(lines):
        y = 1 - (0.8 + _PICTURE + _LINE * number) / height
        figure.text(0.03, y, line, size=6.5, family="monospace", parse_math=False)
    return figure


def _table_lines(table: pd.DataFrame) -> list[str]:
    def printed(column: str, value: float) -> str:
        if column in ("set_c", "cluster_k"):
            return fixed(value, 0)
        return p_value(value) if {"p", "q"} & set(column.split("_")) else fixed(value)

    widths = {column: max(len(column), 7) for column in COLUMNS}
    lines = [" ".join(column.rjust(width) for column, width in widths.items())]
    for row in table.to_dict("records"):
        cells = (printed(column, row[column]).rjust(width) for column, width in widths.items())
        lines.append(f"{' '.join(cells)}  {row.get('hemisphere', '')} {row.get('region', '')[:50]}")
    return lines
