"""Separable filters."""

from collections.abc import Sequence

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial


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
    """Blur by a Gaussian of `sigma` voxels (one value, or one per axis), cut at 2.5 sigma."""
    weights = []
    for width in np.broadcast_to(sigma, 3):
        radius = int(np.ceil(2.5 * width))
        kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 1e-3)) ** 2)
        weights.append(kernel / kernel.sum())
    return convolve(channels, weights, extend=extend)


def box_mean(channels: np.ndarray, radius: int) -> np.ndarray:
    """The mean over a cube of side 2 `radius` + 1 around each voxel."""
    side = 2 * radius + 1
    return convolve(channels, [np.full(side, 1 / side)] * 3, extend=True)


@serial
def _set_scaled(out: np.ndarray, values: np.ndarray, weight: np.float32) -> None:
    for n in range(out.size):
        out[n] = weight * values[n]


@serial
def _add_pair(out: np.ndarray, first: np.ndarray, second: np.ndarray, a: np.float32, b: np.float32) -> None:
    for n in range(out.size):
        out[n] += a * first[n] + b * second[n]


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
    wx: np.ndarray,
    wy: np.ndarray,
    wz: np.ndarray,
    extend: bool,
    out: np.ndarray,
) -> None:
    nx, ny, nz = volume.shape
    planes = volume.reshape(nx, ny * nz)
    ry, rz = wy.size - 1, wz.size - 1
    edge, one = np.float32(1 if extend else 0), np.float32(1)

    tall = np.empty((ny + 2 * ry) * nz, np.float32)
    plane = tall[ry * nz : (ry + ny) * nz]
    _set_scaled(plane, planes[i], wx[0])
    for tap in range(1, wx.size):
        before = wx[tap] * (one if i - tap >= 0 else edge)
        after = wx[tap] * (one if i + tap < nx else edge)
        _add_pair(plane, planes[max(int(i) - tap, 0)], planes[min(int(i) + tap, nx - 1)], before, after)
    for row in range(ry):
        _set_scaled(tall[row * nz : (row + 1) * nz], plane, edge)
        _set_scaled(tall[(ry + ny + row) * nz : (ry + ny + row + 1) * nz], plane[(ny - 1) * nz :], edge)
    _filter_flat(out, tall, wy, nz)

    width = nz + 2 * rz
    wide = np.empty(ny * width, np.float32)
    for row in range(ny):
        _set_scaled(wide[row * width + rz : row * width + rz + nz], out[row * nz :], one)
        for pad in range(rz):
            wide[row * width + pad] = edge * out[row * nz]
            wide[row * width + rz + nz + pad] = edge * out[row * nz + nz - 1]
    filtered = np.empty(ny * width - 2 * rz, np.float32)
    _filter_flat(filtered, wide, wz, 1)
    for row in range(ny):
        _set_scaled(out[row * nz : (row + 1) * nz], filtered[row * width :], one)


@parallel
def _convolve(
    stack: np.ndarray, wx: np.ndarray, wy: np.ndarray, wz: np.ndarray, extend: bool, out: np.ndarray
) -> None:
    count, nx, ny, nz = stack.shape
    planes = out.reshape(count, nx, ny * nz)
    for i in prange(nx):
        for channel in range(count):
            _filter_plane(stack[channel], np.int64(i), wx, wy, wz, extend, planes[channel, i])
