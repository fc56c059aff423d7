"""The joint histogram of two images at N scattered points.

A point falls into one whole bin of the fixed image, given by `fixed_bins` (N,). The point's moving value has
a fractional position among the bins, given by `moving_positions` (N,), and is shared between the two bins
around that position. A point counts only where `in_view` (N,) is true.
"""

import numpy as np

from rodentspm.kernels.compile import serial


@serial
def joint_counts(
    fixed_bins: np.ndarray, moving_positions: np.ndarray, in_view: np.ndarray, bin_count: int
) -> np.ndarray:
    """Count the points into a (fixed, moving) histogram. Positions run from 0 to below `bin_count` - 1."""
    counts = np.zeros((bin_count, bin_count))
    for n in range(fixed_bins.size):
        if in_view[n]:
            lower = int(moving_positions[n])
            counts[fixed_bins[n], lower] += 1 - (moving_positions[n] - lower)
            counts[fixed_bins[n], lower + 1] += moving_positions[n] - lower
    return counts


@serial
def derivative_by_position(
    fixed_bins: np.ndarray, moving_positions: np.ndarray, in_view: np.ndarray, by_count: np.ndarray
) -> np.ndarray:
    """Turn a measure's derivative by each count of the histogram into its derivative (N,) by position."""
    derivative = np.zeros(fixed_bins.size, np.float32)
    for n in range(fixed_bins.size):
        if in_view[n]:
            lower = int(moving_positions[n])
            derivative[n] = by_count[fixed_bins[n], lower + 1] - by_count[fixed_bins[n], lower]
    return derivative
