"""The design matrix as a picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from rodentspm.reporting.fonts import drawable_labels, with_fonts
from rodentspm.reporting.saving import new_figure

_COLUMN_WIDTH = 0.4  # inches
_ROW_HEIGHT = 0.16  # inches: one line of a label
_MOST_WIDTH = 5  # inches, so that a design of many columns fits a page
_MOST_HEIGHT = 7  # inches, so that a design of many scans fits a page
_MOST_LABELS = 45  # along one side: about so many lines fit the greatest height
_LONG_LABEL = 30  # characters: a name so long is cut short, or it would crowd out the matrix
_CHARACTER_WIDTH = 0.07  # inches, in a label of 8 points
_PADDING = 0.4  # inches, for the ticks and the figure's edges


def design_figure(matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str]) -> Figure:
    """Draw a design `matrix`, with the names of its `rows` and `columns`.

    Each column runs from black at its least value to white at its greatest. A constant is white, unless 0.
    A name that no installed font can draw gives way to its number.
    """
    ranges = np.ptp(matrix, axis=0)
    stretched = (matrix - matrix.min(axis=0)) / np.where(ranges, ranges, 1)
    shades = np.where(ranges > 0, stretched, matrix != 0)
    row_labels = [_shortened(name) for name in drawable_labels(rows, "scan")]
    column_labels = [_shortened(name) for name in drawable_labels(columns, "column")]

    width = min(_COLUMN_WIDTH * len(columns), _MOST_WIDTH) + _margin_for(row_labels)
    height = min(_ROW_HEIGHT * len(rows), _MOST_HEIGHT) + _margin_for(column_labels)
    figure = new_figure(width, height, layout="constrained")
    panel = figure.subplots()
    panel.imshow(shades, "gray", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    _label_axis(panel.xaxis, column_labels, rotation=90)
    _label_axis(panel.yaxis, row_labels, rotation=0)
    panel.xaxis.tick_top()
    return with_fonts(figure)


def _shortened(name: str) -> str:
    return name if len(name) < _LONG_LABEL else name[: _LONG_LABEL - len("...")] + "..."


def _margin_for(labels: Sequence[str]) -> float:
    """Return the room, in inches, that the longest of the labels needs."""
    return _PADDING + _CHARACTER_WIDTH * max(map(len, labels))


def _label_axis(axis: Axis, labels: Sequence[str], rotation: float) -> None:
    """Put the labels along an axis, or evenly spaced ones of them if there are too many."""
    step = 1 + len(labels) // _MOST_LABELS
    # parse_math is off: a dollar sign in a user's name is not a formula.
    axis.set_ticks(range(0, len(labels), step), labels[::step], size=8, parse_math=False, rotation=rotation)
