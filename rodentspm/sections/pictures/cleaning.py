"""Finding a section in its picture: Otsu's threshold, an opening, and the removal of dust and of neighbours.

The steps are those of Ribes et al. 2010 (PLoS ONE 5:e14094), but a section may have several pieces.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rodentspm.images.gaps import fill_from_nearest
from rodentspm.sections.pictures.reduction import ReducedPicture, touches_edge

# Thresholds. A "level" is the typical density of tissue in the whole series.
_HIGHEST_THRESHOLD = 0.35  # levels: Otsu's threshold would split a section that has a very dark part
_LOWEST_THRESHOLD = 0.1  # levels: in a blank picture, Otsu's threshold would split the background
_CLEAR_OF_NOISE = 3  # SDs of the background: a lower threshold would take the film's grain for tissue
_PALEST = 0.1  # levels: broad parts count as tissue down to this density
_PALE_ABOVE_NOISE = 2  # SDs of the background: fewer suffice here, since the density is smoothed first

# Lengths, in brain sizes.
_OPENING_RADIUS = 0.012  # removes hairs and scratches; a larger one would remove thin tissue too
_BROAD_RADIUS = 0.025  # a pale part must hold such a disc, which the blurred rim of a section does not
_NECK_RADII = (0.09, 0.05)  # a touching neighbour is cut off at a neck of this half-width, wide ones first
_FARTHEST_PIECE = 0.2  # from the main piece: bulbs and occipital poles lie nearer, other sections farther
_SMALLEST_SECTION = 0.035  # the side of a square: a picture whose pieces are all smaller is blank
_LARGEST_SPECK = 0.04  # the side of a square: a larger dark spot is taken for anatomy, and not for dust

_SMALLEST_PIECE = 0.015  # of the main piece's area: smaller pieces are debris
_SMALLEST_PIECE_AT_EDGE = 0.5  # of the main piece's area: smaller ones at the edge belong to a neighbour
_DARK_TISSUE = 98  # percentile of a section's density: dust covers too little to move it
_DUST_OVER_DARK_TISSUE = 1.6  # a ratio of densities: with a lower one, small dark nuclei would count as dust


class TissueMasks(NamedTuple):
    """Where a reduced picture shows its section's `tissue`, and the specks of `dust` on that tissue."""

    tissue: np.ndarray
    dust: np.ndarray


def find_tissue(
    reduced: ReducedPicture, series_level: float, relative_pixel: float, scattered: bool = False
) -> TissueMasks:
    """Find the section in a picture, and the dust on it. For a blank picture both masks are empty.

    `series_level` is the typical density of tissue in the whole series. If the signal is `scattered`, as a
    receptor's is, pieces far from the main one are kept too.
    """
    threshold = max(
        min(reduced.threshold, _HIGHEST_THRESHOLD * series_level),
        _CLEAR_OF_NOISE * reduced.noise,
        _LOWEST_THRESHOLD * series_level,
    )
    dense = reduced.density > threshold
    # White matter and ventricles are pale, but belong to the section.
    mask = ndimage.binary_fill_holes(dense | _pale_parts(reduced, dense, series_level, relative_pixel))
    mask = _opening(mask, max(_OPENING_RADIUS / relative_pixel, 1))
    mask = _without_neighbours(mask, relative_pixel)
    mask = _pieces_of_the_section(mask, relative_pixel, np.inf if scattered else _FARTHEST_PIECE)
    if not mask.any():
        return TissueMasks(mask, mask)
    return TissueMasks(mask, _find_dust(reduced.density, mask, relative_pixel))


def _pale_parts(
    reduced: ReducedPicture, dense: np.ndarray, series_level: float, relative_pixel: float
) -> np.ndarray:
    """Find broad parts that are only just above the background, as a Nissl-stained brainstem is.

    The blurred rim of a section is as faint, but thin. Uneven light is broad, but reaches the picture's edge.
    """
    threshold = max(_PALE_ABOVE_NOISE * reduced.noise, _PALEST * series_level, _PALEST * reduced.level / 2)
    faint = ndimage.gaussian_filter(reduced.density, 1) > threshold
    radius = _BROAD_RADIUS / relative_pixel
    broad = _opening(faint & ~_opening(dense, radius), radius)
    if not broad.any():
        return broad
    pieces = ndimage.label(broad)[0]
    away_from_edge = broad & ~touches_edge(pieces)[pieces]
    return faint & ndimage.binary_dilation(away_from_edge, iterations=round(radius))


def _depth(mask: np.ndarray) -> np.ndarray:
    """Return each pixel's distance from the background. The picture's edge does not count as background."""
    return ndimage.distance_transform_edt(np.pad(mask, 1, "edge"))[1:-1, 1:-1]


def _opening(mask: np.ndarray, radius: float) -> np.ndarray:
    """Keep the parts of a mask into which a disc of `radius` pixels fits."""
    core = _depth(mask) > radius
    if not core.any():
        return core
    return mask & (ndimage.distance_transform_edt(~core) <= radius + 0.5)


def _without_neighbours(mask: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Remove other sections, which come in from the picture's edge and touch by a narrow neck at most."""
    if not touches_edge(mask.astype(int))[1:].any():
        return mask
    depth = _depth(mask)
    for neck_radius in _NECK_RADII:
        cores, count = ndimage.label(depth > neck_radius / relative_pixel)
        if count > 1:
            mask = _without_edge_cores(mask, cores)
            depth = depth * mask
    return mask


def _without_edge_cores(mask: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Remove the labelled cores that touch the edge, each with the tissue that is nearest to it.

    If all the cores touch the edge, the one with the most tissue stays.
    """
    nearest_core = fill_from_nearest(cores, cores == 0) * mask
    areas = np.bincount(nearest_core.ravel())[1:]
    is_neighbour = touches_edge(cores)[1:]
    if is_neighbour.all():
        is_neighbour = is_neighbour & (areas < areas.max())
    return mask & ~np.r_[False, is_neighbour][nearest_core]


def _pieces_of_the_section(mask: np.ndarray, relative_pixel: float, farthest: float) -> np.ndarray:
    """Keep the largest piece, and the sizeable pieces within `farthest` brain sizes of it."""
    pieces, count = ndimage.label(mask)
    areas = np.bincount(pieces.ravel(), minlength=2)
    areas[0] = 0  # the background
    if areas.max() < (_SMALLEST_SECTION / relative_pixel) ** 2:
        return np.zeros_like(mask)
    if count == 1:
        return mask
    from_largest = ndimage.distance_transform_edt(pieces != areas.argmax())
    distances = ndimage.minimum(from_largest, pieces, np.arange(count + 1))
    least_areas = np.where(touches_edge(pieces), _SMALLEST_PIECE_AT_EDGE, _SMALLEST_PIECE) * areas.max()
    belongs = (areas >= least_areas) & (distances * relative_pixel < farthest)
    return belongs[pieces]


def _find_dust(density: np.ndarray, mask: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Mark the small spots on a section that are much darker than its tissue, and a pixel around each."""
    threshold = _DUST_OVER_DARK_TISSUE * np.percentile(density[mask], _DARK_TISSUE)
    spots = ndimage.label(mask & (density > threshold))[0]
    is_small = np.bincount(spots.ravel()) < (_LARGEST_SPECK / relative_pixel) ** 2
    return ndimage.binary_dilation(is_small[spots] & (spots > 0))
