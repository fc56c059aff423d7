"""Finding a section in its picture: Otsu's threshold, an opening, and the removal of dust and of neighbours.

The steps are those of Ribes et al. 2010 (PLoS ONE 5:e14094), but a section may have several pieces.
Lengths are in brain sizes: 7.9 mm for a mouse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from rodentspm.images.foreground import otsu_threshold
from rodentspm.images.gaps import from_nearest

WORK_PIXEL = 1 / 110
WIDTHS = (0.45, 2.6)  # what the widest sections of a series may measure
_NECKS = (0.09, 0.05)
_OPENING, _NEARBY, _SMALLEST, _DUST = 0.012, 0.2, 0.035, 0.04
_PALEST, _BROAD = 0.1, 0.025
_FAINTEST = 0.35  # of the series' tissue level: Otsu would split a section that has a very dark part


@dataclass(frozen=True, eq=False)
class Reduced:
    """A picture, averaged over squares of `factor` pixels, as optical `density` above its `background` grey.

    `noise` is that of the background, and `shape` and `white` are the picture's own. A picture that is
    `light` on dark is inverted first.
    """

    density: np.ndarray
    factor: int
    background: float
    light: bool
    noise: float
    shape: tuple[int, ...]
    white: float

    @cached_property
    def threshold(self) -> float:
        """Otsu's."""
        values = self.density.ravel().clip(0, np.percentile(self.density, 99.5))
        return otsu_threshold(values) if values.any() else np.inf

    @property
    def level(self) -> float:
        """The tissue's typical density, or 0 if nothing stands out."""
        above = self.density[self.density > max(self.threshold, 4 * self.noise)]
        return float(np.median(above)) if above.size else 0.0


def optical_density(grey: np.ndarray, background: float, white: float, light: bool) -> np.ndarray:
    """The decimal logarithm of the background's light over each pixel's."""
    grey, background = (
        (white - grey.astype(np.float32), white - background)
        if light
        else (grey.astype(np.float32), background)
    )
    return np.log10(np.float32(max(background, white / 512)) / np.maximum(grey, np.float32(white / 512)))


def block_means(grey: np.ndarray, factor: int) -> np.ndarray:
    """A picture averaged over squares of `factor` pixels, in float32."""
    rows, columns = (length // factor for length in grey.shape)
    strips = grey[: rows * factor, : columns * factor].reshape(rows, factor, -1).sum(axis=1, dtype=np.float32)
    return sum(strips[:, start::factor] for start in range(factor)) / np.float32(factor**2)  # type: ignore[return-value]


def reduce_picture(grey: np.ndarray, white: float, factor: int) -> Reduced:
    """The background is found along the picture's edges."""
    factor = min(factor, *grey.shape)
    small = block_means(grey, factor)
    rows, columns = small.shape
    inner = np.zeros(small.shape, bool)
    inner[1 + rows // 16 : -1 - rows // 16, 1 + columns // 16 : -1 - columns // 16] = True
    edge = small[~inner]
    padding = (edge > 0.995 * white) | (edge == 0)  # as scanners fill what they did not scan
    edge = edge[~padding] if padding.mean() < 0.7 else edge
    background = float(np.median(edge))
    if 0 < background < 0.99 * white and padding.any():
        filled = ndimage.label((small > 0.995 * white) | (small == 0))[0]
        small[_at_edge(filled)[filled] & (filled > 0)] = background
    offsets = (small[inner] if inner.any() else edge) - background
    light = bool(background < 0.6 * white and np.mean(np.sign(offsets) * offsets**2) > 0)
    density, flat = (optical_density(part, background, white, light) for part in (small, edge))
    return Reduced(
        density, factor, background, light, float(1.48 * np.median(np.abs(flat))), grey.shape, white
    )


def find_tissue(
    reduced: Reduced, series_level: float, pixel: float, scattered: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The section's mask, empty for a blank picture, and the specks of dust on it.

    `pixel` is in brain sizes. Of a `scattered` signal, as a receptor's is, far pieces are kept too.
    """
    density = reduced.density
    threshold = max(min(reduced.threshold, _FAINTEST * series_level), 3 * reduced.noise, 0.1 * series_level)
    clear = density > threshold
    # White matter and ventricles are pale, but belong to the section.
    mask = _opened(
        ndimage.binary_fill_holes(clear | _pale_parts(reduced, clear, series_level, pixel)),
        max(_OPENING / pixel, 1),
    )
    mask = _own_pieces(_without_neighbours(mask, pixel), pixel, np.inf if scattered else _NEARBY)
    if not mask.any():
        return mask, mask
    specks = ndimage.label(mask & (density > 1.6 * np.percentile(density[mask], 98)))[0]
    small = np.bincount(specks.ravel()) < (_DUST / pixel) ** 2
    return mask, ndimage.binary_dilation(small[specks] & (specks > 0))


def _pale_parts(reduced: Reduced, clear: np.ndarray, series_level: float, pixel: float) -> np.ndarray:
    """Broad parts that are only just above the background, as a Nissl-stained brainstem is.

    The blurred rim of a section is as faint, but thin; uneven light is broad, but reaches the picture's edge.
    """
    faint = ndimage.gaussian_filter(reduced.density, 1) > max(
        2 * reduced.noise, _PALEST * series_level, _PALEST * reduced.level / 2
    )
    broad = _opened(faint & ~_opened(clear, _BROAD / pixel), _BROAD / pixel)
    if not broad.any():
        return broad
    labels = ndimage.label(broad)[0]
    return faint & ndimage.binary_dilation(
        broad & ~_at_edge(labels)[labels], iterations=round(_BROAD / pixel)
    )


def _opened(mask: np.ndarray, radius: float) -> np.ndarray:
    core = ndimage.distance_transform_edt(np.pad(mask, 1, "edge"))[1:-1, 1:-1] > radius
    return mask & (ndimage.distance_transform_edt(~core) <= radius + 0.5) if core.any() else core


def _at_edge(labels: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(labels.max() + 1), np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]])


def _without_neighbours(mask: np.ndarray, pixel: float) -> np.ndarray:
    """A neighbour comes in from the picture's edge, and touches the section by a narrow neck at most."""
    if not _at_edge(mask.astype(int))[1:].any():
        return mask
    depth = ndimage.distance_transform_edt(np.pad(mask, 1, "edge"))[1:-1, 1:-1]
    for neck in _NECKS:
        cores, count = ndimage.label(depth > neck / pixel)
        if count > 1:
            mask = _without_edge_cores(mask, cores)
            depth = depth * mask
    return mask


def _without_edge_cores(mask: np.ndarray, cores: np.ndarray) -> np.ndarray:
    owners = from_nearest(cores, cores == 0) * mask
    areas, touching = np.bincount(owners.ravel())[1:], _at_edge(cores)[1:]
    foreign = touching & (areas < areas.max() if touching.all() else True)
    return mask & ~np.r_[False, foreign][owners]


def _own_pieces(mask: np.ndarray, pixel: float, nearby: float) -> np.ndarray:
    labels, count = ndimage.label(mask)
    areas = np.bincount(labels.ravel(), minlength=2) * (np.arange(max(count, 1) + 1) > 0)
    if areas.max() < (_SMALLEST / pixel) ** 2:
        return np.zeros_like(mask)
    if count == 1:
        return mask
    distances = ndimage.minimum(
        ndimage.distance_transform_edt(labels != areas.argmax()), labels, np.arange(count + 1)
    )
    large = areas >= np.where(_at_edge(labels), 0.5, 0.015) * areas.max()
    return (large & (distances * pixel < nearby))[labels]
