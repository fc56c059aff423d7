"""What clusters are drawn on, and in which colours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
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
_VOXELS_ACROSS = 190  # of the brain's longest side, at most


@dataclass(frozen=True, eq=False)
class Backdrop:
    """An `anatomy` and its `brain` in true mm, any `atlas` of them, and whether the origin is bregma."""

    anatomy: Volume
    brain: Volume
    atlas: Atlas | None = None
    from_bregma: bool = False

    @cached_property
    def grid(self) -> Grid:
        """An upright grid around the brain, fine enough to draw on."""
        first, last = bounding_box(self.brain.data)
        corners = self.brain.grid.box(first - 1, last + 1).corners()
        return Grid.covering(corners, float(np.ptp(corners, axis=0).max()) / _VOXELS_ACROSS)

    @cached_property
    def inside(self) -> np.ndarray:
        """How much of each voxel of `grid` is brain, slightly smoothed."""
        share = resample(Volume(self.brain.data.astype(np.float32), self.brain.grid), self.grid).data
        return ndimage.gaussian_filter(share, min(0.6 * self.brain.grid.spacing / self.grid.spacing, 2.5))

    @cached_property
    def shades(self) -> np.ndarray:
        """The anatomy on `grid`, from 0.05 to 1 in the brain and 0 outside."""
        values = np.nan_to_num(resample(self.anatomy, self.grid).data)
        brain = self.inside > min(0.5, self.inside.max() / 2)
        low, high = np.percentile(values[brain], (1, 99.5))
        spread = (values - low) / (high - low) if high - low > 1e-5 * abs(high) else np.full_like(values, 0.5)
        return (brain * (0.2 + 0.68 * spread).clip(0.05, 1)).astype(np.float32)

    @cached_property
    def divisions(self) -> np.ndarray | None:
        """The atlas's main divisions on `grid`."""
        return major_divisions(self.atlas, self.grid) if self.atlas else None

    @property
    def centre(self) -> np.ndarray:
        """The middle of the brain's box."""
        return transform_points(self.grid.affine, (np.array(self.grid.shape) - 1) / 2)

    def axis(self, number: int) -> np.ndarray:
        """The positions (mm) of `grid` along one axis."""
        return self.grid.affine[number, 3] + self.grid.spacing * np.arange(self.grid.shape[number])


@dataclass(frozen=True, eq=False)
class Overlay:
    """A thresholded map in true mm, 0 where nothing is shown, and what its values are called."""

    volume: Volume
    label: str = ""

    @cached_property
    def scales(self) -> dict[int, ScalarMappable]:
        """The colours of each sign that occurs, by magnitude. Both signs share one range."""
        values = self.volume.data[self.volume.data != 0]
        if not values.size:
            return {}
        low, high = float(np.abs(values).min()), float(np.abs(values).max())
        norm = Normalize(low if high > low else 0, high)
        return {
            sign: ScalarMappable(norm, colours)
            for sign, colours in ((1, WARM), (-1, COOL))
            if (sign * values > 0).any()
        }

    def on(self, grid: Grid) -> np.ndarray:
        """The map on another grid, voxel for voxel."""
        return resample(self.volume, grid, "nearest").data

    def add_colour_bars(self, figure: Figure, left: float) -> None:
        """Draw the scales at the figure's right, from `left` (a share of its width)."""
        height = min(0.72, 1.5 * len(self.scales) / figure.get_figheight()) / max(len(self.scales), 1)
        for number, (sign, scale) in enumerate(self.scales.items()):
            bottom = 0.47 + height * (len(self.scales) / 2 - number - 1)
            panel = figure.add_axes(
                (left, bottom + 0.06 * height, 0.09 / figure.get_figwidth(), 0.88 * height)
            )
            bar = figure.colorbar(
                scale, panel, format=lambda value, _, sign=sign: signed(sign * value, ".3g")
            )
            bar.ax.tick_params(labelsize=7, length=2, width=0.5)
            bar.outline.set_linewidth(0.5)  # type: ignore[operator]
            panel.yaxis.set_inverted(sign < 0)
            if not number:
                panel.set_title(self.label, size=8, pad=4, parse_math=False)


def signed(value: float, form: str = "+z.2f") -> str:
    """A number with a true minus sign."""
    return format(value, form).replace("-", "\N{MINUS SIGN}")
