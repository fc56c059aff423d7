"""Smoothing a displacement field by diffusion, with a stiffness that varies from place to place."""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

# Of the difference from each neighbour, in one pass. Above a quarter, the finest ripple changes its sign.
_LARGEST_RATE = 0.26


def diffuse(field: np.ndarray, stiffness: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth a `field` (3, X, Y, Z) by `sigma` voxels where `stiffness` (X, Y, Z) is 1, and less below 1.

    Two neighbours are coupled by the lesser of their stiffnesses, so a thin soft layer lets the field change
    abruptly across it. The field's own array is used as scratch space.
    """
    variance = sigma**2
    passes = int(np.ceil(variance / 2 / _LARGEST_RATE))
    spare = np.empty_like(field)
    for _ in range(passes):
        _diffuse(field, stiffness, np.float32(variance / 2 / passes), spare)
        field, spare = spare, field
    return field


@serial
def _exchange(
    out: np.ndarray,
    values: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    stiffness: np.ndarray,
    stiffness_before: np.ndarray,
    stiffness_after: np.ndarray,
    rate: np.float32,
) -> None:
    """Fill the row `out` with `values`, each drawn towards its two neighbours."""
    for k in range(out.size):
        from_before = min(stiffness[k], stiffness_before[k]) * (before[k] - values[k])
        from_after = min(stiffness[k], stiffness_after[k]) * (after[k] - values[k])
        out[k] = values[k] + rate * (from_before + from_after)


@parallel
def _diffuse(field: np.ndarray, stiffness: np.ndarray, rate: np.float32, out: np.ndarray) -> None:
    """Fill `out` with the field after one explicit step along each axis. Nothing flows across the edges."""
    nx, ny, nz = stiffness.shape
    for i in prange(nx):
        left = max(int(i) - 1, 0)
        right = min(int(i) + 1, nx - 1)
        soft = stiffness[i]
        plane = np.empty((ny, nz), np.float32)
        row = np.empty(nz, np.float32)
        for component in range(3):
            values = field[component]
            for j in range(ny):
                before = values[left, j]
                after = values[right, j]
                _exchange(
                    plane[j],
                    values[i, j],
                    before,
                    after,
                    soft[j],
                    stiffness[left, j],
                    stiffness[right, j],
                    rate,
                )
            for j in range(ny):
                back = max(j - 1, 0)
                front = min(j + 1, ny - 1)
                _exchange(row, plane[j], plane[back], plane[front], soft[j], soft[back], soft[front], rate)
                result = out[component, i, j]
                along = soft[j]
                _exchange(result[1:-1], row[1:], row, row[2:], along[1:], along, along[2:], rate)
                second = min(1, nz - 1)
                last_but_one = max(nz - 2, 0)
                result[0] = row[0] + rate * min(along[0], along[second]) * (row[second] - row[0])
                result[-1] = row[-1] + rate * min(along[-1], along[last_but_one]) * (
                    row[last_but_one] - row[-1]
                )
