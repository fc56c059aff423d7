"""Gradients and displacement fields. A field is (3, X, Y, Z), float32, in voxels."""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial
from rodentspm.kernels.sampling import sample_linear

_INVERSE_TOLERANCE = 1e-3  # voxels, summed over the axes: Newton's method stops at this error
_ACCEPTED_ERROR = 20 * _INVERSE_TOLERANCE  # voxels: a search that ran out of steps still counts if this near
_INVERSE_ITERATIONS = 60  # bounds the time spent on a point that has no inverse
_LEAST_JACOBIAN = 1e-3  # keeps Newton's step finite where the field folds


def weighted_gradient(image: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return the central differences (3, X, Y, Z) of `image`, times `weight`, with 0 on the outer voxels."""
    out = np.zeros((3, *image.shape), np.float32)
    _weighted_gradient(image, np.ones_like(image) if weight is None else weight, out)
    return out


def compose(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """Return the displacement of moving by the field `inner`, and then by the field `outer` from there."""
    out = sample_linear(outer, inner.shape[1:], field=inner)
    out += inner
    return out


def determinant(positions: np.ndarray) -> np.ndarray:
    """Return the Jacobian determinant (X, Y, Z) of a field of positions with respect to voxel indices."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component) for component in positions)
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def invert(displacement: np.ndarray, targets: np.ndarray, *, extend: bool = False) -> np.ndarray:
    """Find, for each target t in `targets` (3, ...), the voxel position x with x + displacement(x) = t.

    The result is NaN where x would lie outside the field, or where no x is found. With `extend`, the field
    continues beyond its edge, and the nearest x is taken.
    """
    out = np.array(targets, np.float32, order="C")
    _invert(np.ascontiguousarray(displacement, np.float32), out.reshape(3, -1), extend)
    return out


@parallel
def _weighted_gradient(image: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """Fill the inner voxels of `out` (3, X, Y, Z) with the weighted central differences."""
    half = np.float32(0.5)
    for i in prange(1, image.shape[0] - 1):
        for j in range(1, image.shape[1] - 1):
            for axis in range(3):
                di = int(axis == 0)
                dj = int(axis == 1)
                dk = int(axis == 2)
                after = image[i + di, j + dj, 1 + dk :]
                before = image[i - di, j - dj, 1 - dk :]
                row = out[axis, i, j, 1:-1]
                row_weight = weight[i, j, 1:]
                for k in range(row.size):
                    row[k] = half * row_weight[k] * (after[k] - before[k])


@parallel
def accelerate(
    step: np.ndarray, force: np.ndarray, gain: np.ndarray, momentum: float, longest: float
) -> None:
    """Replace each vector of `step` by `momentum` times itself plus `gain` (X, Y, Z) times the `force`.

    Vectors above `longest` are then shortened.
    """
    kept = np.float32(momentum)
    cap = np.float32(longest)
    for i in prange(gain.shape[0]):
        for j in range(gain.shape[1]):
            row_gain = gain[i, j]
            for axis in range(3):
                row = step[axis, i, j]
                row_force = force[axis, i, j]
                for k in range(row_gain.size):
                    row[k] = kept * row[k] + row_gain[k] * row_force[k]
            x = step[0, i, j]
            y = step[1, i, j]
            z = step[2, i, j]
            for k in range(row_gain.size):
                factor = cap / max(np.sqrt(x[k] * x[k] + y[k] * y[k] + z[k] * z[k]), cap)
                x[k] *= factor
                y[k] *= factor
                z[k] *= factor


@serial
def _map_with_derivative(field: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (3, 4) with the derivative (three columns) and the value of x + field(x) at `point`."""
    nx, ny, nz = field.shape[1:]
    x = min(max(point[0], 0), nx - 1)
    y = min(max(point[1], 0), ny - 1)
    z = min(max(point[2], 0), nz - 1)
    i = min(int(x), nx - 2)
    j = min(int(y), ny - 2)
    k = min(int(z), nz - 2)
    for axis in range(3):
        value = dx = dy = dz = 0.0
        for corner in range(8):
            # The corner's three bits are its offsets along the three axes.
            a = corner >> 2
            b = (corner >> 1) & 1
            c = corner & 1
            wx = 1 - abs(x - i - a)
            wy = 1 - abs(y - j - b)
            wz = 1 - abs(z - k - c)
            sample = field[axis, i + a, j + b, k + c]
            value += wx * wy * wz * sample
            dx += (2 * a - 1) * wy * wz * sample
            dy += (2 * b - 1) * wx * wz * sample
            dz += (2 * c - 1) * wx * wy * sample
        # Beyond the edge the field is constant, so only the identity's derivative is left.
        out[axis, 0] = dx * (x == point[0]) + (axis == 0)
        out[axis, 1] = dy * (y == point[1]) + (axis == 1)
        out[axis, 2] = dz * (z == point[2]) + (axis == 2)
        out[axis, 3] = point[axis] + value


@serial
def _column_determinant(matrix: np.ndarray, a: int, b: int, c: int) -> float:
    """Return the determinant of the columns `a`, `b` and `c` of a matrix with three rows."""
    return (
        matrix[0, a] * (matrix[1, b] * matrix[2, c] - matrix[2, b] * matrix[1, c])
        - matrix[1, a] * (matrix[0, b] * matrix[2, c] - matrix[2, b] * matrix[0, c])
        + matrix[2, a] * (matrix[0, b] * matrix[1, c] - matrix[1, b] * matrix[0, c])
    )


@serial
def _invert(field: np.ndarray, points: np.ndarray, extend: bool) -> None:
    """Replace each of `points` (3, N) by its inverse, found by Newton's method.

    A step that does not bring the point closer is halved.
    """
    system = np.empty((3, 4))
    point = np.empty(3)
    step = np.empty(3)
    for n in range(points.shape[1]):
        for axis in range(3):
            point[axis] = points[axis, n]
        least_error = np.inf
        for _ in range(_INVERSE_ITERATIONS):
            _map_with_derivative(field, point, system)
            error = 0.0
            for axis in range(3):
                system[axis, 3] -= points[axis, n]
                error += abs(system[axis, 3])
            if error < least_error:
                least_error = error
                if error < _INVERSE_TOLERANCE:
                    break
                # Cramer's rule.
                jacobian = max(_column_determinant(system, 0, 1, 2), _LEAST_JACOBIAN)
                step[0] = _column_determinant(system, 3, 1, 2) / jacobian
                step[1] = _column_determinant(system, 0, 3, 2) / jacobian
                step[2] = _column_determinant(system, 0, 1, 3) / jacobian
                for axis in range(3):
                    point[axis] -= step[axis]
            else:
                for axis in range(3):
                    step[axis] /= 2
                    point[axis] += step[axis]
        is_valid = least_error < _ACCEPTED_ERROR
        for axis in range(3):
            is_valid &= -0.5 <= point[axis] <= field.shape[axis + 1] - 0.5
        for axis in range(3):
            points[axis, n] = point[axis] if is_valid or extend else np.nan
