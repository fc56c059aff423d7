"""Reading a lesion mask, and filling the lesion so that it cannot steer a registration."""

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.reading import ImageFile
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_LARGEST_LESION = 0.5  # of the scan's tissue: a mask that covers more is likely a brain mask, or inverted
_LEAST_WITHIN_SCAN = 0.5  # of the lesion's volume: with less inside the scan, it was drawn on another image
_LEAST_TISSUE_WEIGHT = 0.02  # of the Gaussian: with less on healthy tissue, a voxel waits for a wider one


def read_lesion(mask: ImageFile, scan: ImageFile) -> np.ndarray:
    """Mark where `mask` is above 0, on the grid of `scan`. The two images share their header coordinates."""
    drawn = mask.volume()
    lesion = resample(Volume(drawn.data > 0, drawn.grid), scan.grid, "nearest").data
    least_volume = _LEAST_WITHIN_SCAN * (drawn.data > 0).sum() * drawn.grid.voxel_volume
    if lesion.sum() * scan.grid.voxel_volume < least_volume:
        raise InputError(f"The lesion in {mask.label} lies outside {scan.label}. Draw it on that scan.")
    if not lesion.any():
        log.warning("The lesion mask %s is empty.", mask.label)
    tissue = find_foreground(scan.values(), scan.label).mask
    if (lesion & tissue).sum() > _LARGEST_LESION * tissue.sum():
        raise InputError(
            f"The lesion in {mask.label} covers most of {scan.label}. It must be above 0 in the lesion alone."
        )
    return lesion


def fill_from_surroundings(volume: Volume, lesion: np.ndarray) -> Volume:
    """Return a scan with its `lesion` filled smoothly from the healthy tissue around it.

    Each voxel gets a Gaussian mean of that tissue. The width doubles until every voxel is reached.
    """
    grid = volume.grid
    values = np.nan_to_num(volume.data)
    healthy = find_foreground(values, "The scan").mask & ~lesion
    filled = volume.data.copy()
    unfilled = lesion.copy()
    sigma = grid.spacing  # mm
    while unfilled.any() and sigma < grid.spacing * max(grid.shape):
        total, weight = gaussian(np.array([values * healthy, healthy], np.float32), sigma / grid.voxel_size)
        reached = unfilled & (weight > _LEAST_TISSUE_WEIGHT)
        filled[reached] = total[reached] / weight[reached]
        unfilled = unfilled & ~reached
        sigma *= 2
    return Volume(filled, grid)
