"""Reducing a picture to a coarse map of optical density above its background."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from rodentspm.images.foreground import otsu_threshold

WORK_PIXEL = 1 / 110  # brain sizes: sections are cleaned and aligned on such pixels; finer ones are slower
DYNAMIC_RANGE = 512  # light below white / 512 counts as that much, so that black has a finite density

_BORDER_FRACTION = 16  # the background is measured in the outer 1/16 of the picture, where tissue is rare
_SATURATED = 0.995  # of white: brighter pixels, like black ones, may be a scanner's padding
_MOST_PADDING = 0.7  # of the border: if more is pure white or black, that is the true background
_NEARLY_WHITE = 0.99  # of white: a background this bright does not differ from padding
_DARK_BACKGROUND = 0.6  # of white: only on a darker background can the tissue be the lighter part
_SD_PER_MEDIAN_DEVIATION = 1.48  # for normally distributed noise
_OTSU_CEILING = 99.5  # percentile: higher densities are clipped, so that dust does not lead the threshold
_ABOVE_NOISE = 4  # SDs of the background: only what is denser counts towards the tissue's level


@dataclass(frozen=True, eq=False)
class ReducedPicture:
    """A picture, averaged over squares of pixels, as optical density above its background.

    Attributes
    ----------
    density
        The optical density (rows, columns).
    factor
        The side of a square, in the picture's pixels.
    background
        The grey level of the background.
    light_on_dark
        Whether the tissue is lighter than the background. Such a picture is inverted first.
    noise
        The standard deviation of the background's density.
    shape, white
        The shape and the level of white of the picture itself.
    """

    density: np.ndarray
    factor: int
    background: float
    light_on_dark: bool
    noise: float
    shape: tuple[int, ...]
    white: float

    @cached_property
    def threshold(self) -> float:
        """Otsu's threshold of the density, or infinity for an even picture."""
        values = self.density.ravel().clip(0, np.percentile(self.density, _OTSU_CEILING))
        return otsu_threshold(values) if values.any() else np.inf

    @property
    def level(self) -> float:
        """The tissue's typical density, or 0 if nothing stands out."""
        tissue = self.density[self.density > max(self.threshold, _ABOVE_NOISE * self.noise)]
        return float(np.median(tissue)) if tissue.size else 0.0


def reduce_picture(grey: np.ndarray, white: float, factor: int) -> ReducedPicture:
    """Average grey levels over squares of `factor` pixels, and turn them into optical density.

    The background is measured along the picture's edges.
    """
    factor = min(factor, *grey.shape)
    small = block_means(grey, factor)
    interior = _interior(small.shape)
    border = small[~interior]

    # Scanners fill what they did not scan with pure white or black.
    padding = _may_be_padding(border, white)
    if padding.mean() < _MOST_PADDING:
        border = border[~padding]
    background = float(np.median(border))
    if 0 < background < _NEARLY_WHITE * white and padding.any():
        pieces = ndimage.label(_may_be_padding(small, white))[0]
        small[touches_edge(pieces)[pieces] & (pieces > 0)] = background

    offsets = (small[interior] if interior.any() else border) - background
    light_on_dark = bool(background < _DARK_BACKGROUND * white and np.mean(np.sign(offsets) * offsets**2) > 0)
    density = optical_density(small, background, white, light_on_dark)
    border_density = optical_density(border, background, white, light_on_dark)
    noise = float(_SD_PER_MEDIAN_DEVIATION * np.median(np.abs(border_density)))
    return ReducedPicture(density, factor, background, light_on_dark, noise, grey.shape, white)


def optical_density(grey: np.ndarray, background: float, white: float, light_on_dark: bool) -> np.ndarray:
    """Return the decimal logarithm of the background's light over each pixel's light, in float32."""
    light = grey.astype(np.float32)
    if light_on_dark:
        light = white - light
        background = white - background
    darkest = white / DYNAMIC_RANGE
    return np.log10(np.float32(max(background, darkest)) / np.maximum(light, np.float32(darkest)))


def block_means(grey: np.ndarray, factor: int) -> np.ndarray:
    """Average a picture over squares of `factor` pixels, in float32. Incomplete squares are dropped."""
    rows, columns = (length // factor for length in grey.shape)
    strips = grey[: rows * factor, : columns * factor].reshape(rows, factor, -1).sum(axis=1, dtype=np.float32)
    totals = sum(strips[:, start::factor] for start in range(factor))
    return totals / np.float32(factor**2)  # type: ignore[return-value]


def enlarging_matrix(factor: int, shift: np.ndarray | tuple[float, float] = (0, 0)) -> np.ndarray:
    """Return the matrix (3, 3) from the pixels of `block_means` to the picture's pixels, plus `shift`."""
    middle = (factor - 1) / 2
    return np.array([[factor, 0, middle + shift[0]], [0, factor, middle + shift[1]], [0, 0, 1]])


def touches_edge(labels: np.ndarray) -> np.ndarray:
    """Tell for each label of a picture, from 0 to the highest, whether it occurs on the picture's edge."""
    on_edge = np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]
    return np.isin(np.arange(labels.max() + 1), on_edge)


def _interior(shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of a picture without its border."""
    rows, columns = (1 + length // _BORDER_FRACTION for length in shape)
    interior = np.zeros(shape, bool)
    interior[rows:-rows, columns:-columns] = True
    return interior


def _may_be_padding(grey: np.ndarray, white: float) -> np.ndarray:
    """Mark the pixels that are pure white or pure black."""
    return (grey > _SATURATED * white) | (grey == 0)
