"""The one resampler, which every caller goes through."""

from math import prod
from typing import Literal, NamedTuple

import numpy as np

from rodentspm.images.gaps import fill_from_nearest
from rodentspm.images.grid import Grid, scaling, transform_field, translation
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear, sample_nearest
from rodentspm.kernels.splines import sample_separable, sinc_table, spline_coefficients, spline_table
from rodentspm.support.errors import require_choice

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))  # of a Gaussian
_LEAST_BLUR = 0.5  # voxels of FWHM: a narrower Gaussian hardly changes an image, and is skipped
_LEAST_KNOWN_WEIGHT = 0.5  # a sample that has less of its weight on known voxels is missing itself
_SMALL_OUTPUT_RATIO = 8  # an output so many times smaller than its source is the quicker to search for NaN
_NO_WRAP = (False, False, False)
_CORNER_STEPS = np.argwhere(np.ones((2, 2, 2)))  # (8, 3): from a cell's first voxel to each of its corners


class Spline(NamedTuple):
    """A B-spline of a `degree` up to 7. Along the axes that `wrap`, the image repeats."""

    degree: int
    wrap: tuple[bool, ...] = _NO_WRAP


class Sinc(NamedTuple):
    """A windowed sinc that reaches `radius` voxels."""

    radius: int


# "labels" takes the value that has the largest trilinear share.
Interpolation = Literal["linear", "nearest", "labels"] | Spline | Sinc


def resample(
    volume: Volume, grid: Grid, interpolation: Interpolation = "linear", *, fill: float | None = 0
) -> Volume:
    """Put a volume on another grid of the same space.

    Voxels outside the volume get `fill`. With linear interpolation, a `fill` of None extends the edges.
    If the grids match, the result shares the volume's array.
    """
    if grid.matches(volume.grid):
        return Volume(volume.data, grid)
    matrix = volume.grid.to_voxels @ grid.affine
    return Volume(_sample(volume.data, interpolation, fill, grid.shape, matrix), grid)


def sample_at(
    volume: Volume, positions: np.ndarray, interpolation: Interpolation = "linear", *, fill: float | None = 0
) -> np.ndarray:
    """Read a volume at world `positions` (3, X, Y, Z). A position outside it, or NaN, gives `fill`."""
    to_voxels = volume.grid.to_voxels
    offset_only = to_voxels * (0, 0, 0, 1)
    return _sample(volume.data, interpolation, fill, positions.shape[1:], offset_only, positions, to_voxels)


def push(values: np.ndarray, positions: np.ndarray, grid: Grid) -> np.ndarray:
    """Spread each of `values` over the eight voxels of `grid` around its world position (3, X, Y, Z).

    This is the transpose of linear sampling, so it keeps the total of the values that land within the grid.
    """
    voxels = transform_field(grid.to_voxels, positions).reshape(3, -1)
    lengths = np.array(grid.shape)[:, None]
    in_reach = ((voxels > -1) & (voxels < lengths)).all(axis=0)
    first_corner = np.floor(voxels[:, in_reach]).astype(int)
    amounts = values.ravel()[in_reach]
    fraction = voxels[:, in_reach] - first_corner
    # A rim of one voxel takes the shares that fall just outside.
    padded_shape = tuple(length + 2 for length in grid.shape)
    total = np.zeros(np.prod(padded_shape))
    for step in _CORNER_STEPS[:, :, None]:
        cells = np.ravel_multi_index(first_corner + 1 + step, padded_shape)
        total += np.bincount(cells, amounts * np.where(step, fraction, 1 - fraction).prod(axis=0), total.size)
    return total.reshape(padded_shape)[1:-1, 1:-1, 1:-1].astype(np.float32)


def blur_to(volume: Volume, resolution: float | np.ndarray) -> Volume:
    """Blur just enough that sampling every `resolution` mm averages the finer voxels instead of skipping."""
    fwhm_voxels = np.sqrt(np.maximum((resolution / volume.grid.voxel_size) ** 2 - 1, 0))
    if fwhm_voxels.max() < _LEAST_BLUR:
        return volume
    sigma = fwhm_voxels / FWHM_PER_SIGMA
    known = np.isfinite(volume.data)
    if known.all():
        return Volume(gaussian(volume.data, sigma, extend=True), volume.grid)
    total, weight = gaussian(split_missing(volume.data), sigma, extend=True)
    return Volume(join_missing(total, weight, known), volume.grid)


def average_over_blocks(volume: Volume, most_voxels: float = 12e6) -> Volume:
    """Average a volume over blocks of whole voxels, so that it has at most `most_voxels`, in float32.

    The blocks are as near to cubes as they can be. Voxels that fill no whole block are dropped.
    """
    grid = volume.grid
    block = np.ones(3, int)
    while np.prod(grid.shape // block, dtype=float) > most_voxels:
        block[np.argmin(block * grid.voxel_size)] += 1
    if block.max() == 1:
        return Volume(volume.data.astype(np.float32, copy=False), grid)
    count_x, count_y, count_z = grid.shape // block
    block_x, block_y, block_z = block
    planes = []
    for index in range(count_x):  # a plane of blocks at a time, to bound the memory
        slab = volume.data[index * block_x : (index + 1) * block_x, : count_y * block_y, : count_z * block_z]
        in_blocks = slab.reshape(block_x, count_y, block_y, count_z, block_z)
        planes.append(in_blocks.mean(axis=(0, 2, 4), dtype=np.float32))
    affine = grid.affine @ translation((block - 1) / 2) @ scaling(block)
    return Volume(np.array(planes), Grid((int(count_x), int(count_y), int(count_z)), affine))


def split_missing(values: np.ndarray) -> np.ndarray:
    """Stack values, with 0 for NaN, on their weights of 0 or 1, so that both can pass a linear filter."""
    known = np.isfinite(values)
    return np.stack([np.where(known, values, 0), known], dtype=np.float32)


def join_missing(total: np.ndarray, weight: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Undo `split_missing` after the filter: return the weighted mean where `known`, and NaN elsewhere."""
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=known)


def _sample(
    values: np.ndarray,
    interpolation: Interpolation,
    fill: float | None,
    shape: tuple[int, ...],
    *mapping: np.ndarray,
) -> np.ndarray:
    """Sample `values` into an array of `shape`.

    `mapping` is as the sampling kernels take it: a matrix from the output's indices to those of `values`.
    A field of positions may follow, with the matrix from those positions to indices of `values`.
    """
    if not isinstance(interpolation, str):
        return _sample_with_wide_kernel(values, interpolation, fill, _source_indices(shape, *mapping))
    if interpolation == "labels":
        return _sample_labels(values, fill or 0, _source_indices(shape, *mapping))
    require_choice("interpolation", interpolation, ("linear", "nearest"))
    if interpolation == "nearest":
        return sample_nearest(values, shape, *mapping, fill=fill or 0)
    return _sample_linearly(values, fill, shape, *mapping)


def _sample_linearly(
    values: np.ndarray, fill: float | None, shape: tuple[int, ...], *mapping: np.ndarray
) -> np.ndarray:
    """Sample trilinearly, so that missing voxels neither spread nor dim their neighbours."""
    # For one plane of a large volume, it is quicker to look for NaN in the result.
    if _SMALL_OUTPUT_RATIO * prod(shape) < values.size:
        sampled = sample_linear(values, shape, *mapping, fill=fill)
        if np.isfinite(sampled).all():
            return sampled
    if np.isfinite(values).all():
        return sample_linear(values, shape, *mapping, fill=fill)
    outside = None if fill is None else np.nan
    total, weight = sample_linear(split_missing(values), shape, *mapping, fill=outside)
    sampled = join_missing(total, weight, weight >= _LEAST_KNOWN_WEIGHT)
    sampled[np.isnan(weight)] = fill
    return sampled


def _source_indices(shape: tuple[int, ...], matrix: np.ndarray, *field: np.ndarray) -> np.ndarray:
    """Work out the fractional indices (3, X, Y, Z) that a mapping, as `_sample` takes it, leads to."""
    if field:
        positions, to_voxels = field
        return transform_field(to_voxels, positions)
    return Grid(shape, matrix).positions()


def _sample_with_wide_kernel(
    values: np.ndarray, kernel: Spline | Sinc, fill: float | None, voxels: np.ndarray
) -> np.ndarray:
    """Sample with a spline or a sinc, at the fractional indices `voxels` (3, X, Y, Z)."""
    wrap = kernel.wrap if isinstance(kernel, Spline) else _NO_WRAP
    known = np.isfinite(values)
    has_missing = not known.all()
    if has_missing:  # a wide kernel would spread a NaN, and ring at a zero in its place
        values = fill_from_nearest(values, ~known)
    lengths = np.array(values.shape, np.float32)[:, None, None, None]
    voxels = np.where(np.reshape(wrap, (3, 1, 1, 1)), (voxels + 0.5) % lengths - 0.5, voxels)
    outside = _is_outside(voxels, lengths)
    voxels = np.nan_to_num(voxels).clip(-0.5, lengths - 0.5)
    if isinstance(kernel, Spline):
        values = spline_coefficients(values.astype(np.float32), kernel.degree, wrap)
        weights = spline_table(kernel.degree)
    else:
        weights = sinc_table(kernel.radius)
    sampled = sample_separable(values, voxels, weights, wrap)
    del values  # the coefficients are as large as the image
    if has_missing:
        known_weight = sample_linear(known, sampled.shape, np.zeros((4, 4)), voxels)
        sampled[known_weight < _LEAST_KNOWN_WEIGHT] = np.nan
    if fill is not None:
        sampled[outside] = fill
    return sampled


def _sample_labels(labels: np.ndarray, fill: float, voxels: np.ndarray) -> np.ndarray:
    """Sample a label image at fractional indices: each neighbour votes with its trilinear weight."""
    lengths = np.array(labels.shape)[:, None, None, None]
    outside = _is_outside(voxels, lengths)
    voxels = np.nan_to_num(voxels).clip(0, lengths - 1).astype(np.float32)
    corners = [
        np.minimum(voxels.astype(int) + step[:, None, None, None], lengths - 1) for step in _CORNER_STEPS
    ]
    corner_labels = np.array([labels[tuple(corner)] for corner in corners])
    fraction = voxels - corners[0]
    weights = np.array([_trilinear_weight(fraction, step) for step in _CORNER_STEPS])
    votes = np.array([(weights * (corner_labels == candidate)).sum(axis=0) for candidate in corner_labels])
    winners = np.take_along_axis(corner_labels, votes.argmax(axis=0)[None], 0)[0]
    winners[outside] = fill
    return winners


def _trilinear_weight(fraction: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Weigh the corner at `step` of a cell, for points that lie a `fraction` (3, X, Y, Z) into the cell."""
    return np.prod([fraction[axis] if step[axis] else 1 - fraction[axis] for axis in range(3)], axis=0)


def _is_outside(voxels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Mark the fractional indices (3, X, Y, Z) that are NaN, or beyond the outer faces of the last voxels."""
    return ~((voxels >= -0.5) & (voxels <= lengths - 0.5)).all(axis=0)
