"""The report's pictures, as image files in memory. The animal's left is on the left in all of them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.reporting.saving import encode
from rodentspm.stats.table import ResultsTable

_MOST_CUTS = 6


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
