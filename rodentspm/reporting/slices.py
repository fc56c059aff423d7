"""Slices of a map on the anatomy, drawn by nilearn. The animal's left is on the left."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from rodentspm.images.grid import transform_points
from rodentspm.images.writing import make_image
from rodentspm.reporting.backdrop import Backdrop, Overlay, signed
from rodentspm.reporting.checks import SIDES
from rodentspm.reporting.saving import new_figure
from rodentspm.support.errors import InputError

PLANES = ("sagittal", "coronal", "horizontal")
WIDTH = 7.2  # inches: two columns of a journal
Box = tuple[float, float, float, float]
MOST_CUTS = 60
_BAR, _CAPTION, _TITLE = 0.62, 0.2, 0.28  # inches


def slice_figure(
    overlay: Overlay | None,
    backdrop: Backdrop,
    axis: int,
    cuts: Sequence[float],
    *,
    columns: int = 4,
    outlines: bool = True,
    title: str = "",
) -> Figure:
    """A series across `axis` (0, 1 or 2) at `cuts` in mm."""
    if not 0 < len(cuts) <= MOST_CUTS:
        raise InputError(f"A figure takes 1 to {MOST_CUTS} slices, not {len(cuts)}.")
    rows = [[(axis, cut) for cut in cuts[first : first + columns]] for first in range(0, len(cuts), columns)]
    return _draw(rows, overlay, backdrop, outlines, title)


def planes_figure(
    overlay: Overlay | None,
    backdrop: Backdrop,
    at: Sequence[float],
    *,
    outlines: bool = True,
    title: str = "",
) -> Figure:
    """The three planes through a point in mm, with its cross."""
    figure = _draw([list(enumerate(at))], overlay, backdrop, outlines, title)
    for axis, panel in enumerate(one for one in figure.axes if one.get_label() in PLANES):
        across, up = np.delete(at, axis)
        panel.axvline(across, color="#009e73", linewidth=0.5, zorder=5)
        panel.axhline(up, color="#009e73", linewidth=0.5, zorder=5)
    return figure


def choose_cuts(
    overlay: Overlay | None, backdrop: Backdrop, axis: int, count: int, peaks: Sequence[float] = ()
) -> list[float]:
    """Positions through `peaks`, then the rest of the map, then the brain; front or top first."""
    along = backdrop.axis(axis)[(backdrop.shades > 0).any(axis=tuple(np.delete(range(3), axis).tolist()))]
    candidates, gap = list(peaks), np.ptp(along) / (4 * count)
    if overlay and overlay.scales:
        values, grid = overlay.volume.data, overlay.volume.grid
        labels, found = ndimage.label(values != 0)
        largest = np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")[: min(count, found)] + 1
        tops = np.array(ndimage.maximum_position(np.abs(values), labels, largest))
        spread = transform_points(grid.affine, np.argwhere(values))[:, axis]
        candidates += [
            *transform_points(grid.affine, tops)[:, axis],
            *np.quantile(spread, (0.5, 0.1, 0.9, 0.25, 0.75, 0.03, 0.97, 0.38, 0.62), method="nearest"),
        ]
    cuts: list[float] = []
    for position in candidates:
        if (
            len(cuts) < count
            and along[0] <= position <= along[-1]
            and all(abs(position - cut) > gap for cut in cuts)
        ):
            cuts.append(float(position))
    even = np.quantile(
        along, np.linspace(0.12, 0.88, 4 * count) if cuts else (np.arange(count) + 1) / (count + 1)
    )
    even = np.round(even, int(1 - np.floor(np.log10(np.ptp(along) / 5))))
    while len(cuts) < count:
        cuts.append(float(even[np.abs(even[:, None] - [*cuts, np.inf]).min(axis=1).argmax()]))
    return sorted(cuts, reverse=axis > 0)


def frame_panel(panel: Axes, backdrop: Backdrop, axis: int, caption: str) -> None:
    """Fit a panel to the brain, mark its sides, and caption it."""
    across, up = (backdrop.axis(other) for other in np.delete(range(3), axis))
    panel.set(xlim=across[[0, -1]], ylim=up[[0, -1]], aspect="equal", label=PLANES[axis])
    panel.set_axis_off()
    for x, side, align in ((0.07, SIDES[axis][0], "left"), (0.93, SIDES[axis][1], "right")):
        panel.text(x, 0.99, side, size=7, ha=align, va="top", transform=panel.transAxes, zorder=6)
    panel.text(0.5, -0.02, caption, size=8, ha="center", va="top", transform=panel.transAxes)


def lay_out(
    rows: list[list[int]], backdrop: Backdrop, overlay: Overlay | None, title: str
) -> tuple[Figure, list[list[Box]]]:
    """A figure with its title and colour bars, and a box for each view in `rows`, all at one scale."""
    sizes = [[np.delete(backdrop.grid.shape, axis) for axis in row] for row in rows]
    across, gap = sum(size[0] for size in sizes[0]), 0.06
    bar = _BAR * bool(overlay and overlay.scales)
    inches = min((WIDTH - bar - gap * (len(rows[0]) + 1)) / across, 3 / max(backdrop.grid.shape))
    step = inches * max(size[1] for size in sizes[0]) + _CAPTION + gap
    width = inches * across + gap * (len(rows[0]) + 1) + bar
    height = len(rows) * step + _TITLE * bool(title) + gap
    figure, boxes = new_figure(width, height), []
    for number, row in enumerate(sizes):
        lefts = gap + np.cumsum([0, *(inches * size[0] + gap for size in row[:-1])])
        bottom = (len(rows) - 1 - number) * step + _CAPTION + gap
        boxes.append(
            [
                (left / width, bottom / height, inches * w / width, inches * h / height)
                for left, (w, h) in zip(lefts, row, strict=True)
            ]
        )
    if title:
        figure.text(gap / width, 1 - gap / height, title, size=10, va="top", parse_math=False)
    if overlay and bar:
        overlay.add_colour_bars(figure, 1 - (bar - 0.08) / width)
    return figure, boxes


def _draw(
    rows: list[list[tuple[int, float]]],
    overlay: Overlay | None,
    backdrop: Backdrop,
    outlines: bool,
    title: str,
) -> Figure:
    figure, boxes = lay_out([[axis for axis, _ in row] for row in rows], backdrop, overlay, title)
    values = overlay.on(backdrop.grid) if overlay else np.zeros(0)
    for row, own in zip(rows, boxes, strict=True):
        for (axis, cut), box in zip(row, own, strict=True):
            along = backdrop.axis(axis)
            if not along[0] <= cut <= along[-1]:
                raise InputError(
                    f"A {PLANES[axis]} slice lies between {along[0]:.3g} and {along[-1]:.3g} mm here, not "
                    f"at {cut:g}."
                )
            index = int(np.abs(along - cut).argmin())
            layers: list = [(backdrop.shades, {"cmap": "gray", "vmin": 0, "vmax": 1})]
            for sign, scale in overlay.scales.items() if overlay else ():
                layers.append(
                    (values * sign, {"cmap": scale.cmap, "vmin": scale.norm.vmin, "vmax": scale.norm.vmax})
                )
            panel = _cut(figure, box, backdrop, axis, index, layers)
            if outlines and backdrop.divisions is not None:
                _outline(panel, backdrop, axis, backdrop.divisions.take(index, axis))
            name = f"{('ML', 'Bregma', 'DV')[axis] if backdrop.from_bregma else 'xyz'[axis] + ' ='}"
            frame_panel(panel, backdrop, axis, f"{name} {signed(cut)} mm")
    return figure


def _cut(figure: Figure, box: Box, backdrop: Backdrop, axis: int, index: int, layers: list) -> Axes:
    from nilearn.plotting import displays

    # nilearn gets only the slice, doubled: it would go through a whole volume for each panel.
    first, last = np.zeros(3, int), np.array(backdrop.grid.shape) - 1
    first[axis], last[axis] = index, index + 1
    grid, holder = backdrop.grid.box(first, last), figure.add_axes(box)
    holder.set_axis_off()
    slicer = (displays.XSlicer, displays.YSlicer, displays.ZSlicer)[axis](
        [backdrop.axis(axis)[index]], axes=holder
    )
    for values, colours in layers:
        part = values.take([index, index], axis).clip(0)
        if part.any():
            with warnings.catch_warnings(action="ignore"):
                slicer.add_overlay(
                    make_image(part, grid),
                    threshold=float(part[part > 0].min() / 2),
                    interpolation="nearest",
                    **colours,
                )
    panel = next(iter(slicer.axes.values())).ax
    panel.set_axes_locator(None)
    panel.set_position(box)
    # nilearn stretches an image between its outer voxels' centres, which would shift it by up to half of one.
    half = backdrop.grid.spacing / 2
    for image in panel.images:
        image.set_extent(
            [
                end
                for other in np.delete(range(3), axis)
                for end in backdrop.axis(other)[[0, -1]] + (-half, half)
            ]
        )
    return panel


def _outline(panel: Axes, backdrop: Backdrop, axis: int, labels: np.ndarray) -> None:
    across, up = (backdrop.axis(other) for other in np.delete(range(3), axis))
    for label in np.unique(labels[labels > 0]):
        smooth = ndimage.gaussian_filter(np.float32(labels == label), 0.8)
        if smooth.max() > 0.5:
            panel.contour(across, up, smooth.T, [0.5], colors="black", linewidths=0.3, alpha=0.75, zorder=4)
