"""Trying a pattern of points at many places."""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel


@parallel
def pattern_scores(
    values: np.ndarray, places: np.ndarray, offsets: np.ndarray, weights: np.ndarray, missing: np.ndarray
) -> np.ndarray:
    """The weighted sum (patterns, places) of flat `values` at each of `places` plus each row of `offsets`.

    Where the value is NaN, a point adds its entry of `missing` instead.
    """
    scores = np.zeros((len(offsets), places.size), np.float32)
    for place in prange(places.size):  # outermost, so that the values around it stay in the cache
        centre = places[place]
        for pattern in range(len(offsets)):
            total, row = np.float32(0), offsets[pattern]
            for point in range(weights.size):
                value, instead = weights[point] * values[np.uint64(centre + row[point])], missing[point]
                total += instead if np.isnan(value) else value
            scores[pattern, place] = total
    return scores
