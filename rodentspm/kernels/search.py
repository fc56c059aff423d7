"""Trying patterns of points at many places in an image."""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel


@parallel
def pattern_scores(
    values: np.ndarray, centres: np.ndarray, offsets: np.ndarray, weights: np.ndarray, missing: np.ndarray
) -> np.ndarray:
    """Score each pattern at each centre by the weighted sum of the image under the pattern's points.

    `values` is the flattened image, and `centres` are indices into it. A row of `offsets` (patterns, points)
    leads from a centre to one pattern's points, which have `weights` (points,). Where the image is NaN, a
    point adds its entry of `missing` (points,) instead. Returns the scores (patterns, centres).
    """
    scores = np.zeros((len(offsets), centres.size), np.float32)
    for index in prange(centres.size):  # outermost, so that the values around a centre stay in the cache
        centre = centres[index]
        for pattern in range(len(offsets)):
            total = np.float32(0)
            pattern_offsets = offsets[pattern]
            for point in range(weights.size):
                term = weights[point] * values[np.uint64(centre + pattern_offsets[point])]
                substitute = missing[point]
                total += substitute if np.isnan(term) else term
            scores[pattern, index] = total
    return scores
