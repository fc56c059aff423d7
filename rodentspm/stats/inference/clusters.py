"""Clusters and local maxima of a map, joined by 18 neighbours as in SPM."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

NEIGHBOURS = ndimage.generate_binary_structure(3, 2)  # voxels that share a face or an edge, as in SPM


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters of a thresholded map, and their local maxima.

    Attributes
    ----------
    labels
        Each voxel's cluster (X, Y, Z), or 0. Clusters count from 1, in the order of their highest peaks.
    sizes
        The number of voxels in each cluster, in the same order.
    peaks
        The voxel indices (N, 3) of all local maxima, highest first.
    """

    labels: np.ndarray
    sizes: np.ndarray
    peaks: np.ndarray


def find_clusters(values: np.ndarray, above: np.ndarray) -> Clusters:
    """Join the voxels set in `above` into clusters, and find the local maxima of `values` among them."""
    labels, count = ndimage.label(above, NEIGHBOURS)
    peaks = _local_maxima(values, above)
    highest_peak_of_label = np.unique(labels[tuple(peaks.T)], return_index=True)[1]
    new_numbers = np.zeros(count + 1, np.int32)
    new_numbers[1 + np.argsort(highest_peak_of_label)] = np.arange(1, count + 1)
    labels = new_numbers[labels]
    sizes = np.bincount(labels.ravel())[1:]
    return Clusters(labels, sizes, peaks)


def _local_maxima(values: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Return the indices (N, 3) of the voxels in `above` that no neighbour there exceeds, highest first."""
    heights = np.where(above, values, -np.inf)
    highest_nearby = ndimage.maximum_filter(heights, footprint=NEIGHBOURS, mode="constant", cval=-np.inf)
    is_peak = above & (heights == highest_nearby)
    # Transposed, so that ties fall in SPM's order, in which x runs fastest.
    peaks = np.argwhere(is_peak.T)[:, ::-1]
    return peaks[np.argsort(-values[tuple(peaks.T)], kind="stable")]
