"""Rigid motion of square pictures.

A pose (a, b) is complex: the centred pixel z reads the other picture at a z + b.
"""

import numpy as np

from rodentspm.kernels.compile import serial


@serial
def resample_plane(picture: np.ndarray, a: complex, b: complex) -> np.ndarray:
    """A picture (S, S) under a pose, by linear interpolation, with 0 beyond it."""
    size = picture.shape[0]
    out, middle = np.zeros((size, size), np.float32), (size - 1) / 2
    for i in range(size):
        start = a * complex(i - middle, -middle) + b
        for j in range(size):
            x, y = start.real - a.imag * j + middle, start.imag + a.real * j + middle
            if 0 <= x < size - 1 and 0 <= y < size - 1:
                p, q = int(x), int(y)
                u, v = x - p, y - q
                near, far = picture[p, q], picture[p + 1, q]
                near, far = near + v * (picture[p, q + 1] - near), far + v * (picture[p + 1, q + 1] - far)
                out[i, j] = near + u * (far - near)
    return out


@serial
def fit_pose(
    fixed: np.ndarray, moving: np.ndarray, a: complex, b: complex, tolerance: float, steps: int
) -> tuple[complex, complex, float]:
    """Gauss-Newton steps on a pose and a gain.

    Differences well beyond `tolerance`, as at a tear, count little.

    Also returns the summed robust misfit.
    """
    size, gain, misfit = fixed.shape[0], 1.0, 0.0
    middle = (size - 1) / 2
    for _ in range(steps):
        moved, misfit = resample_plane(moving, a, b), 0.0
        xx = xy = xt = yy = yt = tt = ex = ey = et = both = own = 0.0
        for i in range(1, size - 1):
            for j in range(1, size - 1):
                value, wanted = moved[i, j], fixed[i, j]
                if value != 0 or wanted != 0:
                    error = wanted - gain * value
                    weight = 1 / (1 + (error / tolerance) ** 2)
                    # The mean of both pictures' slopes converges faster than either's.
                    x = (gain * (moved[i + 1, j] - moved[i - 1, j]) + fixed[i + 1, j] - fixed[i - 1, j]) / 4
                    y = (gain * (moved[i, j + 1] - moved[i, j - 1]) + fixed[i, j + 1] - fixed[i, j - 1]) / 4
                    t = y * (i - middle) - x * (j - middle)
                    xx = xx + weight * x * x
                    xy = xy + weight * x * y
                    xt = xt + weight * x * t
                    ex = ex + weight * x * error
                    yy, yt, ey = yy + weight * y * y, yt + weight * y * t, ey + weight * y * error
                    tt, et = tt + weight * t * t, et + weight * t * error
                    both = both + weight * value * wanted
                    own = own + weight * value * value
                    misfit = misfit + 1 - weight
        xx, yy, tt = xx + 1e-6, yy + 1e-6, tt + 1e-6
        # Cramer's rule, which spares the kernel a library's solver.
        cx, cy, ct = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
        whole = (xx * cx + xy * cy + xt * ct) / 1.5  # reweighted steps fall short, so they are lengthened
        shift = (
            complex(
                ex * cx + ey * cy + et * ct, ex * cy + ey * (xx * tt - xt * xt) + et * (xy * xt - xx * yt)
            )
            / whole
        )
        turn = (ex * ct + ey * (xy * xt - xx * yt) + et * (xx * yy - xy * xy)) / whole
        reach = abs(shift) + abs(turn) * size / 4
        share = min(1.0, 2 / (reach + 1e-12))
        a, b = a * np.exp(1j * turn * share), b + a * shift * share
        gain = min(max(both / (own + 1e-12), 0.5), 2.0)
        if reach < 0.02:
            break
    return a, b, misfit
