"""Laying out views of a brain in a figure, all at one scale, with their captions and colour bars."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.checks import SIDES
from rodentspm.reporting.fonts import with_fonts
from rodentspm.reporting.saving import new_figure

PLANES = ("sagittal", "coronal", "horizontal")  # by the axis that is cut
FIGURE_WIDTH = 7.2  # inches: two columns of a journal
TITLE_HEIGHT = 0.28  # inches, for a line of 10 points

_CAPTION_HEIGHT = 0.2  # inches, for a line of 8 points
_GAP = 0.06  # inches between views, and around them
_COLOUR_BAR_ROOM = 0.62  # inches, for the bars and their numbers
_COLOUR_BAR_GAP = 0.08  # inches of that room that lie before the bars
_LONGEST_BRAIN = 3  # inches: a figure of few views is made narrower, and not blown up to the full width


class Box(NamedTuple):
    """A view's place in a figure, in shares of the figure's width and height."""

    left: float
    bottom: float
    width: float
    height: float


def lay_out(
    rows: list[list[int]], backdrop: Backdrop, overlay: Overlay | None, title: str
) -> tuple[Figure, list[list[Box]]]:
    """Make a figure with its title and colour bars, and return it with a box for each view.

    `rows` gives the axis that each view cuts, row by row. The first row sets the scale for all.
    """
    # Each view's width and height, in voxels.
    shapes = [[np.delete(backdrop.grid.shape, axis) for axis in row] for row in rows]
    voxels_across = sum(across for across, _ in shapes[0])
    voxels_up = max(up for _, up in shapes[0])
    bar_room = _COLOUR_BAR_ROOM if overlay and overlay.scales else 0
    title_room = TITLE_HEIGHT if title else 0
    gaps = _GAP * (len(rows[0]) + 1)
    inches_per_voxel = min(
        (FIGURE_WIDTH - bar_room - gaps) / voxels_across, _LONGEST_BRAIN / max(backdrop.grid.shape)
    )
    row_height = inches_per_voxel * voxels_up + _CAPTION_HEIGHT + _GAP
    width = inches_per_voxel * voxels_across + gaps + bar_room
    height = len(rows) * row_height + title_room + _GAP

    boxes = []
    for row_index, row_shapes in enumerate(shapes):
        bottom = (len(rows) - 1 - row_index) * row_height + _CAPTION_HEIGHT + _GAP
        row_boxes = []
        offset = 0.0
        for across, up in row_shapes:
            view_width = inches_per_voxel * across
            view_height = inches_per_voxel * up
            left = _GAP + offset
            row_boxes.append(Box(left / width, bottom / height, view_width / width, view_height / height))
            offset += view_width + _GAP
        boxes.append(row_boxes)

    figure = new_figure(width, height)
    if title:
        figure.text(_GAP / width, 1 - _GAP / height, title, size=10, va="top", parse_math=False)
    if overlay and overlay.scales:
        overlay.add_colour_bars(figure, 1 - (bar_room - _COLOUR_BAR_GAP) / width)
    return with_fonts(figure), boxes


def frame_panel(panel: Axes, backdrop: Backdrop, axis: int, caption: str) -> None:
    """Fit the panel of a view that cuts `axis` to the brain, letter its left and right, and caption it."""
    across, up = backdrop.plane_axes(axis)
    panel.set(xlim=across[[0, -1]], ylim=up[[0, -1]], aspect="equal", label=PLANES[axis])
    panel.set_axis_off()
    left_side, right_side = SIDES[axis][:2]
    panel.text(0.07, 0.99, left_side, size=7, ha="left", va="top", transform=panel.transAxes, zorder=6)
    panel.text(0.93, 0.99, right_side, size=7, ha="right", va="top", transform=panel.transAxes, zorder=6)
    panel.text(0.5, -0.02, caption, size=8, ha="center", va="top", transform=panel.transAxes)
