"""The Gauss-Newton system of an affine update."""

import numpy as np

from rodentspm.kernels.compile import serial


def normal_equations(
    image_gradient: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the similarity's curvature (12, 12) and gradient (12,) with respect to an affine update.

    The update is a 3 x 4 matrix, listed row by row, whose product with a voxel's position is added to that
    position. `image_gradient` (3, X, Y, Z) is the spatial gradient of the moving image. `gradient` and
    `curvature` (X, Y, Z) are the similarity's derivatives with respect to each voxel's moving value.
    """
    affine_curvature = np.zeros((3, 4, 3, 4))
    affine_gradient = np.zeros((3, 4))
    _accumulate(image_gradient, gradient, curvature, affine_curvature, affine_gradient)
    return affine_curvature.reshape(12, 12), affine_gradient.ravel()


@serial
def _row_moments(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> tuple[float, float, float]:
    """Sum the product of three rows over their index k, weighted by 1, by k and by k squared."""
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
    image_gradient: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    affine_curvature: np.ndarray,
    affine_gradient: np.ndarray,
) -> None:
    """Add every voxel's terms to `affine_curvature` (3, 4, 3, 4) and `affine_gradient` (3, 4).

    The indices a and b run over the rows of the affine update, and p and q over its columns.
    """
    ones = np.ones(gradient.shape[2], np.float32)
    for i in range(gradient.shape[0]):
        for j in range(gradient.shape[1]):
            # Of the position (i, j, k, 1), only k changes along a row: it picks a higher moment.
            constant = (float(i), float(j), 1.0, 1.0)
            for a in range(3):
                moments = _row_moments(image_gradient[a, i, j], gradient[i, j], ones)
                for p in range(4):
                    affine_gradient[a, p] += constant[p] * moments[int(p == 2)]
                for b in range(a + 1):
                    moments = _row_moments(image_gradient[a, i, j], image_gradient[b, i, j], curvature[i, j])
                    for p in range(4):
                        for q in range(4):
                            term = constant[p] * constant[q] * moments[int(p == 2) + int(q == 2)]
                            affine_curvature[a, p, b, q] += term
                            if a != b:  # the block above the diagonal mirrors the block below it
                                affine_curvature[b, q, a, p] += term
