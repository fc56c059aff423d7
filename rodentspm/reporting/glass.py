"""The glass brain: SPM's maximum-intensity projection, inside the outline of this species' own brain."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.layout import frame_panel, lay_out

_CAPTIONS = ("from the right", "from behind", "from above")  # by the axis along which one looks
_DIVISION_SIGMA = 1.2  # pixels: rounds the outline of a division's shadow, and removes specks


def glass_figure(overlay: Overlay, backdrop: Backdrop, title: str = "") -> Figure:
    """Draw three projections of a map, each with the value of greatest magnitude along its line of sight."""
    figure, (boxes,) = lay_out([[0, 1, 2]], backdrop, overlay, title)
    values = overlay.on(backdrop.grid)
    for axis, box in enumerate(boxes):
        panel = figure.add_axes(box)
        _draw_silhouette(panel, backdrop, axis)
        _draw_divisions(panel, backdrop, axis)
        projection = _strongest_along(values, axis)
        for sign, scale in overlay.scales.items():
            panel.imshow(
                np.ma.masked_less_equal(sign * projection.T, 0),
                scale.cmap,
                scale.norm,  # type: ignore[arg-type]
                origin="lower",
                extent=backdrop.plane_extent(axis),
                interpolation="nearest",
                zorder=3,
            )
        frame_panel(panel, backdrop, axis, _CAPTIONS[axis])
    return figure


def _strongest_along(values: np.ndarray, axis: int) -> np.ndarray:
    """Project a map along an axis, keeping the value of greatest magnitude with its sign."""
    highest = values.max(axis)
    lowest = values.min(axis)
    return np.where(highest >= -lowest, highest, lowest)


def _draw_silhouette(panel: Axes, backdrop: Backdrop, axis: int) -> None:
    """Fill and outline the brain's shadow along an axis."""
    across, up = backdrop.plane_axes(axis)
    # A border of zeros closes the outline where the brain reaches the grid's edge.
    shadow = np.pad(backdrop.inside.max(axis)[1:-1, 1:-1], 1).T
    level = shadow.max() / 2
    panel.contourf(across, up, shadow, [level, np.inf], colors="#eeeeee")
    panel.contour(across, up, shadow, [level], colors="#333333", linewidths=0.7, zorder=4)


def _draw_divisions(panel: Axes, backdrop: Backdrop, axis: int) -> None:
    """Outline faintly the shadow of each of the atlas's main divisions, if there is an atlas."""
    if backdrop.divisions is None:
        return
    across, up = backdrop.plane_axes(axis)
    for label in range(1, 1 + backdrop.divisions.max()):
        shadow = np.float32(np.any(backdrop.divisions == label, axis))
        smoothed = ndimage.gaussian_filter(shadow, _DIVISION_SIGMA)
        if smoothed.max() > 0.5:
            panel.contour(across, up, smoothed.T, [0.5], colors="#aaaaaa", linewidths=0.3, zorder=2)
