"""The Gauss-Newton system of an affine update."""

import numpy as np

from rodentspm.kernels.compile import serial


def normal_equations(
    gradient: np.ndarray, pull: np.ndarray, stiffness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curvature (12, 12) and slope (12,) for a 3 x 4 matrix, row by row, added to voxel positions.

    `gradient` (3, X, Y, Z) is the moving image's; `pull` and `stiffness` come from the similarity.
    """
    curvature, slope = np.zeros((3, 4, 3, 4)), np.zeros((3, 4))
    _accumulate(gradient, pull, stiffness, curvature, slope)
    return curvature.reshape(12, 12), slope.ravel()


@serial
def _row_moments(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> tuple[float, float, float]:
    """The sums of a product along a row, weighted by 1, k and k squared."""
    plain = linear = square = np.float32(0)
    for k in range(first.size):
        position = np.float32(np.int32(k))
        product = first[k] * second[k] * third[k]
        plain += product
        linear += product * position
        square += product * position * position
    return float(plain), float(linear), float(square)


@serial
def _accumulate(
    gradient: np.ndarray, pull: np.ndarray, stiffness: np.ndarray, curvature: np.ndarray, slope: np.ndarray
) -> None:
    ones = np.ones(pull.shape[2], np.float32)
    for i in range(pull.shape[0]):
        for j in range(pull.shape[1]):
            # Of the position (i, j, k, 1), only k changes along a row: it picks a higher moment.
            constant = (float(i), float(j), 1.0, 1.0)
            for a in range(3):
                moments = _row_moments(gradient[a, i, j], pull[i, j], ones)
                for p in range(4):
                    slope[a, p] += constant[p] * moments[int(p == 2)]
                for b in range(a + 1):
                    moments = _row_moments(gradient[a, i, j], gradient[b, i, j], stiffness[i, j])
                    for p in range(4):
                        for q in range(4):
                            term = constant[p] * constant[q] * moments[int(p == 2) + int(q == 2)]
                            curvature[a, p, b, q] += term
                            curvature[b, q, a, p] += term * (a != b)
