"""Telling the brain from the block around it, by a watershed in 3D (Schubert et al. 2016, 2.2.1).

Photographs are (N, rows, columns), and in register.
"""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from rodentspm.images.foreground import otsu_threshold

# What changes along the stack.
_PHOTOS_FOR_CHANGE = 60  # at most so many are compared, which bounds time and memory
_CHANGE_BETWEEN = (4, 96)  # percentiles along the stack, so that a few spoilt photographs do not count
_STRONG_CHANGE = 98  # percentile over the picture: the change within the brain
_NOISE_CHANGE = 10  # percentile over the picture: the change of the block and the chuck
_ABOVE_NOISE = 2  # times that noise: less is no change
_CLEAR_SHARE = 0.25  # of the strong change: more is brain, and less may be jitter
_FAINT_SHARE = 0.12  # of the strong change: enough for the outline of a cortex that hardly changes
_THINNEST = 0.05  # brain sizes, a half-width: what jitter leaves along the block's edges is thinner
_SMALLEST_CORE = 0.2  # of the largest changing area: smaller ones are not brain
_OUTLINE_ADDS = 1.25  # a ratio of areas: an outline that encloses less adds nothing but a rim
_LARGEST_SECTION = 1.25  # squared brain sizes: an outline that encloses more is the block's own

# The watershed.
_SEARCH_ZONE = 0.06  # brain sizes around the changing area: beyond, everything is block
_BLOCK_RING = 0.03  # brain sizes around the changing area, in which the block's level is measured
_SMOOTHING_IN_PLANE = 0.7  # an SD in pixels: calms noise, and hardly moves the edge
_SMOOTHING_ALONG = 0.5  # an SD in pixels' lengths along the stack, and at most one photograph
_PHOTOS_FOR_THRESHOLD = 40  # at most so many give Otsu's threshold, which bounds the time
_SMALLEST_SEED = 0.01  # of the largest piece of clear contrast: smaller ones are dirt
_SURELY_BLOCK = 0.3  # of Otsu's threshold: what is fainter, and not enclosed, seeds the block
_UNDECIDED, _BLOCK, _BRAIN = range(3)  # the labels of the watershed


def changing_area(photos: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Mark where the brain ever shows (rows, columns), since block and chuck look the same in every photo."""
    change = _change_along_stack(photos)
    strong = np.percentile(change, _STRONG_CHANGE)
    noise = _ABOVE_NOISE * np.percentile(change, _NOISE_CHANGE)
    changing = change > max(_CLEAR_SHARE * strong, noise)

    thick_pieces = ndimage.label(ndimage.distance_transform_edt(changing) > _THINNEST / relative_pixel)[0]
    if not thick_pieces.any():
        return changing
    core = _large_pieces(thick_pieces, _SMALLEST_CORE)
    near_core = ndimage.distance_transform_edt(~core) < 2 * _THINNEST / relative_pixel
    area = ndimage.binary_fill_holes(changing & near_core)

    # In a slab the cortex hardly changes, but its outline does.
    outlines = ndimage.binary_dilation(change > max(_FAINT_SHARE * strong, noise))
    enclosed = ndimage.label(ndimage.binary_fill_holes(outlines))[0]
    around_core = np.isin(enclosed, enclosed[core])
    if _OUTLINE_ADDS * area.sum() < around_core.sum() < _LARGEST_SECTION / relative_pixel**2:
        return around_core
    return area


def _change_along_stack(photos: np.ndarray) -> np.ndarray:
    """Return the range (rows, columns) over which each pixel's light varies along the stack."""
    sample = photos[:: 1 + len(photos) // _PHOTOS_FOR_CHANGE].astype(np.float32)
    sample = ndimage.gaussian_filter(sample, (0, 1, 1))
    usual = np.median(sample, axis=0)
    sample /= np.median((sample + 1e-3) / (usual + 1e-3), axis=(1, 2), keepdims=True)  # the lamp may flicker
    return np.ptp(np.percentile(sample, _CHANGE_BETWEEN, axis=0), axis=0)


def _large_pieces(pieces: np.ndarray, least_share: float) -> np.ndarray:
    """Return a mask of the labelled pieces that have more than `least_share` of the largest one's size."""
    sizes = np.bincount(pieces.ravel(), minlength=2)[1:]
    return np.r_[False, sizes > least_share * sizes.max()][pieces]


def find_brain(
    photos: np.ndarray, relative_pixel: float, relative_spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the brain's mask (N, rows, columns), and the block's level in each photograph (N,).

    `relative_spacing` is the distance from one photograph to the next, in brain sizes.
    """
    distance = ndimage.distance_transform_edt(~changing_area(photos, relative_pixel)) * relative_pixel
    zone = distance < _SEARCH_ZONE
    ring = (distance > 0) & (distance < _BLOCK_RING)
    if zone.all() and not ring.any():
        return np.zeros(photos.shape, bool), np.zeros(len(photos))

    block_levels = np.median(photos[:, ring], axis=1)
    sigma_along = min(_SMOOTHING_ALONG * relative_pixel / relative_spacing, 1.0)
    sigma = (sigma_along, _SMOOTHING_IN_PLANE, _SMOOTHING_IN_PLANE)
    contrast = ndimage.gaussian_filter(np.abs(photos - block_levels[:, None, None]), sigma)

    seeds = _seeds(contrast, distance == 0, zone)
    slopes = _slopes(contrast, weight_along=min(relative_pixel / relative_spacing, 1))
    flooded = watershed(slopes, seeds, mask=ndimage.binary_dilation(seeds == _UNDECIDED))
    brain = np.where(seeds == _UNDECIDED, flooded, seeds) == _BRAIN
    return np.array([ndimage.binary_fill_holes(plane) for plane in brain]), block_levels


def _seeds(contrast: np.ndarray, changing: np.ndarray, zone: np.ndarray) -> np.ndarray:
    """Label the voxels that are surely block and surely brain, by their `contrast` to the block.

    Brain is seeded only in the `changing` area, and everything beyond the `zone` is block.
    """
    threshold = otsu_threshold(contrast[:: 1 + len(contrast) // _PHOTOS_FOR_THRESHOLD, zone].ravel() + 1e-9)
    in_plane = np.ones((1, 3, 3), bool)
    clear = ndimage.binary_erosion((contrast > threshold) & changing, in_plane)
    brain = _large_pieces(ndimage.label(clear)[0], _SMALLEST_SEED)
    # White matter may look like the block, but within a plane it is enclosed.
    faint = np.array([~ndimage.binary_fill_holes(plane > _SURELY_BLOCK * threshold) for plane in contrast])

    seeds = np.full(contrast.shape, _UNDECIDED, np.int8)
    seeds[brain] = _BRAIN
    seeds[faint | ~zone] = _BLOCK
    return seeds


def _slopes(contrast: np.ndarray, weight_along: float) -> np.ndarray:
    """Return the length of the gradient, whose component along the stack is multiplied by `weight_along`."""
    weights = (weight_along, 1, 1)
    squares = (np.square(np.gradient(contrast, axis=axis) * weight) for axis, weight in enumerate(weights))
    return np.sqrt(sum(squares))
