"""The roughness of a vector field, and Gauss-Newton steps under it (Ashburner 2007, NeuroImage 38:95).

Fields are (3, X, Y, Z) in float32, in the units of the voxel size, along the grid's axes. They wrap
around at the edges, which makes the penalty diagonal in Fourier space.
"""

from typing import NamedTuple

import numba
import numpy as np
import scipy  # which loads its parts on first use


class PenaltyWeights(NamedTuple):
    """The weight of each kind of roughness.

    Attributes
    ----------
    absolute
        The weight of the squared displacement.
    membrane
        The weight of the membrane energy, which is the squared first derivatives.
    bending
        The weight of the bending energy, which is the squared Laplacian.
    shear, dilation
        The weights of linear elasticity's two terms.
    """

    absolute: float = 0.0
    membrane: float = 0.0
    bending: float = 0.0
    shear: float = 0.0
    dilation: float = 0.0


class Penalty:
    """The penalty u'Lu / 2 on a field u, where L is a differential operator made of finite differences."""

    def __init__(self, shape: tuple[int, ...], voxel_size: np.ndarray, weights: PenaltyWeights) -> None:
        self._shape = shape
        frequencies = np.ix_(
            scipy.fft.fftfreq(shape[0]), scipy.fft.fftfreq(shape[1]), scipy.fft.rfftfreq(shape[2])
        )
        # The spectra of each axis's second difference, and of its central first difference.
        second_differences = []
        central_differences = []
        for frequency, spacing in zip(frequencies, voxel_size, strict=True):
            second_differences.append((2 * np.sin(np.pi * frequency) / spacing) ** 2)
            central_differences.append(np.sin(2 * np.pi * frequency) / spacing)
        laplacian = sum(second_differences)
        isotropic = (
            weights.absolute + (weights.membrane + weights.shear) * laplacian + weights.bending * laplacian**2
        )
        # At each frequency, L is a diagonal 3 x 3 matrix plus the outer product of `_coupled` with itself.
        coupling = weights.shear + weights.dilation
        diagonal = [
            isotropic + coupling * (second - central**2)
            for second, central in zip(second_differences, central_differences, strict=True)
        ]
        self._diagonal = np.array(diagonal, np.float32)
        divergence = np.array(np.broadcast_arrays(*central_differences), np.float32)
        self._coupled = np.sqrt(coupling, dtype=np.float32) * divergence

    def apply(self, field: np.ndarray) -> np.ndarray:
        """Return L times a `field`, which is the penalty's gradient at that field."""
        spectrum = self._to_spectrum(field)
        return self._to_field(
            self._diagonal * spectrum + self._coupled * (self._coupled * spectrum).sum(axis=0)
        )

    def solve(
        self, curvature: np.ndarray, gradient: np.ndarray, damping: float, iterations: int
    ) -> np.ndarray:
        """Solve (H + L + damping) x = `gradient` for the field x, by preconditioned conjugate gradients.

        H is the `curvature` (3, 3, X, Y, Z). The preconditioner replaces H by the mean of its diagonal, which
        makes a system that can be inverted at each frequency by the Sherman-Morrison formula.
        """
        mean_curvature = np.float32(np.einsum("aaxyz->", curvature) / gradient.size)
        inverse_diagonal = 1 / (self._diagonal + mean_curvature + np.float32(damping))
        scaled = inverse_diagonal * self._coupled
        correction = scaled / (1 + (scaled * self._coupled).sum(axis=0))

        solution = np.zeros_like(gradient)
        direction = np.zeros_like(gradient)
        # The preconditioner times the direction. It is carried along, so that L needs no further transform.
        momentum = np.zeros_like(gradient)
        residual = gradient.copy()
        previous_norm = np.inf
        for _ in range(iterations):
            spectrum = self._to_spectrum(residual)
            preconditioned = self._to_field(
                inverse_diagonal * spectrum - correction * (scaled * spectrum).sum(axis=0)
            )
            norm = dot(residual, preconditioned)
            if norm <= 0:
                break
            carry_over = np.float32(norm / previous_norm)
            direction = preconditioned + carry_over * direction
            momentum = residual + carry_over * momentum
            product = (
                np.einsum("abxyz,bxyz->axyz", curvature, direction) + momentum - mean_curvature * direction
            )
            step = np.float32(norm / dot(direction, product))
            solution += step * direction
            residual -= step * product
            previous_norm = norm
        return solution

    def _to_spectrum(self, field: np.ndarray) -> np.ndarray:
        return scipy.fft.rfftn(field, axes=(1, 2, 3), workers=numba.get_num_threads())

    def _to_field(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.irfftn(
            spectrum, self._shape, axes=(1, 2, 3), workers=numba.get_num_threads(), overwrite_x=True
        )


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Sum the products of two arrays, with a result that does not depend on the number of threads."""
    return float(np.einsum("...n,...n->...", first, second).sum(dtype=float))


def fast_shape(shape: np.ndarray) -> tuple[int, ...]:
    """Round a `shape` up to the next one whose Fourier transform is quick."""
    return tuple(scipy.fft.next_fast_len(int(length), real=True) for length in shape)
