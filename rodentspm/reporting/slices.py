"""Slices of a map on the anatomy, drawn by nilearn. The animal's left is on the left."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from rodentspm.images.grid import transform_points
from rodentspm.images.writing import make_image
from rodentspm.reporting.backdrop import Backdrop, Overlay, signed
from rodentspm.reporting.layout import PLANES, Box, frame_panel, lay_out
from rodentspm.support.errors import InputError

CORONAL = PLANES.index("coronal")  # the axis that coronal slices cut
MOST_CUTS = 60  # in one figure: fifteen rows of four are already longer than a page

_CROSS_COLOUR = "#009e73"  # green, which neither colour scale uses
_OUTLINE_SIGMA = 0.8  # pixels: rounds a division's outline, and removes specks
_PLACES_PER_CUT = 4  # cuts stay a quarter of their even spacing apart: closer ones would look alike
# Where to cut a map after its peaks: the middle first, and then so as to halve the widest gaps.
_MAP_QUANTILES = (0.5, 0.1, 0.9, 0.25, 0.75, 0.03, 0.97, 0.38, 0.62)
_FILLING_RANGE = (0.12, 0.88)  # of the brain's length: cuts that only fill a figure avoid its small ends


class _Cut(NamedTuple):
    """A slice across `axis`, at a `position` in mm."""

    axis: int
    position: float


class _Layer(NamedTuple):
    """A volume on the backdrop's grid, whose positive `values` are drawn with nilearn's `colour_options`."""

    values: np.ndarray
    colour_options: dict[str, Any]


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
    """Draw a series of slices across `axis` (0, 1 or 2) at `cuts` in mm, with any atlas's `outlines`."""
    if not 0 < len(cuts) <= MOST_CUTS:
        raise InputError(f"A figure takes 1 to {MOST_CUTS} slices, not {len(cuts)}.")
    series = [_Cut(axis, position) for position in cuts]
    rows = [series[first : first + columns] for first in range(0, len(series), columns)]
    return _draw_cuts(rows, overlay, backdrop, outlines, title)


def planes_figure(
    overlay: Overlay | None,
    backdrop: Backdrop,
    at: Sequence[float],
    *,
    outlines: bool = True,
    title: str = "",
) -> Figure:
    """Draw the three planes through the point `at` (mm), with a cross on that point."""
    row = [_Cut(axis, position) for axis, position in enumerate(at)]
    figure = _draw_cuts([row], overlay, backdrop, outlines, title)
    panels = [panel for panel in figure.axes if panel.get_label() in PLANES]
    for axis, panel in enumerate(panels):
        across, up = np.delete(at, axis)
        panel.axvline(across, color=_CROSS_COLOUR, linewidth=0.5, zorder=5)
        panel.axhline(up, color=_CROSS_COLOUR, linewidth=0.5, zorder=5)
    return figure


def choose_cuts(
    overlay: Overlay | None, backdrop: Backdrop, axis: int, count: int, peaks: Sequence[float] = ()
) -> list[float]:
    """Choose `count` positions (mm) along `axis` at which to slice, from the front, the top or the left.

    The cuts go through the `peaks` first, then through the rest of the map, and then through the brain.
    """
    other_axes = tuple(np.delete(range(3), axis).tolist())
    in_brain = backdrop.axis(axis)[(backdrop.shades > 0).any(axis=other_axes)]
    candidates = list(peaks)
    if overlay and overlay.scales:
        candidates += _positions_through_map(overlay, axis, count)

    least_gap = np.ptp(in_brain) / (_PLACES_PER_CUT * count)
    cuts: list[float] = []
    for position in candidates:
        is_apart = all(abs(position - cut) > least_gap for cut in cuts)
        if len(cuts) < count and in_brain[0] <= position <= in_brain[-1] and is_apart:
            cuts.append(float(position))
    return sorted(_fill_gaps(cuts, in_brain, count), reverse=axis > 0)


def _positions_through_map(overlay: Overlay, axis: int, count: int) -> list[float]:
    """List positions (mm) along `axis`: the peaks of the `count` largest blobs, then a spread over all."""
    values = overlay.volume.data
    affine = overlay.volume.grid.affine
    labels, _ = ndimage.label(values != 0)
    sizes = np.bincount(labels.ravel())[1:]
    largest = np.argsort(-sizes, kind="stable")[:count] + 1
    peak_voxels = np.array(ndimage.maximum_position(np.abs(values), labels, largest))
    peak_positions = transform_points(affine, peak_voxels)[:, axis]
    all_positions = transform_points(affine, np.argwhere(values))[:, axis]
    return [*peak_positions, *np.quantile(all_positions, _MAP_QUANTILES, method="nearest")]


def _fill_gaps(cuts: list[float], in_brain: np.ndarray, count: int) -> list[float]:
    """Add cuts at round positions `in_brain`, each as far as can be from the others, up to `count`."""
    if cuts:
        shares = np.linspace(*_FILLING_RANGE, _PLACES_PER_CUT * count)
    else:
        shares = (np.arange(count) + 1) / (count + 1)
    # Two significant digits of a fifth of the brain's length: 0.1 mm along a mouse's brain.
    decimals = int(1 - np.floor(np.log10(np.ptp(in_brain) / 5)))
    places = np.round(np.quantile(in_brain, shares), decimals)
    filled = list(cuts)
    while len(filled) < count:
        distance_to_nearest = np.abs(places[:, None] - [*filled, np.inf]).min(axis=1)
        filled.append(float(places[distance_to_nearest.argmax()]))
    return filled


def _draw_cuts(
    rows: list[list[_Cut]], overlay: Overlay | None, backdrop: Backdrop, outlines: bool, title: str
) -> Figure:
    """Make a figure with a panel for each cut in `rows`."""
    figure, boxes = lay_out([[cut.axis for cut in row] for row in rows], backdrop, overlay, title)
    layers = _layers(overlay, backdrop)
    for row, row_boxes in zip(rows, boxes, strict=True):
        for cut, box in zip(row, row_boxes, strict=True):
            index = _slice_index(cut, backdrop)
            panel = _draw_slice(figure, box, backdrop, cut.axis, index, layers)
            if outlines and backdrop.divisions is not None:
                _draw_outlines(panel, backdrop, cut.axis, backdrop.divisions.take(index, cut.axis))
            frame_panel(panel, backdrop, cut.axis, _caption(cut, backdrop))
    return figure


def _layers(overlay: Overlay | None, backdrop: Backdrop) -> list[_Layer]:
    """List what each slice shows, from the bottom up: the anatomy, and each sign of the map."""
    layers = [_Layer(backdrop.shades, {"cmap": "gray", "vmin": 0, "vmax": 1})]
    if overlay:
        values = overlay.on(backdrop.grid)
        for sign, scale in overlay.scales.items():
            colour_options = {"cmap": scale.cmap, "vmin": scale.norm.vmin, "vmax": scale.norm.vmax}
            layers.append(_Layer(values * sign, colour_options))
    return layers


def _slice_index(cut: _Cut, backdrop: Backdrop) -> int:
    """Return the index of the backdrop's plane that is nearest to a cut, which must lie within its grid."""
    positions = backdrop.axis(cut.axis)
    if not positions[0] <= cut.position <= positions[-1]:
        raise InputError(
            f"A {PLANES[cut.axis]} slice lies between {positions[0]:.3g} and {positions[-1]:.3g} mm here, "
            f"not at {cut.position:g}."
        )
    return int(np.abs(positions - cut.position).argmin())


def _caption(cut: _Cut, backdrop: Backdrop) -> str:
    names = ("ML", "Bregma", "DV") if backdrop.from_bregma else ("x =", "y =", "z =")
    return f"{names[cut.axis]} {signed(cut.position)} mm"


def _draw_slice(
    figure: Figure, box: Box, backdrop: Backdrop, axis: int, index: int, layers: Sequence[_Layer]
) -> Axes:
    """Draw the plane `index` along `axis` of each layer into a box of the figure, and return its panel."""
    from nilearn.plotting import displays

    # nilearn gets only the slice, doubled: it would go through a whole volume for each panel.
    first = np.zeros(3, int)
    last = np.array(backdrop.grid.shape) - 1
    first[axis] = index
    last[axis] = index + 1
    slab_grid = backdrop.grid.box(first, last)

    holder = figure.add_axes(box)
    holder.set_axis_off()
    slicer_class = (displays.XSlicer, displays.YSlicer, displays.ZSlicer)[axis]
    slicer = slicer_class([backdrop.axis(axis)[index]], axes=holder)
    for layer in layers:
        slab = layer.values.take([index, index], axis).clip(0)
        if not slab.any():
            continue
        hiding_only_zeros = float(slab[slab > 0].min() / 2)
        with warnings.catch_warnings(action="ignore"):
            slicer.add_overlay(
                make_image(slab, slab_grid),
                threshold=hiding_only_zeros,
                interpolation="nearest",
                **layer.colour_options,
            )

    panel = next(iter(slicer.axes.values())).ax
    panel.set_axes_locator(None)
    panel.set_position(box)
    # nilearn stretches an image between its outer voxels' centres, which would shift it by up to half of one.
    for image in panel.images:
        image.set_extent(backdrop.plane_extent(axis))
    return panel


def _draw_outlines(panel: Axes, backdrop: Backdrop, axis: int, labels: np.ndarray) -> None:
    """Outline each region in one plane of `labels`."""
    across, up = backdrop.plane_axes(axis)
    for label in np.unique(labels[labels > 0]):
        smoothed = ndimage.gaussian_filter(np.float32(labels == label), _OUTLINE_SIGMA)
        if smoothed.max() > 0.5:
            panel.contour(across, up, smoothed.T, [0.5], colors="black", linewidths=0.3, alpha=0.75, zorder=4)
