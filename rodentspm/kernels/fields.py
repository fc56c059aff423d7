"""Gradients and displacement fields. A field is (3, X, Y, Z), float32, in voxels."""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial
from rodentspm.kernels.sampling import sample_linear

_INVERSE_TOLERANCE = 1e-3
_INVERSE_ITERATIONS = 60


def weighted_gradient(image: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Central differences of `image`, times `weight`, and zero on the outer voxels."""
    out = np.zeros((3, *image.shape), np.float32)
    _weighted_gradient(image, np.ones_like(image) if weight is None else weight, out)
    return out


def compose(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The displacement of moving by `inner`, then by `outer` from there."""
    out = sample_linear(outer, inner.shape[1:], field=inner)
    out += inner
    return out


def determinant(positions: np.ndarray) -> np.ndarray:
    """The Jacobian determinant (X, Y, Z) of a field of positions with respect to voxel indices."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component) for component in positions)
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def invert(displacement: np.ndarray, targets: np.ndarray, *, extend: bool = False) -> np.ndarray:
    """For each target t in (3, ...), the voxel position x with x + displacement(x) = t.

    NaN where x would lie outside the field, or none is found. With `extend`, the field goes on beyond its
    edge, and the nearest x is taken.
    """
    out = np.array(targets, np.float32, order="C")
    _invert(np.ascontiguousarray(displacement, np.float32), out.reshape(3, -1), extend)
    return out


@parallel
def _weighted_gradient(image: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    half = np.float32(0.5)
    for i in prange(1, image.shape[0] - 1):
        for j in range(1, image.shape[1] - 1):
            for axis in range(3):
                di, dj, dk = int(axis == 0), int(axis == 1), int(axis == 2)
                after, before = image[i + di, j + dj, 1 + dk :], image[i - di, j - dj, 1 - dk :]
                row, factor = out[axis, i, j, 1:-1], weight[i, j, 1:]
                for k in range(row.size):
                    row[k] = half * factor[k] * (after[k] - before[k])


@parallel
def scale_and_cap(field: np.ndarray, gain: np.ndarray, longest: float) -> None:
    """Multiply each vector by `gain` (X, Y, Z), then shorten those above `longest`, in place."""
    cap = np.float32(longest)
    for i in prange(gain.shape[0]):
        for j in range(gain.shape[1]):
            x, y, z, row = field[0, i, j], field[1, i, j], field[2, i, j], gain[i, j]
            for k in range(row.size):
                length = row[k] * np.sqrt(x[k] * x[k] + y[k] * y[k] + z[k] * z[k])
                factor = row[k] * cap / max(length, cap)
                x[k] *= factor
                y[k] *= factor
                z[k] *= factor


@serial
def _map_with_derivative(field: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (3, 4) with the derivative and the value of x + field(x) at `point`."""
    nx, ny, nz = field.shape[1:]
    x, y, z = min(max(point[0], 0), nx - 1), min(max(point[1], 0), ny - 1), min(max(point[2], 0), nz - 1)
    i, j, k = min(int(x), nx - 2), min(int(y), ny - 2), min(int(z), nz - 2)
    for axis in range(3):
        value = dx = dy = dz = 0.0
        for corner in range(8):
            a, b, c = corner >> 2, (corner >> 1) & 1, corner & 1
            wx, wy, wz = 1 - abs(x - i - a), 1 - abs(y - j - b), 1 - abs(z - k - c)
            sample = field[axis, i + a, j + b, k + c]
            value += wx * wy * wz * sample
            dx += (2 * a - 1) * wy * wz * sample
            dy += (2 * b - 1) * wx * wz * sample
            dz += (2 * c - 1) * wx * wy * sample
        out[axis, 0] = dx * (x == point[0]) + (axis == 0)
        out[axis, 1] = dy * (y == point[1]) + (axis == 1)
        out[axis, 2] = dz * (z == point[2]) + (axis == 2)
        out[axis, 3] = point[axis] + value


@serial
def _column_determinant(m: np.ndarray, a: int, b: int, c: int) -> float:
    return (
        m[0, a] * (m[1, b] * m[2, c] - m[2, b] * m[1, c])
        - m[1, a] * (m[0, b] * m[2, c] - m[2, b] * m[0, c])
        + m[2, a] * (m[0, b] * m[1, c] - m[1, b] * m[0, c])
    )


@serial
def _invert(field: np.ndarray, points: np.ndarray, extend: bool) -> None:
    """Newton's method, halving any step that does not bring the point closer."""
    system, point, step = np.empty((3, 4)), np.empty(3), np.empty(3)
    for n in range(points.shape[1]):
        for axis in range(3):
            point[axis] = points[axis, n]
        best = np.inf
        for _ in range(_INVERSE_ITERATIONS):
            _map_with_derivative(field, point, system)
            error = 0.0
            for axis in range(3):
                system[axis, 3] -= points[axis, n]
                error += abs(system[axis, 3])
            if error < best:
                best = error
                if error < _INVERSE_TOLERANCE:
                    break
                volume = max(_column_determinant(system, 0, 1, 2), 1e-3)
                step[0] = _column_determinant(system, 3, 1, 2) / volume
                step[1] = _column_determinant(system, 0, 3, 2) / volume
                step[2] = _column_determinant(system, 0, 1, 3) / volume
                for axis in range(3):
                    point[axis] -= step[axis]
            else:
                for axis in range(3):
                    step[axis] /= 2
                    point[axis] += step[axis]
        found = best < 20 * _INVERSE_TOLERANCE
        for axis in range(3):
            found &= -0.5 <= point[axis] <= field.shape[axis + 1] - 0.5
        for axis in range(3):
            points[axis, n] = point[axis] if found or extend else np.nan
