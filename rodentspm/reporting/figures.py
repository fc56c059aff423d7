"""The report's pictures, as image files in memory. The animal's left is on the left in all of them."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.stats.table import ResultsTable

_OUTLINE = "#ff8c00"
# The axis that is cut, where along the brain, and the labels of the picture's left and right.
_PLANES = ((0, 0.42, "P", "A"), (1, 0.65, "L", "R"), (1, 0.42, "L", "R"), (2, 0.62, "L", "R"))
_MOST_CUTS = 6


def outlined_planes(volume: Volume, regions: np.ndarray | None, width: float = 7.0) -> bytes:
    """A sagittal, two coronal and a horizontal slice, under the borders of `regions` (same grid), as JPEG."""
    grid = Grid.covering(volume.grid.corners(), float(volume.grid.voxel_size.min()))
    values = resample(volume, grid).data
    labels = values != 0 if regions is None else resample(Volume(regions, volume.grid), grid, "nearest").data
    inside = labels > 0 if labels.any() else np.ones(grid.shape, bool)
    first, last = bounding_box(inside)
    low, high = np.percentile(values[inside], (0.5, 99.5))
    window = (low - 0.15 * (high - low), high + 0.15 * (high - low))

    aspects = [np.divide(*np.delete(grid.shape, axis)) for axis, *_ in _PLANES]
    figure = Figure(figsize=(width, width / sum(aspects)), facecolor="black")
    layout = {"left": 0, "right": 1, "top": 1, "bottom": 0, "wspace": 0}
    panels = figure.subplots(1, len(_PLANES), width_ratios=aspects, gridspec_kw=layout)
    for panel, (axis, along, left, right) in zip(panels, _PLANES, strict=True):
        index = round(first[axis] + along * (last[axis] - first[axis]))
        panel.imshow(values.take(index, axis).T, "gray", vmin=window[0], vmax=window[1], origin="lower")
        if regions is not None:
            borders = LineCollection(_borders(labels.take(index, axis)), colors=_OUTLINE, linewidths=0.6)
            panel.add_collection(borders, autolim=False)
        for x, label in ((0.05, left), (0.95, right)):
            panel.text(x, 0.9, label, color="white", size=7, ha="center", transform=panel.transAxes)
        panel.set_axis_off()
    return encode(figure, "jpeg")


def cluster_slices(result: ResultsTable, anatomy: Volume, peaks_y: Sequence[float]) -> bytes:
    """Coronal slices of every cluster, through the first of `peaks_y` (mm) and across the rest, as PNG."""
    return overlay_slices(result, anatomy, "y", _choose_cuts(result, peaks_y))


def overlay_slices(result: ResultsTable, anatomy: Volume, axis: str, cuts: Sequence[float]) -> bytes:
    """The clusters on `anatomy`, in slices across the `axis` x, y or z at `cuts` (mm), as PNG."""
    from nilearn import plotting

    statistic = result.statistic
    shown = np.where(result.labels > 0, statistic.values, np.float32(0))
    figure = Figure(figsize=(max(13, 2 * len(cuts)), 2.3), facecolor="black")
    display = plotting.plot_stat_map(
        make_image(shown, statistic.grid),
        bg_img=make_image(anatomy.data, anatomy.grid),
        display_mode=axis,
        cut_coords=list(cuts),
        threshold=float(np.clip(result.height, 1e-6, 1e30)),
        vmin=0,
        cmap="inferno",
        symmetric_cbar=False,
        resampling_interpolation="nearest",
        black_bg=True,
        dim=0,
        annotate=False,
        draw_cross=False,
        cbar_tick_format="%.1f",
        figure=figure,
    )
    display.annotate(size=10, decimals=2)
    return encode(figure, "png")


def design_picture(matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str]) -> bytes:
    """The design matrix, each column from its least (black) to its greatest value (white), as PNG."""
    shades = (matrix - matrix.min(axis=0)) / np.where(np.ptp(matrix, axis=0), np.ptp(matrix, axis=0), 1)
    figure = Figure(figsize=(min(1 + 0.45 * len(columns), 9), min(1 + 0.18 * len(rows), 9)))
    panel = figure.subplots()
    panel.imshow(shades, "gray", aspect="auto", interpolation="nearest")
    # parse_math is off: a dollar sign in a user's name is not a formula.
    for axis, names, turn in ((panel.xaxis, columns, 90), (panel.yaxis, rows, 0)):
        step = 1 + len(names) // 50
        labels = [name if len(name) < 40 else name[:37] + "..." for name in names[::step]]
        axis.set_ticks(range(0, len(names), step), labels, size=8, parse_math=False, rotation=turn)
    panel.xaxis.tick_top()
    return encode(figure, "png", bbox_inches="tight")


def _choose_cuts(result: ResultsTable, peaks_y: Sequence[float]) -> list[float]:
    grid = result.statistic.grid
    all_y = grid.positions()[1]
    spread = np.quantile(all_y[result.labels > 0], (0.5, 0.2, 0.8, 0.35, 0.65), method="nearest")
    across = np.quantile(
        all_y[result.statistic.mask], (0.5, 0.2, 0.8, 0.35, 0.65, 0.05, 0.95), method="nearest"
    )
    cuts: list[float] = []
    for y in [*peaks_y, *spread, *across]:
        if len(cuts) < _MOST_CUTS and all(abs(y - cut) > 2.5 * grid.spacing for cut in cuts):
            cuts.append(float(y))
    return sorted(cuts, reverse=True)


def _borders(labels: np.ndarray) -> list[np.ndarray]:
    """The edges between pixels of different label, as segments in (first, second) index coordinates."""
    segments = []
    for axis, across in ((0, np.array([0, 0.5])), (1, np.array([0.5, 0]))):
        middles = np.argwhere(np.diff(labels, axis=axis)) + across[::-1]
        segments += list(np.stack([middles - across, middles + across], axis=1))
    return segments


def encode(figure: Figure, kind: str, **options: Any) -> bytes:
    """A figure as the bytes of a file of this kind."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still spelt out in the report's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=120, facecolor=figure.get_facecolor(), **options)
    return buffer.getvalue()
