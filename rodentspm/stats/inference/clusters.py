"""Clusters and local maxima of a map, joined by 18 neighbours as in SPM."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

NEIGHBOURS = ndimage.generate_binary_structure(3, 2)


@dataclass(frozen=True, eq=False)
class Clusters:
    """`labels` (X, Y, Z) numbers the clusters from 1, by their highest peak; `sizes` are in that order.

    `peaks` (N, 3) are the indices of all local maxima, highest first.
    """

    labels: np.ndarray
    sizes: np.ndarray
    peaks: np.ndarray


def find_clusters(values: np.ndarray, above: np.ndarray) -> Clusters:
    """Join the voxels set in `above`, and find the maxima of `values` among them."""
    labels, count = ndimage.label(above, NEIGHBOURS)
    heights = np.where(above, values, -np.inf)
    highest = ndimage.maximum_filter(heights, footprint=NEIGHBOURS, mode="constant", cval=-np.inf)
    # Transposed, so that ties fall in SPM's order, in which x runs fastest.
    peaks = np.argwhere((above & (heights == highest)).T)[:, ::-1]
    peaks = peaks[np.argsort(-values[tuple(peaks.T)], kind="stable")]
    first_peaks = np.unique(labels[tuple(peaks.T)], return_index=True)[1]
    numbers = np.zeros(count + 1, np.int32)
    numbers[1 + np.argsort(first_peaks)] = np.arange(1, count + 1)
    labels = numbers[labels]
    return Clusters(labels, np.bincount(labels.ravel())[1:], peaks)
