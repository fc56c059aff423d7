"""The glass brain: SPM's maximum-intensity projection, inside the outline of this species' own brain."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from rodentspm.reporting.backdrop import Backdrop, Overlay
from rodentspm.reporting.slices import frame_panel, lay_out

_VIEWS = ("from the right", "from behind", "from above")


def glass_figure(overlay: Overlay, backdrop: Backdrop, title: str = "") -> Figure:
    """Along each axis, the value of the greatest magnitude."""
    figure, (boxes,) = lay_out([[0, 1, 2]], backdrop, overlay, title)
    values, half = overlay.on(backdrop.grid), backdrop.grid.spacing / 2
    for axis, box in enumerate(boxes):
        panel = figure.add_axes(box)
        across, up = (backdrop.axis(other) for other in np.delete(range(3), axis))
        outline = np.pad(backdrop.inside.max(axis)[1:-1, 1:-1], 1).T
        level = outline.max() / 2
        panel.contourf(across, up, outline, [level, np.inf], colors="#eeeeee")
        panel.contour(across, up, outline, [level], colors="#333333", linewidths=0.7, zorder=4)
        for label in range(1, 1 + backdrop.divisions.max()) if backdrop.divisions is not None else ():
            shadow = ndimage.gaussian_filter(np.float32(np.any(backdrop.divisions == label, axis)), 1.2)
            if shadow.max() > 0.5:
                panel.contour(across, up, shadow.T, [0.5], colors="#aaaaaa", linewidths=0.3, zorder=2)
        highest, lowest = values.max(axis), values.min(axis)
        strongest = np.where(highest >= -lowest, highest, lowest).T
        extent = (across[0] - half, across[-1] + half, up[0] - half, up[-1] + half)
        for sign, scale in overlay.scales.items():
            shown = np.ma.masked_less_equal(sign * strongest, 0)
            panel.imshow(
                shown,
                scale.cmap,
                scale.norm,  # type: ignore[arg-type]
                origin="lower",
                extent=extent,
                interpolation="nearest",
                zorder=3,
            )
        frame_panel(panel, backdrop, axis, _VIEWS[axis])
    return figure
