"""What clusters are drawn on, and in which colours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from scipy import ndimage

from rodentspm.images.grid import Grid, bounding_box, transform_points
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import Atlas, major_divisions

# Each grows lighter with height. They differ along blue and yellow, which most colour-blind readers see.
WARM = LinearSegmentedColormap.from_list("warm", ["#b2182b", "#f26b1d", "#ffd92f"])
COOL = LinearSegmentedColormap.from_list("cool", ["#2438b8", "#1f8fe8", "#8ce8ff"])
COLOURS_BY_SIGN = {1: WARM, -1: COOL}  # for positive and for negative values

_VOXELS_ACROSS = 190  # of the brain's longest side, at most: more are sharper, but slower and heavier
_EDGE_SIGMA = 0.6  # voxels of the brain mask: enough to hide their steps in an outline
_MOST_EDGE_SIGMA = 2.5  # voxels of the drawing grid: so that a coarse mask keeps its shape
_WINDOW_PERCENTILES = (1, 99.5)  # of the anatomy in the brain: a few extreme voxels must not set the contrast
_FLAT_ANATOMY = 1e-5  # of its brightness: an anatomy with a smaller range, such as a mask, is drawn mid-grey
_WINDOW_BOTTOM_SHADE = 0.2  # from 0 for black to 1 for white: dark tissue stays lighter than its outlines
_WINDOW_SHADE_RANGE = 0.68  # so that bright tissue stays darker than the white page
_DARKEST_SHADE = 0.05  # above 0, which marks the outside of the brain

_BAR_WIDTH = 0.09  # inches
_BAR_HEIGHT = 1.5  # inches, for each colour bar, if the figure has room
_MOST_BAR_SHARE = 0.72  # of the figure's height, for all the bars, which leaves room for their label
_BARS_MIDDLE = 0.47  # of the figure's height: a little low, since the label stands above


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The brain on which maps are drawn.

    Attributes
    ----------
    anatomy
        The grey image, in true mm.
    brain
        The brain's mask, in true mm.
    atlas
        The atlas of that space, if it has one.
    from_bregma
        Whether the origin of the coordinates is bregma.
    """

    anatomy: Volume
    brain: Volume
    atlas: Atlas | None = None
    from_bregma: bool = False

    @cached_property
    def grid(self) -> Grid:
        """An upright grid around the brain, fine enough to draw on."""
        first, last = bounding_box(self.brain.data)
        corners = self.brain.grid.box(first - 1, last + 1).corners()
        longest_side = float(np.ptp(corners, axis=0).max())
        return Grid.covering(corners, longest_side / _VOXELS_ACROSS)

    @cached_property
    def inside(self) -> np.ndarray:
        """The share of each voxel of `grid` that is brain, slightly smoothed."""
        share = resample(Volume(self.brain.data.astype(np.float32), self.brain.grid), self.grid).data
        sigma = min(_EDGE_SIGMA * self.brain.grid.spacing / self.grid.spacing, _MOST_EDGE_SIGMA)
        return ndimage.gaussian_filter(share, sigma)

    @cached_property
    def shades(self) -> np.ndarray:
        """The anatomy on `grid`, from 0.05 to 1 in the brain and 0 outside."""
        values = np.nan_to_num(resample(self.anatomy, self.grid).data)
        brain = self.inside > min(0.5, self.inside.max() / 2)
        low, high = np.percentile(values[brain], _WINDOW_PERCENTILES)
        has_contrast = high - low > _FLAT_ANATOMY * abs(high)
        windowed = (values - low) / (high - low) if has_contrast else np.full_like(values, 0.5)
        shades = (_WINDOW_BOTTOM_SHADE + _WINDOW_SHADE_RANGE * windowed).clip(_DARKEST_SHADE, 1)
        return (brain * shades).astype(np.float32)

    @cached_property
    def divisions(self) -> np.ndarray | None:
        """The labels of the atlas's main divisions on `grid`, or None with no atlas."""
        return major_divisions(self.atlas, self.grid) if self.atlas else None

    @property
    def centre(self) -> np.ndarray:
        """The middle of the brain's box, in mm."""
        return transform_points(self.grid.affine, (np.array(self.grid.shape) - 1) / 2)

    def axis(self, number: int) -> np.ndarray:
        """Return the positions (mm) of the voxels of `grid` along one axis."""
        return self.grid.affine[number, 3] + self.grid.spacing * np.arange(self.grid.shape[number])

    def plane_axes(self, cut_axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the voxels' positions (mm) across and up a picture of a plane that cuts `cut_axis`."""
        across, up = np.delete(range(3), cut_axis)
        return self.axis(across), self.axis(up)

    def plane_extent(self, cut_axis: int) -> tuple[float, float, float, float]:
        """Return the left, right, bottom and top (mm) of such a picture, at its voxels' outer edges."""
        across, up = self.plane_axes(cut_axis)
        half_voxel = self.grid.spacing / 2
        return across[0] - half_voxel, across[-1] + half_voxel, up[0] - half_voxel, up[-1] + half_voxel


@dataclass(frozen=True, eq=False)
class Overlay:
    """A thresholded map in true mm, with 0 where nothing is shown, and a `label` for its values."""

    volume: Volume
    label: str = ""

    @cached_property
    def scales(self) -> dict[int, ScalarMappable]:
        """The colour scale, by magnitude, of each sign that occurs. Both signs share one range."""
        values = self.volume.data[self.volume.data != 0]
        if not values.size:
            return {}
        low = float(np.abs(values).min())
        high = float(np.abs(values).max())
        norm = Normalize(low if high > low else 0, high)
        return {
            sign: ScalarMappable(norm, colours)
            for sign, colours in COLOURS_BY_SIGN.items()
            if (sign * values > 0).any()
        }

    def on(self, grid: Grid) -> np.ndarray:
        """Resample the map to another grid by nearest neighbours, so that no new value appears."""
        return resample(self.volume, grid, "nearest").data

    def add_colour_bars(self, figure: Figure, left: float) -> None:
        """Draw the colour scales one above the other, starting at `left`, a share of the figure's width."""
        count = len(self.scales)
        width = _BAR_WIDTH / figure.get_figwidth()
        height = min(_MOST_BAR_SHARE, _BAR_HEIGHT * count / figure.get_figheight()) / max(count, 1)
        for index, (sign, scale) in enumerate(self.scales.items()):
            bottom = _BARS_MIDDLE + height * (count / 2 - index - 1)
            # A bar does not fill its place, so that two bars' numbers stay apart.
            panel = figure.add_axes((left, bottom + 0.06 * height, width, 0.88 * height))
            _draw_colour_bar(figure, panel, scale, sign)
            if index == 0:
                panel.set_title(self.label, size=8, pad=4, parse_math=False)


def signed(value: float, form: str = "+z.2f") -> str:
    """Format a number with a true minus sign."""
    return format(value, form).replace("-", "\N{MINUS SIGN}")


def _draw_colour_bar(figure: Figure, panel: Axes, scale: ScalarMappable, sign: int) -> None:
    """Draw a scale of magnitudes into `panel`. A negative one runs downwards, and is labelled so."""
    bar = figure.colorbar(scale, panel, format=lambda magnitude, _: signed(sign * magnitude, ".3g"))
    bar.ax.tick_params(labelsize=7, length=2, width=0.5)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    panel.yaxis.set_inverted(sign < 0)
