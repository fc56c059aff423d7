"""The roughness of a vector field, and Gauss-Newton steps under it (Ashburner 2007, NeuroImage 38:95).

Fields are (3, X, Y, Z) in float32, in the units of the voxel size, along the grid's axes. They wrap
around at the edges, which makes the penalty diagonal in Fourier space.
"""

from typing import NamedTuple

import numba
import numpy as np
import scipy  # which loads its parts on first use


class PenaltyWeights(NamedTuple):
    """Of squared displacement, membrane energy, bending energy, and linear elasticity's shear
    and dilation.
    """

    absolute: float = 0.0
    membrane: float = 0.0
    bending: float = 0.0
    shear: float = 0.0
    dilation: float = 0.0


class Penalty:
    """Half of u'Lu for a field u, by finite differences."""

    def __init__(self, shape: tuple[int, ...], voxel_size: np.ndarray, weights: PenaltyWeights) -> None:
        self._shape = shape
        cycles = np.ix_(
            scipy.fft.fftfreq(shape[0]), scipy.fft.fftfreq(shape[1]), scipy.fft.rfftfreq(shape[2])
        )
        forward = [(2 * np.sin(np.pi * f) / h) ** 2 for f, h in zip(cycles, voxel_size, strict=True)]
        central = [np.sin(2 * np.pi * f) / h for f, h in zip(cycles, voxel_size, strict=True)]
        laplacian, coupling = sum(forward), weights.shear + weights.dilation
        plain = (
            weights.absolute + (weights.membrane + weights.shear) * laplacian + weights.bending * laplacian**2
        )
        # At each frequency, L is a diagonal matrix plus the outer product of `_coupled`.
        self._diagonal = np.array(
            [plain + coupling * (f - c**2) for f, c in zip(forward, central, strict=True)], np.float32
        )
        self._coupled = np.sqrt(coupling, dtype=np.float32) * np.array(
            np.broadcast_arrays(*central), np.float32
        )

    def apply(self, field: np.ndarray) -> np.ndarray:
        """L u, the penalty's gradient."""
        spectrum = self._forward(field)
        return self._back(self._diagonal * spectrum + self._coupled * (self._coupled * spectrum).sum(axis=0))

    def solve(self, curvature: np.ndarray, slope: np.ndarray, damping: float, iterations: int) -> np.ndarray:
        """The x with (H + L + damping) x = slope, for H (3, 3, X, Y, Z), by conjugate gradients."""
        level = np.float32(np.einsum("aaxyz->", curvature) / slope.size)
        inverse = 1 / (self._diagonal + level + np.float32(damping))
        scaled = inverse * self._coupled
        shrink = scaled / (1 + (scaled * self._coupled).sum(axis=0))
        solution, direction, smoothed = (np.zeros_like(slope) for _ in range(3))
        residual, previous = slope.copy(), np.inf
        for _ in range(iterations):
            spectrum = self._forward(residual)
            guess = self._back(inverse * spectrum - shrink * (scaled * spectrum).sum(axis=0))
            size = dot(residual, guess)
            if size <= 0:
                break
            # The preconditioner is L + level + damping, so its product with the direction needs no transform.
            direction, smoothed = (
                new + np.float32(size / previous) * old
                for new, old in ((guess, direction), (residual, smoothed))
            )
            product = np.einsum("abxyz,bxyz->axyz", curvature, direction) + smoothed - level * direction
            step, previous = np.float32(size / dot(direction, product)), size
            solution += step * direction
            residual -= step * product
        return solution

    def _forward(self, field: np.ndarray) -> np.ndarray:
        return scipy.fft.rfftn(field, axes=(1, 2, 3), workers=numba.get_num_threads())

    def _back(self, spectrum: np.ndarray) -> np.ndarray:
        return scipy.fft.irfftn(
            spectrum, self._shape, axes=(1, 2, 3), workers=numba.get_num_threads(), overwrite_x=True
        )


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The sum of two arrays' products, whatever the number of threads."""
    return float(np.einsum("...n,...n->...", first, second).sum(dtype=float))


def fast_shape(shape: np.ndarray) -> tuple[int, ...]:
    """The next shape whose Fourier transform is quick."""
    return tuple(scipy.fft.next_fast_len(int(length), real=True) for length in shape)
