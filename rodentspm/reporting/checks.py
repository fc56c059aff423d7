"""Quick pictures by which to check a scan. The animal's left is on the left in all of them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.saving import encode

_OUTLINE = "#ff8c00"
_MOST_PIXELS = 400  # along a picture's side
# For the axis that is cut, the sides at a picture's left, right, bottom and top.
SIDES = (("P", "A", "V", "D"), ("L", "R", "V", "D"), ("L", "R", "P", "A"))
_SIDE_PLACES = ((0.04, 0.5), (0.96, 0.5), (0.5, 0.05), (0.5, 0.95))


def outlined_planes(volume: Volume, regions: np.ndarray | None, width: float = 7.0) -> bytes:
    """A sagittal, two coronal and a horizontal slice, under the borders of `regions` (same grid), as JPEG."""
    planes = ((0, 0.42), (1, 0.65), (1, 0.42), (2, 0.62))
    grid = _upright_grid(volume.grid)
    figure = Figure(figsize=(width, width / sum(_aspects(grid, planes))), facecolor="black")
    _draw_planes(figure, volume, regions, planes, 7)
    return encode(figure, "jpeg")


def pose_figure(claimed: Volume, found: Volume | None) -> Figure:
    """Three planes of a scan as its header `claimed` it to lie and, below, as it was `found` to."""
    rows = {"As the header says": claimed} | ({"As found": found} if found else {})
    figure = Figure(figsize=(8, 3 * len(rows)), facecolor="black")
    for part, (title, volume) in zip(
        figure.subfigures(len(rows), squeeze=False).flat, rows.items(), strict=True
    ):
        part.set_facecolor("black")
        _draw_planes(part, volume, None, ((0, 0.45), (1, 0.5), (2, 0.55)), 10, top=0.88)
        part.suptitle(title, color="white", size=11)
    return figure


def borders(labels: np.ndarray) -> np.ndarray:
    """The edges between pixels of different label, as segments (N, 2, 2) in index coordinates."""
    segments = []
    for axis, across in ((0, np.array([0, 0.5])), (1, np.array([0.5, 0]))):
        middles = np.argwhere(np.diff(labels, axis=axis)) + across[::-1]
        segments.append(np.stack([middles - across, middles + across], axis=1))
    return np.concatenate(segments)


def _upright_grid(grid: Grid) -> Grid:
    corners = grid.corners()
    return Grid.covering(
        corners, float(max(grid.voxel_size.min(), np.ptp(corners, axis=0).max() / _MOST_PIXELS))
    )


def _aspects(grid: Grid, planes: Sequence[tuple[int, float]]) -> list[float]:
    return [np.divide(*np.delete(grid.shape, axis)) for axis, _ in planes]


def _draw_planes(
    figure: Figure | SubFigure,
    volume: Volume,
    regions: np.ndarray | None,
    planes: Sequence[tuple[int, float]],
    text_size: float,
    top: float = 1,
) -> None:
    """`planes` are the axis that is cut, and how far along the brain."""
    grid = _upright_grid(volume.grid)
    values = np.nan_to_num(resample(volume, grid).data, posinf=0, neginf=0)
    labels = values != 0 if regions is None else resample(Volume(regions, volume.grid), grid, "nearest").data
    inside = labels > 0 if labels.any() else np.ones(grid.shape, bool)
    first, last = bounding_box(inside)
    low, high = np.percentile(values[inside], (0.5, 99.5))
    window = (low - 0.15 * (high - low), high + 0.15 * (high - low))
    layout = {"left": 0, "right": 1, "top": top, "bottom": 0, "wspace": 0}
    panels = figure.subplots(1, len(planes), width_ratios=_aspects(grid, planes), gridspec_kw=layout)
    for panel, (axis, along) in zip(panels, planes, strict=True):
        index = round(first[axis] + along * (last[axis] - first[axis]))
        panel.imshow(values.take(index, axis).T, "gray", vmin=window[0], vmax=window[1], origin="lower")
        if regions is not None:
            lines = LineCollection(list(borders(labels.take(index, axis))), colors=_OUTLINE, linewidths=0.6)
            panel.add_collection(lines, autolim=False)
        _mark_sides(panel, axis, text_size)
        panel.set_axis_off()


def _mark_sides(panel: Axes, axis: int, size: float) -> None:
    box = {"facecolor": "black", "edgecolor": "none", "alpha": 0.5, "pad": 0.5}
    for (x, y), side in zip(_SIDE_PLACES, SIDES[axis], strict=True):
        panel.text(
            x,
            y,
            side,
            color="white",
            size=size,
            ha="center",
            va="center",
            transform=panel.transAxes,
            bbox=box,
        )
