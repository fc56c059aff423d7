"""Trilinear and nearest-neighbour interpolation.

Output voxel v is read at the voxel position `matrix @ (v, 1) + field_matrix @ field[:, v]`. That one form
serves an affine map (no field), a displacement, and a field of positions (a matrix with only its last
column). An image reaches half a voxel beyond its outer voxel centres.
"""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_NO_FIELD = np.zeros((3, 0, 0, 0), np.float32)  # stands for None, so that one compiled version serves
_IDENTITY = np.eye(4)  # the default matrix: each voxel is read where it is


def sample_linear(
    channels: np.ndarray,
    shape: tuple[int, ...],
    matrix: np.ndarray = _IDENTITY,
    field: np.ndarray | None = None,
    field_matrix: np.ndarray = _IDENTITY,
    *,
    fill: float | None = None,
) -> np.ndarray:
    """Sample `channels` (..., X, Y, Z) trilinearly, giving (..., *shape) in float32.

    Outside the image the value is `fill` or, with None, that of the nearest edge.
    """
    stack = np.ascontiguousarray(channels, np.float32).reshape(-1, *channels.shape[-3:])
    out = np.empty((len(stack), *shape), np.float32)
    mapping, field = _as_mapping(matrix, field, field_matrix)
    extend = fill is None
    _sample_linear(stack, mapping, field, extend, np.float32(fill or 0), out)
    return out.reshape(*channels.shape[:-3], *shape)


def sample_nearest(
    volume: np.ndarray,
    shape: tuple[int, ...],
    matrix: np.ndarray = _IDENTITY,
    field: np.ndarray | None = None,
    field_matrix: np.ndarray = _IDENTITY,
    *,
    fill: float = 0,
) -> np.ndarray:
    """Sample `volume` (X, Y, Z) at the nearest voxel. The type is kept, so labels stay exact."""
    indices = np.empty(shape, np.int64)
    _nearest_indices(volume.shape, *_as_mapping(matrix, field, field_matrix), indices)
    out = volume.ravel()[indices]
    out[indices < 0] = fill
    return out


def _as_mapping(
    matrix: np.ndarray, field: np.ndarray | None, field_matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join both matrices into one mapping (3, 7), and return it and the field in the kernels' types."""
    mapping = np.ascontiguousarray(np.hstack([matrix[:3], field_matrix[:3, :3]]), np.float32)
    if field is None:
        return mapping, _NO_FIELD
    return mapping, np.ascontiguousarray(field, np.float32)


@serial
def _row_positions(
    mapping: np.ndarray, field: np.ndarray, i: int | np.int64, j: int, positions: np.ndarray
) -> None:
    """Fill `positions` (3, Z) with where the output's row (i, j) is read."""
    for axis in range(3):
        row = mapping[axis]
        out = positions[axis]
        start = row[0] * np.float32(i) + row[1] * np.float32(j) + row[3]
        step = row[2]
        for k in range(out.size):
            out[k] = start + step * np.float32(np.int32(k))
        if field.size:
            for component in range(3):
                weight = row[4 + component]
                values = field[component, i, j]
                if weight != 0:
                    for k in range(out.size):
                        out[k] += weight * values[k]


@serial
def _split_positions(
    positions: np.ndarray, size: int, stride: int | np.int64, corners: np.ndarray, outside: np.ndarray
) -> None:
    """Turn `positions` along one axis into fractions of a voxel, in place.

    Their whole parts, times the axis's `stride`, are added to the flat indices `corners`. Positions that lie
    beyond the image, or are NaN, are marked in `outside`.
    """
    last = np.float32(size - 1)
    last_corner = np.float32(max(size - 2, 0))
    zero = np.float32(0)
    half = np.float32(0.5)
    for k in range(positions.size):
        position = positions[k]
        outside[k] |= not ((position >= -half) & (position <= last + half))
        position = position if position > zero else zero
        position = position if position < last else last
        corner = np.floor(position if position < last_corner else last_corner)
        positions[k] = position - corner
        corners[k] += np.uint64(np.int32(corner)) * np.uint64(stride)


@serial
def _blend_row(
    values: np.ndarray, corners: np.ndarray, fractions: np.ndarray, strides: tuple, out: np.ndarray
) -> None:
    """Fill a row `out` by interpolating the flat `values` along z, then y, then x, from each of `corners`."""
    stride_x, stride_y, stride_z = strides
    fraction_x = fractions[0]
    fraction_y = fractions[1]
    fraction_z = fractions[2]
    for k in range(out.size):
        # A cell has four edges along z. The digits are an edge's offsets along x and y.
        edge_00 = corners[k]
        edge_01 = edge_00 + stride_y
        edge_10 = edge_00 + stride_x
        edge_11 = edge_00 + stride_x + stride_y
        value_00 = values[edge_00] + fraction_z[k] * (values[edge_00 + stride_z] - values[edge_00])
        value_01 = values[edge_01] + fraction_z[k] * (values[edge_01 + stride_z] - values[edge_01])
        value_10 = values[edge_10] + fraction_z[k] * (values[edge_10 + stride_z] - values[edge_10])
        value_11 = values[edge_11] + fraction_z[k] * (values[edge_11 + stride_z] - values[edge_11])
        near = value_00 + fraction_y[k] * (value_01 - value_00)
        far = value_10 + fraction_y[k] * (value_11 - value_10)
        out[k] = near + fraction_x[k] * (far - near)


@serial
def _sample_plane(
    stack: np.ndarray,
    mapping: np.ndarray,
    field: np.ndarray,
    extend: bool,
    fill: np.float32,
    i: np.int64,
    out: np.ndarray,
) -> None:
    """Fill plane `i` of every channel of `out` with trilinear samples of `stack` (channels, X, Y, Z)."""
    channel_count, nx, ny, nz = stack.shape
    flat = stack.reshape(channel_count, nx * ny * nz)
    # Along an axis of one voxel the stride is 0, so that the voxel is its own neighbour.
    strides = (np.uint64(ny * nz * (nx > 1)), np.uint64(nz * (ny > 1)), np.uint64(nz > 1))
    length = out.shape[3]
    positions = np.empty((3, length), np.float32)
    corners = np.empty(length, np.uint64)
    outside = np.empty(length, np.bool_)
    for j in range(out.shape[2]):
        _row_positions(mapping, field, i, j, positions)
        corners[:] = 0
        outside[:] = False
        _split_positions(positions[0], nx, ny * nz, corners, outside)
        _split_positions(positions[1], ny, nz, corners, outside)
        _split_positions(positions[2], nz, np.int64(1), corners, outside)
        for channel in range(channel_count):
            row = out[channel, i, j]
            _blend_row(flat[channel], corners, positions, strides, row)
            if not extend:
                for k in range(length):
                    row[k] = fill if outside[k] else row[k]


@parallel
def _sample_linear(
    stack: np.ndarray, mapping: np.ndarray, field: np.ndarray, extend: bool, fill: np.float32, out: np.ndarray
) -> None:
    """Fill `out` with trilinear samples of `stack`, sharing its planes between the cores."""
    for i in prange(out.shape[1]):
        _sample_plane(stack, mapping, field, extend, fill, np.int64(i), out)


@serial
def _nearest_indices(sizes: tuple, mapping: np.ndarray, field: np.ndarray, indices: np.ndarray) -> None:
    """Fill `indices` with the flat index of each nearest voxel, or with -1 outside an image of `sizes`."""
    positions = np.empty((3, indices.shape[2]), np.float32)
    for i in range(indices.shape[0]):
        for j in range(indices.shape[1]):
            _row_positions(mapping, field, i, j, positions)
            for k in range(indices.shape[2]):
                index = 0
                for axis in range(3):
                    nearest = np.floor(positions[axis, k] + 0.5)
                    if not 0 <= nearest < sizes[axis]:
                        index = -1
                        break
                    index = index * sizes[axis] + int(nearest)
                indices[i, j, k] = index
