"""Separable filters.

A filter is symmetric, so the compiled loops take only a half of it: the centre's weight, and then the weight
at each distance.
"""

from collections.abc import Sequence

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_GAUSSIAN_REACH = 2.5  # sigmas: a longer filter is slower, and about 1% of the weight lies beyond this
_LEAST_SIGMA = 1e-3  # voxels: a sigma of 0 then leaves the image as it is, without dividing by 0


def convolve(channels: np.ndarray, weights: Sequence[np.ndarray], *, extend: bool = False) -> np.ndarray:
    """Filter the last three axes of `channels` (..., X, Y, Z), in float32.

    `weights` has one symmetric kernel of odd length per axis. Outside the array lie zeros or,
    with `extend`, copies of the edge.
    """
    stack = np.ascontiguousarray(channels, np.float32).reshape(-1, *channels.shape[-3:])
    halves = [np.array(kernel[len(kernel) // 2 :], np.float32) for kernel in weights]
    if extend and stack.shape[1] == 1:  # a single plane is its own neighbour
        halves[0] = np.array([np.sum(weights[0])], np.float32)
    out = np.empty_like(stack)
    _convolve(stack, halves[0], halves[1], halves[2], extend, out)
    return out.reshape(channels.shape)


def gaussian(channels: np.ndarray, sigma: float | np.ndarray, *, extend: bool = False) -> np.ndarray:
    """Blur `channels` by a Gaussian of `sigma` voxels (one value, or one per axis), cut at 2.5 sigma."""
    weights = []
    for axis_sigma in np.broadcast_to(sigma, 3):
        radius = int(np.ceil(_GAUSSIAN_REACH * axis_sigma))
        distances = np.arange(-radius, radius + 1)
        kernel = np.exp(-0.5 * (distances / max(axis_sigma, _LEAST_SIGMA)) ** 2)
        weights.append(kernel / kernel.sum())
    return convolve(channels, weights, extend=extend)


def box_mean(channels: np.ndarray, radius: int) -> np.ndarray:
    """Average `channels` over a cube of side 2 `radius` + 1 around each voxel, with the edges extended."""
    side = 2 * radius + 1
    return convolve(channels, [np.full(side, 1 / side)] * 3, extend=True)


@serial
def _set_scaled(out: np.ndarray, values: np.ndarray, weight: np.float32) -> None:
    """Fill `out` with the first of `values`, times `weight`."""
    for n in range(out.size):
        out[n] = weight * values[n]


@serial
def _add_pair(
    out: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    first_weight: np.float32,
    second_weight: np.float32,
) -> None:
    """Add two weighted arrays to `out`."""
    for n in range(out.size):
        out[n] += first_weight * first[n] + second_weight * second[n]


@serial
def _filter_flat(out: np.ndarray, padded: np.ndarray, half: np.ndarray, stride: int) -> None:
    """Filter along one axis of a flattened plane, so that the inner loop is long and vectorises."""
    centre = (half.size - 1) * stride
    _set_scaled(out, padded[centre:], half[0])
    for tap in range(1, half.size):
        _add_pair(out, padded[centre - tap * stride :], padded[centre + tap * stride :], half[tap], half[tap])


@serial
def _filter_plane(
    volume: np.ndarray,
    i: np.int64,
    half_x: np.ndarray,
    half_y: np.ndarray,
    half_z: np.ndarray,
    extend: bool,
    out: np.ndarray,
) -> None:
    """Fill `out` (Y Z,) with plane `i` of `volume` (X, Y, Z), filtered along all three axes."""
    nx, ny, nz = volume.shape
    planes = volume.reshape(nx, ny * nz)
    radius_y = half_y.size - 1
    radius_z = half_z.size - 1
    edge = np.float32(1 if extend else 0)  # the factor on the edge's copies that pad the plane
    one = np.float32(1)

    # Along x, into the middle of a plane that has room for padding along y.
    padded_y = np.empty((ny + 2 * radius_y) * nz, np.float32)
    plane = padded_y[radius_y * nz : (radius_y + ny) * nz]
    _set_scaled(plane, planes[i], half_x[0])
    for tap in range(1, half_x.size):
        before = half_x[tap] * (one if i - tap >= 0 else edge)
        after = half_x[tap] * (one if i + tap < nx else edge)
        _add_pair(plane, planes[max(int(i) - tap, 0)], planes[min(int(i) + tap, nx - 1)], before, after)

    # Along y.
    for row in range(radius_y):
        _set_scaled(padded_y[row * nz : (row + 1) * nz], plane, edge)
        far_row = radius_y + ny + row
        _set_scaled(padded_y[far_row * nz : (far_row + 1) * nz], plane[(ny - 1) * nz :], edge)
    _filter_flat(out, padded_y, half_y, nz)

    # Along z, with every row padded at both ends.
    width = nz + 2 * radius_z
    padded_z = np.empty(ny * width, np.float32)
    for row in range(ny):
        start = row * width + radius_z
        _set_scaled(padded_z[start : start + nz], out[row * nz :], one)
        for pad in range(radius_z):
            padded_z[row * width + pad] = edge * out[row * nz]
            padded_z[start + nz + pad] = edge * out[row * nz + nz - 1]
    filtered = np.empty(ny * width - 2 * radius_z, np.float32)
    _filter_flat(filtered, padded_z, half_z, 1)
    for row in range(ny):
        _set_scaled(out[row * nz : (row + 1) * nz], filtered[row * width :], one)


@parallel
def _convolve(
    stack: np.ndarray,
    half_x: np.ndarray,
    half_y: np.ndarray,
    half_z: np.ndarray,
    extend: bool,
    out: np.ndarray,
) -> None:
    """Filter `stack` (channels, X, Y, Z) into `out`, one plane at a time."""
    channel_count, nx, ny, nz = stack.shape
    planes = out.reshape(channel_count, nx, ny * nz)
    for i in prange(nx):
        for channel in range(channel_count):
            _filter_plane(stack[channel], np.int64(i), half_x, half_y, half_z, extend, planes[channel, i])
