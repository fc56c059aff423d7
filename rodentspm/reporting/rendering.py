"""Clusters as solid bodies inside the brain's translucent surface (as in Nguyen et al. 2004, Figure 4).

Each view resamples the volumes on a grid whose axes run across the picture, up it, and towards the viewer.
The numbers for light and opacity only set the look.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from nibabel.affines import from_matvec
from scipy import ndimage

from rodentspm.images.grid import Grid, translation
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import COLOURS_BY_SIGN, Backdrop, Overlay
from rodentspm.reporting.fonts import with_fonts
from rodentspm.reporting.layout import FIGURE_WIDTH, TITLE_HEIGHT
from rodentspm.reporting.saving import new_figure

# Each view's degrees around the brain, from behind it towards its right, and its degrees above the brain.
_VIEW_ANGLES = {"from behind, left": (-42, 32), "from above": (0, 90), "from behind, right": (42, 32)}
_PIXELS_PER_VOXEL = 1.6  # of the backdrop: more give smoother edges, but the time grows with the cube
_IN_VIEW = 0.05  # share of brain: a view covers every voxel with more, so that the soft edge is not cut off
_SIDE_LETTER_DISTANCE = 0.56  # of the brain's width, from its centre: just outside it

_CLUSTER_SIGMA = 0.3  # voxels of the map: rounds their corners, and leaves a single voxel visible
_MOST_CLUSTER_SIGMA = 1.5  # voxels of the backdrop: so that a coarse map keeps its shape
_SURFACE_SIGMA = 1.0  # voxels of the backdrop: hides the steps in the surface of the brain or a structure
_BODY_LEVEL = 0.35  # of a smoothed body: under a half, so that small bodies do not shrink away
_BRAIN_LEVEL = 0.5  # of the smoothed brain: its true edge
_NORMAL_STEP = 3.5  # pixels to each side, for a surface's slope: fewer show the voxels, and more blur it

_LIGHT = np.array([-0.35, 0.45, 0.82])  # towards the light: from the viewer's upper left
_AMBIENT = 0.45  # the brightness of a body's unlit side
_DIFFUSE = 0.6  # what the light adds to that, where it falls squarely
_HIGHLIGHT = 0.25  # the white that is added there
_HIGHLIGHT_POWER = 20  # a higher power makes the highlight smaller
_BRAIN_AMBIENT = 0.2  # the grey of the brain's unlit side
_BRAIN_DIFFUSE = 0.5  # what the light adds to that
_FACING_OPACITY = 0.16  # of the brain where it faces the viewer: low, so that the bodies show through
_RIM_OPACITY = 0.62  # what is added where it is seen edge on, which draws its outline
_RIM_POWER = 1.3  # a higher power makes that rim narrower

_CLUSTER_HUE = 0.45  # how far along its colour scale a cluster's one colour lies
_DATA_PERCENTILES = (2, 98)  # of the data in a structure: extreme voxels must not set the colour scale
_NO_DATA_GREY = 0.7  # of a structure where no data lie along the line of sight


class _Body(NamedTuple):
    """A solid: its smoothed `mask`, and its RGB `colour` or a function from a view's grid to colours."""

    mask: Volume
    colour: Sequence[float] | Callable[[Grid], np.ndarray]


class _View(NamedTuple):
    """A rendered picture.

    `pixels` are RGB rows from the bottom. `extent` is their left, right, bottom and top, and `right_side` is
    where the animal's right is lettered, both in mm from the brain's centre.
    """

    pixels: np.ndarray
    extent: np.ndarray
    right_side: np.ndarray


def rendering_figure(overlay: Overlay, backdrop: Backdrop, title: str = "") -> Figure:
    """Draw three views of a map's clusters. Positive clusters are orange, and negative ones blue."""
    grid = backdrop.grid
    values = overlay.on(grid)
    sigma = min(_CLUSTER_SIGMA * overlay.volume.grid.spacing / grid.spacing, _MOST_CLUSTER_SIGMA)
    bodies = []
    for sign in overlay.scales:
        mask = ndimage.gaussian_filter(np.float32(sign * values > 0), sigma)
        bodies.append(_Body(Volume(mask, grid), COLOURS_BY_SIGN[sign](_CLUSTER_HUE)[:3]))
    return _draw_views(bodies, backdrop, title)


def structure_figure(data: Volume, structure: Volume, backdrop: Backdrop, title: str, unit: str) -> Figure:
    """Draw three views of one structure, coloured by the mean of its `data` along each line of sight."""
    grid = backdrop.grid
    inside = resample(structure, grid).data
    values = resample(data, grid, fill=np.nan).data
    has_data = (inside > 0.5) & np.isfinite(values)
    low, high = np.percentile(values[has_data] if has_data.any() else 0, _DATA_PERCENTILES)
    scale = ScalarMappable(Normalize(low, high), "viridis")

    def sum_along_sight(summand: np.ndarray | float, view: Grid) -> np.ndarray:
        in_structure = Volume(np.where(has_data, summand, 0).astype(np.float32), grid)
        return resample(in_structure, view).data.sum(axis=2)

    def colours_in(view: Grid) -> np.ndarray:
        total = sum_along_sight(values, view)
        thickness = sum_along_sight(1, view)
        colours = scale.to_rgba(total / thickness.clip(1e-9))[..., :3]
        return np.where(thickness[..., None] > 0, colours, _NO_DATA_GREY)

    body = _Body(Volume(ndimage.gaussian_filter(inside, _SURFACE_SIGMA), grid), colours_in)
    figure = _draw_views([body], backdrop, title)
    _add_colour_bar(figure, scale, unit)
    return with_fonts(figure)


def _add_colour_bar(figure: Figure, scale: ScalarMappable, unit: str) -> None:
    """Draw a thin horizontal colour bar at the figure's top right, with the `unit` to its left."""
    height = figure.get_figheight()
    panel = figure.add_axes((0.78, 1 - 0.14 / height, 0.2, 0.07 / height))
    figure.colorbar(scale, panel, orientation="horizontal")
    panel.tick_params(labelsize=7, length=2)
    panel.text(-0.04, 0.5, unit, size=8, ha="right", va="center", transform=panel.transAxes, parse_math=False)


def _draw_views(bodies: Sequence[_Body], backdrop: Backdrop, title: str) -> Figure:
    """Make a figure with the three views of the bodies side by side, at one scale."""
    smoothed = ndimage.gaussian_filter(
        backdrop.inside / backdrop.inside.max(), _SURFACE_SIGMA, mode="constant"
    )
    brain = Volume(smoothed, backdrop.grid)
    views = [_render(brain, bodies, backdrop, *angles) for angles in _VIEW_ANGLES.values()]
    widths_mm = [np.ptp(view.extent[:2]) for view in views]
    height_mm = max(np.ptp(view.extent[2:]) for view in views)

    # In inches, with room for the captions under the views.
    title_room = TITLE_HEIGHT if title else 0
    figure = new_figure(FIGURE_WIDTH, FIGURE_WIDTH * height_mm / sum(widths_mm) + 0.3 + title_room)
    margins = {
        "left": 0.02,
        "right": 0.98,
        "bottom": 0.25 / figure.get_figheight(),
        "top": 1 - title_room / figure.get_figheight(),
        "wspace": 0.06,
    }
    panels = figure.subplots(1, len(views), width_ratios=widths_mm, gridspec_kw=margins)
    for panel, caption, view in zip(panels, _VIEW_ANGLES, views, strict=True):
        _show_view(panel, view, caption, height_mm)
    if title:
        figure.text(0.01, 0.98, title, size=10, va="top", parse_math=False)
    return with_fonts(figure)


def _show_view(panel: Axes, view: _View, caption: str, height_mm: float) -> None:
    """Put a view in the middle of a panel that is `height_mm` high, with its sides lettered."""
    panel.imshow(view.pixels, origin="lower", extent=tuple(view.extent), interpolation="lanczos")
    panel.set(ylim=np.mean(view.extent[2:]) + np.array([-0.5, 0.5]) * height_mm, label=caption)
    disc = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
    for letter, (x, y) in (("L", -view.right_side), ("R", view.right_side)):
        panel.text(x, y, letter, size=8, ha="center", va="center", bbox=disc)
    panel.text(0.5, -0.02, caption, size=8, ha="center", va="top", transform=panel.transAxes)
    panel.set_axis_off()


def _render(brain: Volume, bodies: Sequence[_Body], backdrop: Backdrop, around: float, above: float) -> _View:
    """Render the bodies inside the translucent `brain`, seen from so many degrees `around` and `above` it."""
    rotation = _view_rotation(around, above)
    points = (brain.grid.positions()[:, brain.data > _IN_VIEW].T - backdrop.centre) @ rotation.T
    centred_grid = Grid.covering(points, brain.grid.spacing / _PIXELS_PER_VOXEL)
    to_brain_space = translation(backdrop.centre) @ from_matvec(rotation.T)
    view_grid = Grid(centred_grid.shape, to_brain_space @ centred_grid.affine)

    pixels = _veil_with_brain(_paint_bodies(bodies, view_grid), brain, view_grid)
    low, high = centred_grid.corners()[[0, -1]]
    return _View(
        pixels=pixels.clip(0, 1).transpose(1, 0, 2),
        extent=np.array([low[0], high[0], low[1], high[1]]),
        right_side=rotation[:2, 0] * _SIDE_LETTER_DISTANCE * np.ptp(backdrop.axis(0)),
    )


def _view_rotation(around: float, above: float) -> np.ndarray:
    """Return the directions across the picture, up it and towards the viewer, as the rows of a rotation."""
    azimuth, elevation = np.radians([around, above])
    towards_viewer = np.array(
        [np.sin(azimuth) * np.cos(elevation), -np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
    across = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    return np.array([across, np.cross(towards_viewer, across), towards_viewer])


def _paint_bodies(bodies: Sequence[_Body], view: Grid) -> np.ndarray:
    """Return RGB pixels (across, up, 3) that show the nearest body, lit, on white."""
    pixels = np.ones((*view.shape[:2], 3))
    nearest = np.full(view.shape[:2], -np.inf)
    for body in bodies:
        nearness, normals = _first_surface(body.mask, view, _BODY_LEVEL)
        colour = body.colour(view) if callable(body.colour) else body.colour
        light = _light_on(normals)
        shaded = np.multiply(colour, _AMBIENT + _DIFFUSE * light) + _HIGHLIGHT * light**_HIGHLIGHT_POWER
        pixels = np.where((nearness > nearest)[..., None], shaded, pixels)
        nearest = np.maximum(nearest, nearness)
    return pixels


def _veil_with_brain(pixels: np.ndarray, brain: Volume, view: Grid) -> np.ndarray:
    """Lay the brain's surface over the pixels, like grey glass that is most opaque at its rim."""
    nearness, normals = _first_surface(brain, view, _BRAIN_LEVEL)
    edge_on = 1 - normals[..., 2]
    opacity = np.isfinite(nearness) * (_FACING_OPACITY + _RIM_OPACITY * edge_on**_RIM_POWER)
    opacity = opacity[..., None]
    grey = _BRAIN_AMBIENT + _BRAIN_DIFFUSE * _light_on(normals)
    return (1 - opacity) * pixels + opacity * grey


def _light_on(normals: np.ndarray) -> np.ndarray:
    """Return how squarely the light falls on each pixel's surface (across, up, 1), from 0 to 1."""
    return (normals @ _LIGHT).clip(0)[..., None]


def _first_surface(mask: Volume, view: Grid, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Find where each pixel's line of sight first meets a smoothed `mask` above `level`.

    Returns how near to the viewer that is, in voxels of the view or -inf if nowhere, and the surface's
    outward unit normal there (across, up, 3).
    """
    values = resample(mask, view).data
    inside = values > level
    plane_count = view.shape[2]
    last_inside = (plane_count - 1 - inside[:, :, ::-1].argmax(axis=2)).clip(0, plane_count - 2)
    # The surface lies between that voxel and the next one towards the viewer.
    inner = np.take_along_axis(values, last_inside[..., None], 2)[..., 0]
    outer = np.take_along_axis(values, last_inside[..., None] + 1, 2)[..., 0]
    nearness = last_inside + ((inner - level) / (inner - outer).clip(1e-6)).clip(0, 1)

    surface = np.r_[np.indices(nearness.shape), nearness[None]]
    falls = []
    for step in _NORMAL_STEP * np.eye(3)[:, :, None, None]:
        behind = ndimage.map_coordinates(values, surface - step, order=1)
        ahead = ndimage.map_coordinates(values, surface + step, order=1)
        falls.append(behind - ahead)
    outward = np.stack(falls, axis=-1)
    normals = outward / np.linalg.norm(outward, axis=-1, keepdims=True).clip(1e-9)
    return np.where(inside.any(axis=2), nearness, -np.inf), normals
