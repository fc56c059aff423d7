"""A sample of each scan's voxels, small enough to hold for any number of scans."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rodentspm.stats.checks.scan_smoothness import Neighbours, choose_voxels

_MOST_VOXELS = 20_000  # of one scan: several to each resel of a smoothed mouse brain
_FEWEST_VOXELS = 2_000  # of one scan, however many scans there are: a patch of 1% then still has 20
_MOST_VALUES = 2_000_000  # of all the scans together, 16 MB in float64


class ScanSample(NamedTuple):
    """What the checks need of the scans.

    Attributes
    ----------
    values
        Each scan's values at the sampled voxels (scans, V).
    detail
        Each scan's fine detail (scans, W): its Laplacian, at sampled voxels away from the mask's edge.
    smoothness
        Each scan's own FWHM along the grid's axes (scans, 3), in voxels.
    """

    values: np.ndarray
    detail: np.ndarray
    smoothness: np.ndarray


def sample_scans(rows: Iterable[np.ndarray], mask: np.ndarray, scan_count: int) -> ScanSample:
    """Sample the scans, of which `rows` yields the values (N,) within `mask` (X, Y, Z), one at a time."""
    count = int(np.clip(_MOST_VALUES // scan_count, _FEWEST_VOXELS, _MOST_VOXELS))
    voxels = choose_voxels(int(mask.sum()), count)
    neighbours = Neighbours.within(mask, count)
    values = np.empty((scan_count, voxels.size))
    detail = np.empty((scan_count, neighbours.centre.size))
    smoothness = np.empty((scan_count, 3))
    for scan, row in enumerate(rows):
        values[scan] = row[voxels]
        detail[scan] = neighbours.second_differences(row).sum(axis=0)
        smoothness[scan] = neighbours.smoothness(row)
    return ScanSample(values, detail, smoothness)


def without_levels(values: np.ndarray) -> np.ndarray:
    """Remove each scan's gain and offset from `values` (scans, voxels), which leaves its own pattern.

    In unscaled scans those two numbers would outweigh all the rest.
    """
    mean = values.mean(axis=0)
    basis = np.linalg.qr(np.c_[np.ones(mean.size), mean])[0]
    return values - values @ basis @ basis.T
