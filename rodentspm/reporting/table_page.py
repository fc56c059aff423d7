"""One printable page for a results table: the clusters in slices, above their rows."""

import io

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread

from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.finding import Finding, cluster_rows
from rodentspm.reporting.fonts import can_draw, with_fonts
from rodentspm.reporting.numbers import fixed, p_value
from rodentspm.reporting.saving import encode
from rodentspm.reporting.slices import CORONAL, choose_cuts, slice_figure
from rodentspm.stats.inference.table import COLUMNS, ResultsTable

_PAGE_WIDTH = 11.7  # inches: A4, on its side
_PICTURE_HEIGHT = 2.2  # inches, for one row of slices
_LINE_HEIGHT = 0.15  # inches, for text of 6.5 points
_TITLE_BASELINE = 0.35  # inches from the page's top
_ABOVE_PICTURE = 0.5  # inches, which hold the title
_ABOVE_TEXT = 0.8  # inches down to the first line of text, not counting the picture
_MARGINS = 1.1  # inches of the page's height that are neither picture nor lines
_LEFT = 0.03  # of the page's width: the margin at each side
_PICTURE_WIDTH = 0.94  # of the page's width: all but the margins

_SLICE_COUNT = 6  # in one row across the page
_SLICE_DPI = 250  # high, since the slices are enlarged to the page's width
_MOST_ROWS = 100  # the page grows with its rows, so the rest are left to the table's file
_NARROWEST_COLUMN = 7  # characters: fits a p-value such as 1.2e-05
_LONGEST_REGION = 50  # characters of a region's name, so that a row stays on the page


def table_page(finding: Finding, table: pd.DataFrame, backdrop: Backdrop, contrast_number: int) -> Figure:
    """Draw the page for a finding, whose rows are printed as they stand in `table`."""
    lines = _text_lines(table, finding.result)
    height = _PICTURE_HEIGHT + _LINE_HEIGHT * len(lines) + _MARGINS
    figure = Figure(figsize=(_PAGE_WIDTH, height))

    def from_top(inches: float) -> float:
        return 1 - inches / height

    title = finding.title if can_draw(finding.title) else f"Contrast {contrast_number}"
    figure.text(_LEFT, from_top(_TITLE_BASELINE), title, size=13, parse_math=False)
    if len(table):
        bottom = from_top(_ABOVE_PICTURE + _PICTURE_HEIGHT)
        panel = figure.add_axes((_LEFT, bottom, _PICTURE_WIDTH, _PICTURE_HEIGHT / height))
        panel.imshow(_slice_pixels(finding, backdrop))
        panel.set_axis_off()
    for index, line in enumerate(lines):
        baseline = from_top(_ABOVE_TEXT + _PICTURE_HEIGHT + _LINE_HEIGHT * index)
        figure.text(_LEFT, baseline, line, size=6.5, family="monospace", parse_math=False)
    return with_fonts(figure)


def _slice_pixels(finding: Finding, backdrop: Backdrop) -> np.ndarray:
    """Draw all of a finding's clusters in a row of coronal slices, and return the picture's pixels."""
    peaks = cluster_rows(finding.result.rows)
    overlay = Overlay(finding.map_of(peaks.index), finding.symbol)
    cuts = choose_cuts(overlay, backdrop, CORONAL, _SLICE_COUNT, peaks.y.tolist())
    figure = slice_figure(overlay, backdrop, CORONAL, cuts, columns=_SLICE_COUNT)
    return imread(io.BytesIO(encode(figure, "png", _SLICE_DPI)))


def _text_lines(table: pd.DataFrame, result: ResultsTable) -> list[str]:
    """Return all the lines under the picture: the table, and its footnotes."""
    lines = [*_table_lines(table[:_MOST_ROWS]), ""] if len(table) else ["No cluster passes the thresholds."]
    if len(table) > _MOST_ROWS:
        lines.append(f"The table's file has {len(table) - _MOST_ROWS} more rows.")
    field = result.statistic.field
    lines.append(
        f"Height {field.stat} > {result.height:.2f}; degrees of freedom {field.df[0]:g}, {field.df[1]:g}; "
        f"search volume {field.voxels} voxels, {field.resels[3]:.1f} resels. Slices are labelled in true mm."
    )
    return lines


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Format a heading and the rows in columns of fixed width, each row followed by its peak's region."""
    widths = {column: max(len(column), _NARROWEST_COLUMN) for column in COLUMNS}
    lines = [" ".join(column.rjust(width) for column, width in widths.items())]
    for row in table.to_dict("records"):
        cells = " ".join(_format_cell(column, row[column]).rjust(width) for column, width in widths.items())
        region = row.get("region", "")[:_LONGEST_REGION]
        lines.append(f"{cells}  {row.get('hemisphere', '')} {region if can_draw(region) else ''}")
    return lines


def _format_cell(column: str, value: float) -> str:
    if column in ("set_c", "cluster_k"):
        return fixed(value, 0)
    words = column.split("_")
    return p_value(value) if "p" in words or "q" in words else fixed(value)
