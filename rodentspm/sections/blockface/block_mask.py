"""Telling the brain from the block around it, by a watershed in 3D (Schubert et al. 2016, 2.2.1).

Photographs are (N, rows, columns), in register, and lengths are in brain sizes.
"""

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from rodentspm.images.foreground import otsu_threshold

_LARGEST = 1.25  # the area of a section
_THINNEST, _ZONE, _RING = 0.05, 0.06, 0.03


def changing_area(photos: np.ndarray, pixel: float) -> np.ndarray:
    """Where the brain ever shows: the block and the chuck look the same in every photograph."""
    sample = ndimage.gaussian_filter(photos[:: 1 + len(photos) // 60].astype(np.float32), (0, 1, 1))
    usual = np.median(sample, axis=0)
    sample /= np.median((sample + 1e-3) / (usual + 1e-3), axis=(1, 2), keepdims=True)  # the lamp may flicker
    change = np.ptp(np.percentile(sample, (4, 96), axis=0), axis=0)
    changing = change > max(0.25 * np.percentile(change, 98), 2 * np.percentile(change, 10))
    # What jitter leaves along the block's edges is thin.
    pieces = ndimage.label(ndimage.distance_transform_edt(changing) > _THINNEST / pixel)[0]
    if not pieces.any():
        return changing
    sizes = np.bincount(pieces.ravel())[1:]
    core = np.r_[False, sizes > 0.2 * sizes.max()][pieces]
    area = ndimage.binary_fill_holes(
        changing & (ndimage.distance_transform_edt(~core) < 2 * _THINNEST / pixel)
    )
    # In a slab the cortex hardly changes, but its outline does. The block's own would enclose more than any
    # brain.
    outlined = ndimage.label(
        ndimage.binary_fill_holes(
            ndimage.binary_dilation(
                change > max(0.12 * np.percentile(change, 98), 2 * np.percentile(change, 10))
            )
        )
    )[0]
    around = np.isin(outlined, outlined[core])
    return around if 1.25 * area.sum() < around.sum() < _LARGEST / pixel**2 else area


def find_brain(photos: np.ndarray, pixel: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The brain's mask, and the block's level in each photograph. `spacing` is from one to the next."""
    distance = ndimage.distance_transform_edt(~changing_area(photos, pixel)) * pixel
    zone, ring = distance < _ZONE, (distance > 0) & (distance < _RING)
    if zone.all() and not ring.any():
        return np.zeros(photos.shape, bool), np.zeros(len(photos))
    levels = np.median(photos[:, ring], axis=1)
    sigma = (min(0.5 * pixel / spacing, 1.0), 0.7, 0.7)
    contrast = ndimage.gaussian_filter(np.abs(photos - levels[:, None, None]), sigma)
    threshold = otsu_threshold(contrast[:: 1 + len(photos) // 40, zone].ravel() + 1e-9)
    within = np.ones((1, 3, 3), bool)
    pieces = ndimage.label(ndimage.binary_erosion((contrast > threshold) & (distance == 0), within))[0]
    sizes = np.bincount(pieces.ravel(), minlength=2)[1:]
    brain = np.r_[False, sizes > 0.01 * sizes.max()][pieces]
    # White matter may look like the block, but within a plane it is enclosed.
    faint = np.array([~ndimage.binary_fill_holes(plane > 0.3 * threshold) for plane in contrast])
    seeds = np.where(faint | ~zone, 1, 2 * brain).astype(np.int8)
    slopes = np.sqrt(
        sum(
            np.square(np.gradient(contrast, axis=axis) * gain)
            for axis, gain in enumerate((min(pixel / spacing, 1), 1, 1))
        )
    )
    found = watershed(slopes, seeds, mask=ndimage.binary_dilation(seeds == 0))
    mask = np.where(seeds, seeds, found) == 2
    return np.array([ndimage.binary_fill_holes(plane) for plane in mask]), levels
