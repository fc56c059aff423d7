"""Interpolation with wide separable kernels: B-splines (Unser et al. 1993) and windowed sincs."""

import math
from collections.abc import Sequence

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_ROWS = 256  # of a table of weights, over one voxel


def _distances(taps: int) -> np.ndarray:
    return np.linspace(0, 1, _ROWS + 1)[:, None] + taps / 2 - 1 - np.arange(taps)


def _b_spline(x: np.ndarray, degree: int) -> np.ndarray:
    shifted = (np.maximum((degree + 1) / 2 - np.abs(x) - k, 0) for k in range(degree + 2))
    terms = [(-1) ** k * math.comb(degree + 1, k) * part**degree for k, part in enumerate(shifted)]
    return np.sum(terms, axis=0) / math.factorial(degree)


def spline_table(degree: int) -> np.ndarray:
    """The weights of a B-spline, for `sample_separable` on `spline_coefficients`."""
    return _b_spline(_distances(degree + 1), degree)


def sinc_table(radius: int) -> np.ndarray:
    """The weights of a sinc under a Hann window, for `sample_separable` on the values themselves."""
    x = _distances(2 * radius)
    weights = np.sinc(x) * (1 + np.cos(np.pi * x / radius))
    return weights / weights.sum(axis=1, keepdims=True)


def spline_coefficients(values: np.ndarray, degree: int, wrap: Sequence[bool]) -> np.ndarray:
    """What a B-spline must weigh to pass through `values`, which are mirrored at their edges or `wrap`."""
    from scipy import fft

    taps = np.arange(-degree, degree + 1)
    for axis, length in enumerate(values.shape):
        if length > 1:
            angles = (
                2 * np.pi * fft.rfftfreq(length) if wrap[axis] else np.pi * np.arange(length) / (length - 1)
            )
            gain = (np.cos(np.outer(angles, taps)) @ _b_spline(taps, degree)).astype(np.float32)
            gain = gain.reshape(-1, *[1] * (2 - axis))
            if wrap[axis]:
                values = fft.irfft(fft.rfft(values, axis=axis) / gain, length, axis=axis)
            else:
                values = fft.idct(fft.dct(values, 1, axis=axis) / gain, 1, axis=axis)
    return values


def sample_separable(
    values: np.ndarray, voxels: np.ndarray, table: np.ndarray, wrap: Sequence[bool]
) -> np.ndarray:
    """Sample `values` (X, Y, Z) at finite voxel positions (3, ...), in float32."""
    out = np.empty(voxels.shape[1:], np.float32)
    rows = np.ascontiguousarray(voxels, np.float32).reshape(3, len(out), -1)
    _sample(
        np.ascontiguousarray(values, np.float32), rows, table, np.array(wrap, bool), out.reshape(len(out), -1)
    )
    return out


@serial
def _taps(
    position: float, length: int, wraps: bool, table: np.ndarray, indices: np.ndarray, weights: np.ndarray
) -> None:
    start = position - indices.size / 2
    first = int(np.floor(start))
    place = (start - first) * _ROWS
    row = min(int(place), _ROWS - 1)
    period = length if wraps else max(2 * length - 2, 1)
    for tap in range(indices.size):
        weights[tap] = table[row, tap] + (place - row) * (table[row + 1, tap] - table[row, tap])
        index = first + 1 + tap
        if not 0 <= index < length:
            index %= period
            index = index if index < length else period - index
        indices[tap] = index


@parallel
def _sample(
    values: np.ndarray, voxels: np.ndarray, table: np.ndarray, wrap: np.ndarray, out: np.ndarray
) -> None:
    count = table.shape[1]
    for row in prange(len(out)):
        indices, weights = np.empty((3, count), np.int64), np.empty((3, count))
        for n in range(out.shape[1]):
            for axis in range(3):
                _taps(
                    voxels[axis, row, n], values.shape[axis], wrap[axis], table, indices[axis], weights[axis]
                )
            total = 0.0
            for a in range(count):
                for b in range(count):
                    line, along = values[indices[0, a], indices[1, b]], 0.0
                    for c in range(count):
                        along += weights[2, c] * line[indices[2, c]]
                    total += weights[0, a] * weights[1, b] * along
            out[row, n] = total
