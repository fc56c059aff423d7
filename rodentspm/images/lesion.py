"""A lesion mask, and filling what it marks so that it cannot steer a registration."""

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.reading import ImageFile
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_LARGEST = 0.5  # of the scan's tissue


def read_lesion(mask: ImageFile, scan: ImageFile) -> np.ndarray:
    """Where `mask` is above 0, on the grid of the scan whose header it shares."""
    own = mask.volume()
    lesion = resample(Volume(own.data > 0, own.grid), scan.grid, "nearest").data
    if lesion.sum() * scan.grid.voxel_volume < 0.5 * (own.data > 0).sum() * own.grid.voxel_volume:
        raise InputError(f"The lesion in {mask.label} lies outside {scan.label}. Draw it on that scan.")
    if not lesion.any():
        log.warning("The lesion mask %s is empty.", mask.label)
    tissue = find_foreground(scan.values(), scan.label).mask
    if (lesion & tissue).sum() > _LARGEST * tissue.sum():
        raise InputError(
            f"The lesion in {mask.label} covers most of {scan.label}. It must be above 0 in the lesion alone."
        )
    return lesion


def fill_from_surroundings(volume: Volume, lesion: np.ndarray) -> Volume:
    """The scan with its lesion filled smoothly from the tissue around it."""
    values, grid = np.nan_to_num(volume.data), volume.grid
    known = find_foreground(values, "The scan").mask & ~lesion
    result, left, sigma = volume.data.copy(), lesion.copy(), grid.spacing
    while left.any() and sigma < grid.spacing * max(grid.shape):
        total, weight = gaussian(np.array([values * known, known], np.float32), sigma / grid.voxel_size)
        reached = left & (weight > 0.02)
        result[reached], left, sigma = total[reached] / weight[reached], left & ~reached, 2 * sigma
    return Volume(result, grid)
