"""Interpolation with wide separable kernels: B-splines (Unser et al. 1993) and windowed sincs.

A kernel is given as a table of weights. The table has a column for each tap, which is one of the voxels that
the kernel covers, and a row for each fraction of a voxel at which a sample can lie.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_TABLE_STEPS = 256  # to a voxel; weights are linear between rows, so more rows are more exact


def _tap_distances(tap_count: int) -> np.ndarray:
    """Return the signed distance in voxels from a sample to each tap, for each row of a table."""
    return np.linspace(0, 1, _TABLE_STEPS + 1)[:, None] + tap_count / 2 - 1 - np.arange(tap_count)


def _b_spline(distances: np.ndarray, degree: int) -> np.ndarray:
    """Evaluate the centred B-spline of a `degree`, as a sum of truncated powers."""
    terms = []
    for k in range(degree + 2):
        truncated = np.maximum((degree + 1) / 2 - np.abs(distances) - k, 0)
        terms.append((-1) ** k * math.comb(degree + 1, k) * truncated**degree)
    return np.sum(terms, axis=0) / math.factorial(degree)


def spline_table(degree: int) -> np.ndarray:
    """Tabulate a B-spline, for `sample_separable` to apply to an image's `spline_coefficients`."""
    return _b_spline(_tap_distances(degree + 1), degree)


def sinc_table(radius: int) -> np.ndarray:
    """Tabulate a sinc under a Hann window, for `sample_separable` to apply to the image itself."""
    distances = _tap_distances(2 * radius)
    weights = np.sinc(distances) * (1 + np.cos(np.pi * distances / radius))
    return weights / weights.sum(axis=1, keepdims=True)


def spline_coefficients(values: np.ndarray, degree: int, wrap: Sequence[bool]) -> np.ndarray:
    """Find the coefficients with which a B-spline passes through `values` (X, Y, Z).

    Along each axis the image is mirrored at its edges or, if `wrap` says so for that axis, periodic.
    """
    from scipy import fft

    taps = np.arange(-degree, degree + 1)
    for axis, length in enumerate(values.shape):
        if length <= 1:
            continue
        # Sampling the spline is a convolution, which a division of the spectrum undoes.
        angles = 2 * np.pi * fft.rfftfreq(length) if wrap[axis] else np.pi * np.arange(length) / (length - 1)
        response = (np.cos(np.outer(angles, taps)) @ _b_spline(taps, degree)).astype(np.float32)
        response = response.reshape(-1, *[1] * (2 - axis))
        if wrap[axis]:
            values = fft.irfft(fft.rfft(values, axis=axis) / response, length, axis=axis)
        else:
            values = fft.idct(fft.dct(values, 1, axis=axis) / response, 1, axis=axis)
    return values


def sample_separable(
    values: np.ndarray, voxels: np.ndarray, table: np.ndarray, wrap: Sequence[bool]
) -> np.ndarray:
    """Sample `values` (X, Y, Z) at finite voxel positions (3, ...) with a `table` of weights, in float32."""
    out = np.empty(voxels.shape[1:], np.float32)
    rows = np.ascontiguousarray(voxels, np.float32).reshape(3, len(out), -1)
    values = np.ascontiguousarray(values, np.float32)
    _sample(values, rows, table, np.array(wrap, bool), out.reshape(len(out), -1))
    return out


@serial
def _fill_taps(
    position: float, length: int, wraps: bool, table: np.ndarray, indices: np.ndarray, weights: np.ndarray
) -> None:
    """Fill in the `indices` and `weights` of the taps around a position on an axis of `length` voxels."""
    start = position - indices.size / 2
    first = int(np.floor(start))
    exact_row = (start - first) * _TABLE_STEPS
    row = min(int(exact_row), _TABLE_STEPS - 1)
    period = length if wraps else max(2 * length - 2, 1)
    for tap in range(indices.size):
        weights[tap] = table[row, tap] + (exact_row - row) * (table[row + 1, tap] - table[row, tap])
        index = first + 1 + tap
        if not 0 <= index < length:
            index %= period
            index = index if index < length else period - index
        indices[tap] = index


@parallel
def _sample(
    values: np.ndarray, voxels: np.ndarray, table: np.ndarray, wrap: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (rows, N) with the samples of `values` at `voxels` (3, rows, N)."""
    tap_count = table.shape[1]
    for row in prange(len(out)):
        indices = np.empty((3, tap_count), np.int64)
        weights = np.empty((3, tap_count))
        for n in range(out.shape[1]):
            for axis in range(3):
                position = voxels[axis, row, n]
                _fill_taps(position, values.shape[axis], wrap[axis], table, indices[axis], weights[axis])
            total = 0.0
            for tap_x in range(tap_count):
                for tap_y in range(tap_count):
                    line = values[indices[0, tap_x], indices[1, tap_y]]
                    line_total = 0.0
                    for tap_z in range(tap_count):
                        line_total += weights[2, tap_z] * line[indices[2, tap_z]]
                    total += weights[0, tap_x] * weights[1, tap_y] * line_total
            out[row, n] = total
