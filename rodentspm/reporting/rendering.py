"""Clusters as solid bodies inside the brain's translucent surface (as in Nguyen et al. 2004, Figure 4)."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from nibabel.affines import from_matvec
from scipy import ndimage

from rodentspm.images.grid import Grid, translation
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import COOL, WARM, Backdrop, Overlay
from rodentspm.reporting.saving import new_figure
from rodentspm.reporting.slices import WIDTH

# Degrees around the brain, from behind it towards its right, and above it.
_VIEWS = {"from behind, left": (-42, 32), "from above": (0, 90), "from behind, right": (42, 32)}
_LIGHT = np.array([-0.35, 0.45, 0.82])
_FINER = 1.6  # pixels to a voxel of the backdrop


def rendering_figure(overlay: Overlay, backdrop: Backdrop, title: str = "") -> Figure:
    """Three views. Positive clusters are orange, and negative ones blue."""
    values, grid = overlay.on(backdrop.grid), backdrop.grid
    # Light smoothing rounds the voxels' corners and leaves a single one visible.
    sigma = min(0.3 * overlay.volume.grid.spacing / grid.spacing, 1.5)
    bodies = [
        (Volume(ndimage.gaussian_filter(np.float32(sign * values > 0), sigma), grid), colours(0.45)[:3])
        for sign, colours in ((1, WARM), (-1, COOL))
        if sign in overlay.scales
    ]
    return _figure(bodies, backdrop, title)


def structure_figure(data: Volume, structure: Volume, backdrop: Backdrop, title: str, unit: str) -> Figure:
    """Three views of one structure, coloured by the mean of the `data` in it along each line of sight."""
    inside = resample(structure, backdrop.grid).data
    values = resample(data, backdrop.grid, fill=np.nan).data
    known = (inside > 0.5) & np.isfinite(values)
    scale = ScalarMappable(Normalize(*np.percentile(values[known] if known.any() else 0, (2, 98))), "viridis")

    def colour(view: Grid) -> np.ndarray:
        total, depth = (
            resample(Volume(np.where(known, part, 0).astype(np.float32), backdrop.grid), view).data.sum(
                axis=2
            )
            for part in (values, 1)
        )
        return np.where(depth[..., None] > 0, scale.to_rgba(total / depth.clip(1e-9))[..., :3], 0.7)

    figure = _figure([(Volume(ndimage.gaussian_filter(inside, 1), backdrop.grid), colour)], backdrop, title)
    bar = figure.colorbar(
        scale,
        figure.add_axes((0.78, 1 - 0.14 / figure.get_figheight(), 0.2, 0.07 / figure.get_figheight())),
        orientation="horizontal",
    )
    bar.ax.tick_params(labelsize=7, length=2)
    bar.ax.text(
        -0.04, 0.5, unit, size=8, ha="right", va="center", transform=bar.ax.transAxes, parse_math=False
    )
    return figure


def _figure(bodies: list, backdrop: Backdrop, title: str) -> Figure:
    """Each body is a volume and its colour, or a function that gives the colours on a view's grid."""
    shell = Volume(
        ndimage.gaussian_filter(backdrop.inside / backdrop.inside.max(), 1.0, mode="constant"), backdrop.grid
    )
    views = [_view(shell, bodies, backdrop, *angles) for angles in _VIEWS.values()]
    spans = [np.ptp(extent[:2]) for _, extent, _ in views]
    tallest = max(np.ptp(extent[2:]) for _, extent, _ in views)
    figure = new_figure(WIDTH, WIDTH * tallest / sum(spans) + 0.3 + 0.28 * bool(title))
    bottom, top = 0.25 / figure.get_figheight(), 1 - 0.28 * bool(title) / figure.get_figheight()
    layout = {"left": 0.02, "right": 0.98, "bottom": bottom, "top": top, "wspace": 0.06}
    for panel, name, (picture, extent, right) in zip(
        figure.subplots(1, 3, width_ratios=spans, gridspec_kw=layout), _VIEWS, views, strict=True
    ):
        panel.imshow(picture, origin="lower", extent=extent, interpolation="lanczos")
        panel.set(ylim=np.mean(extent[2:]) + np.array([-0.5, 0.5]) * tallest, label=name)
        for side, (x, y) in {"L": -right, "R": right}.items():
            panel.text(
                x,
                y,
                side,
                size=8,
                ha="center",
                va="center",
                bbox={"boxstyle": "circle,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8},
            )
        panel.text(0.5, -0.02, name, size=8, ha="center", va="top", transform=panel.transAxes)
        panel.set_axis_off()
    if title:
        figure.text(0.01, 0.98, title, size=10, va="top", parse_math=False)
    return figure


def _view(
    shell: Volume, bodies: list, backdrop: Backdrop, around: float, above: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The picture, its extent in mm, and where on it the right side lies."""
    a, b = np.radians([around, above])
    toward = np.array([np.sin(a) * np.cos(b), -np.cos(a) * np.cos(b), np.sin(b)])
    across = np.array([np.cos(a), np.sin(a), 0])
    turn = np.array([across, np.cross(toward, across), toward])
    points = (shell.grid.positions()[:, shell.data > 0.05].T - backdrop.centre) @ turn.T
    own = Grid.covering(points, shell.grid.spacing / _FINER)
    grid = Grid(own.shape, translation(backdrop.centre) @ from_matvec(turn.T) @ own.affine)

    picture, nearest = np.ones((*grid.shape[:2], 3)), np.full(grid.shape[:2], -np.inf)
    for body, colour in bodies:
        depth, normals = _surface(body, grid, 0.35)
        colour = colour(grid) if callable(colour) else colour
        lit = (normals @ _LIGHT).clip(0)[..., None]
        picture = np.where(
            (depth > nearest)[..., None], np.multiply(colour, 0.45 + 0.6 * lit) + 0.25 * lit**20, picture
        )
        nearest = np.maximum(nearest, depth)
    depth, normals = _surface(shell, grid, 0.5)
    opacity = (np.isfinite(depth) * (0.16 + 0.62 * (1 - normals[..., 2]) ** 1.3))[..., None]
    picture = (1 - opacity) * picture + opacity * (0.2 + 0.5 * (normals @ _LIGHT).clip(0)[..., None])
    low, high = own.corners()[[0, -1]]
    return (
        picture.clip(0, 1).transpose(1, 0, 2),
        np.array([low[0], high[0], low[1], high[1]]),
        turn[:2, 0] * 0.56 * np.ptp(backdrop.axis(0)),
    )


def _surface(body: Volume, view: Grid, level: float) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, how near the first surface lies (-inf for none), and its normal."""
    values = resample(body, view).data
    hit = values > level
    seen = hit.any(axis=2)
    last = (view.shape[2] - 1 - hit[:, :, ::-1].argmax(axis=2)).clip(0, view.shape[2] - 2)
    inner, outer = (np.take_along_axis(values, (last + step)[..., None], 2)[..., 0] for step in (0, 1))
    depth = last + ((inner - level) / (inner - outer).clip(1e-6)).clip(0, 1)
    places = np.r_[np.indices(depth.shape), depth[None]]
    slopes = np.stack(
        [
            ndimage.map_coordinates(values, places - step, order=1)
            - ndimage.map_coordinates(values, places + step, order=1)
            for step in 3.5 * np.eye(3)[:, :, None, None]
        ],
        axis=-1,
    )
    return np.where(seen, depth, -np.inf), slopes / np.linalg.norm(slopes, axis=-1, keepdims=True).clip(1e-9)
