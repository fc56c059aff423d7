"""Rigid motion of square pictures.

A pixel is a complex number z, counted from the picture's centre. A pose is a pair of complex numbers (a, b),
a rotation and a shift: under the pose, pixel z takes the picture's value at a z + b.
"""

import numpy as np

from rodentspm.kernels.compile import serial

_RIDGE = 1e-6  # added to the normal matrix's diagonal, so that a blank picture can be solved
_STEP_GAIN = 1.5  # reweighted steps fall short, so they are lengthened
_LONGEST_STEP = 2  # pixels: the slopes describe the picture only nearby
_SETTLED_STEP = 0.02  # pixels: a shorter step ends the fit
_LEAST_GAIN = 0.5  # keeps a poor overlap from being explained by dimming the picture
_MOST_GAIN = 2.0  # the same bound on brightening it


@serial
def resample_plane(picture: np.ndarray, a: complex, b: complex) -> np.ndarray:
    """Resample a picture (S, S) under a pose, by linear interpolation, with 0 beyond its edge."""
    size = picture.shape[0]
    out = np.zeros((size, size), np.float32)
    middle = (size - 1) / 2
    for i in range(size):
        start = a * complex(i - middle, -middle) + b
        for j in range(size):
            x = start.real - a.imag * j + middle
            y = start.imag + a.real * j + middle
            if 0 <= x < size - 1 and 0 <= y < size - 1:
                row = int(x)
                column = int(y)
                fraction_x = x - row
                fraction_y = y - column
                near_corner = picture[row, column]
                far_corner = picture[row + 1, column]
                near = near_corner + fraction_y * (picture[row, column + 1] - near_corner)
                far = far_corner + fraction_y * (picture[row + 1, column + 1] - far_corner)
                out[i, j] = near + fraction_x * (far - near)
    return out


@serial
def fit_pose(
    fixed: np.ndarray, moving: np.ndarray, a: complex, b: complex, tolerance: float, steps: int
) -> tuple[complex, complex, float]:
    """Improve the pose (a, b) of `moving` on `fixed`, and a gain, by up to `steps` Gauss-Newton steps.

    Differences well beyond `tolerance`, as at a tear, count little. Returns the pose's a and b, and the
    summed robust misfit.
    """
    size = fixed.shape[0]
    gain = 1.0
    misfit = 0.0
    middle = (size - 1) / 2
    for _ in range(steps):
        moved = resample_plane(moving, a, b)
        misfit = 0.0
        # The normal equations: weighted sums of products of the slopes by the shifts (x, y) and by the
        # turn (t), and of the error (e). The last two sums give the gain.
        xx = xy = xt = yy = yt = tt = ex = ey = et = moved_by_fixed = moved_squared = 0.0
        for i in range(1, size - 1):
            for j in range(1, size - 1):
                moved_value = moved[i, j]
                fixed_value = fixed[i, j]
                if moved_value != 0 or fixed_value != 0:
                    error = fixed_value - gain * moved_value
                    weight = 1 / (1 + (error / tolerance) ** 2)
                    # The mean of both pictures' slopes converges faster than either picture's slope.
                    x = (gain * (moved[i + 1, j] - moved[i - 1, j]) + fixed[i + 1, j] - fixed[i - 1, j]) / 4
                    y = (gain * (moved[i, j + 1] - moved[i, j - 1]) + fixed[i, j + 1] - fixed[i, j - 1]) / 4
                    t = y * (i - middle) - x * (j - middle)
                    xx = xx + weight * x * x
                    xy = xy + weight * x * y
                    xt = xt + weight * x * t
                    ex = ex + weight * x * error
                    yy = yy + weight * y * y
                    yt = yt + weight * y * t
                    ey = ey + weight * y * error
                    tt = tt + weight * t * t
                    et = et + weight * t * error
                    moved_by_fixed = moved_by_fixed + weight * moved_value * fixed_value
                    moved_squared = moved_squared + weight * moved_value * moved_value
                    misfit = misfit + 1 - weight
        xx = xx + _RIDGE
        yy = yy + _RIDGE
        tt = tt + _RIDGE

        # Cramer's rule, which spares the kernel a library's solver.
        cofactor_x = yy * tt - yt * yt
        cofactor_y = xt * yt - xy * tt
        cofactor_t = xy * yt - xt * yy
        divisor = (xx * cofactor_x + xy * cofactor_y + xt * cofactor_t) / _STEP_GAIN
        shift_x = ex * cofactor_x + ey * cofactor_y + et * cofactor_t
        shift_y = ex * cofactor_y + ey * (xx * tt - xt * xt) + et * (xy * xt - xx * yt)
        shift = complex(shift_x, shift_y) / divisor
        turn = (ex * cofactor_t + ey * (xy * xt - xx * yt) + et * (xx * yy - xy * xy)) / divisor

        step_length = abs(shift) + abs(turn) * size / 4  # of a pixel halfway to the edge
        stride = min(1.0, _LONGEST_STEP / (step_length + 1e-12))
        a, b = a * np.exp(1j * turn * stride), b + a * shift * stride
        gain = min(max(moved_by_fixed / (moved_squared + 1e-12), _LEAST_GAIN), _MOST_GAIN)
        if step_length < _SETTLED_STEP:
            break
    return a, b, misfit
