"""The joint histogram of two images at scattered points.

A point has a whole bin in the fixed image, and is shared between the two bins around its moving value. Only
points that are `seen` count.
"""

import numpy as np

from rodentspm.kernels.compile import serial


@serial
def joint_counts(bins: np.ndarray, places: np.ndarray, seen: np.ndarray, size: int) -> np.ndarray:
    """The counts (size, size) of whole `bins` (N,) against `places` (N,), from 0 to below size - 1."""
    counts = np.zeros((size, size))
    for n in range(bins.size):
        if seen[n]:
            lower = int(places[n])
            counts[bins[n], lower] += 1 - (places[n] - lower)
            counts[bins[n], lower + 1] += places[n] - lower
    return counts


@serial
def by_place(bins: np.ndarray, places: np.ndarray, seen: np.ndarray, by_count: np.ndarray) -> np.ndarray:
    """A measure's derivative by each point's place (N,), given its derivative by each count."""
    slopes = np.zeros(bins.size, np.float32)
    for n in range(bins.size):
        if seen[n]:
            lower = int(places[n])
            slopes[n] = by_count[bins[n], lower + 1] - by_count[bins[n], lower]
    return slopes
