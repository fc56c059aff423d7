"""Smooth fields as sums of separable cosines (DCT-II).

`bases` has one (voxels, functions) matrix per axis. A field is (X, Y, Z), and its coefficients are
(A, B, C), where A, B and C count the functions along each axis.
"""

from collections.abc import Sequence

import numpy as np

Bases = Sequence[np.ndarray]


def cosine_basis(length: int, count: int, positions: np.ndarray | None = None) -> np.ndarray:
    """Evaluate the first `count` orthonormal cosines on `length` voxels, at each voxel or at `positions`."""
    if positions is None:
        positions = np.arange(length)
    basis = np.sqrt(2 / length) * np.cos(np.pi * np.outer(positions + 0.5, np.arange(count)) / length)
    basis[:, 0] /= np.sqrt(2)
    return basis


def expand(coefficients: np.ndarray, bases: Bases) -> np.ndarray:
    """Sum the functions with `coefficients` (A, B, C) into a field (X, Y, Z) of the same dtype."""
    return project(coefficients, [basis.T for basis in bases])


def project(field: np.ndarray, bases: Bases) -> np.ndarray:
    """Return the inner product (A, B, C) of a field (X, Y, Z) with each function."""
    for basis in bases:
        field = np.tensordot(field, basis.astype(field.dtype), (0, 0))
    return field


def weighted_products(weight: np.ndarray, bases: Bases) -> np.ndarray:
    """Return the inner products (A B C, A B C) of every two functions, under `weight` (X, Y, Z)."""
    a, b, c = (basis.shape[1] for basis in bases)
    pairs = [(basis[:, :, None] * basis[:, None]).reshape(len(basis), -1) for basis in bases]
    products = project(weight, pairs).reshape(a, a, b, b, c, c)
    return products.transpose(0, 2, 4, 1, 3, 5).reshape(a * b * c, -1)
