"""The design matrix as a picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rodentspm.reporting.saving import new_figure


def design_figure(matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str]) -> Figure:
    """Each column runs from its least (black) to its greatest value (white). A constant is white."""
    spans = np.ptp(matrix, axis=0)
    shades = np.where(spans > 0, (matrix - matrix.min(axis=0)) / np.where(spans, spans, 1), matrix != 0)
    row_labels, column_labels = (
        [name if len(name) < 30 else name[:27] + "..." for name in names] for names in (rows, columns)
    )
    margins = [0.4 + 0.07 * max(map(len, labels)) for labels in (row_labels, column_labels)]
    figure = new_figure(
        min(0.4 * len(columns), 5) + margins[0], min(0.16 * len(rows), 7) + margins[1], layout="constrained"
    )
    panel = figure.subplots()
    panel.imshow(shades, "gray", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    # parse_math is off: a dollar sign in a user's name is not a formula.
    for axis, labels, turn in ((panel.xaxis, column_labels, 90), (panel.yaxis, row_labels, 0)):
        step = 1 + len(labels) // 45
        axis.set_ticks(range(0, len(labels), step), labels[::step], size=8, parse_math=False, rotation=turn)
    panel.xaxis.tick_top()
    return figure
