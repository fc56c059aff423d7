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
    for pattern in prange(len(offsets)):
        for place in range(places.size):
            total = np.float32(0)
            for point in range(weights.size):
                value = values[places[place] + offsets[pattern, point]]
                total += missing[point] if np.isnan(value) else weights[point] * value
            scores[pattern, place] = total
    return scores
