"""The one resampler, which every caller goes through."""

from math import prod
from typing import Literal, NamedTuple

import numpy as np

from rodentspm.images.gaps import from_nearest
from rodentspm.images.grid import Grid, scaling, transform_field, translation
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear, sample_nearest
from rodentspm.kernels.splines import sample_separable, sinc_table, spline_coefficients, spline_table
from rodentspm.support.errors import require_choice


class Spline(NamedTuple):
    """A B-spline of a `degree` up to 7. Along the axes that `wrap`, the image repeats."""

    degree: int
    wrap: tuple[bool, ...] = (False, False, False)


class Sinc(NamedTuple):
    """A windowed sinc that reaches `radius` voxels."""

    radius: int


# "labels" takes the value that has the largest trilinear share.
Interpolation = Literal["linear", "nearest", "labels"] | Spline | Sinc

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def resample(
    volume: Volume, grid: Grid, interpolation: Interpolation = "linear", *, fill: float | None = 0
) -> Volume:
    """Put a volume on another grid of the same space. A `fill` of None extends the edges (linear only)."""
    if grid.matches(volume.grid):
        return Volume(volume.data, grid)
    matrix = volume.grid.to_voxels @ grid.affine
    return Volume(_sample(volume.data, interpolation, fill, grid.shape, matrix), grid)


def sample_at(
    volume: Volume, positions: np.ndarray, interpolation: Interpolation = "linear", *, fill: float | None = 0
) -> np.ndarray:
    """Read a volume at world `positions` (3, X, Y, Z). Outside it, and at NaN positions, gives `fill`."""
    to_voxels = volume.grid.to_voxels
    offset_only = to_voxels * (0, 0, 0, 1)
    return _sample(volume.data, interpolation, fill, positions.shape[1:], offset_only, positions, to_voxels)


def push(values: np.ndarray, positions: np.ndarray, grid: Grid) -> np.ndarray:
    """Add each of `values` to the eight voxels of `grid` around its position (3, ...): the
    reverse of sampling.
    """
    voxels = transform_field(grid.to_voxels, positions).reshape(3, -1)
    lengths = np.array(grid.shape)[:, None]
    near = ((voxels > -1) & (voxels < lengths)).all(axis=0)
    first, amounts = np.floor(voxels[:, near]).astype(int), values.ravel()[near]
    fraction, padded = voxels[:, near] - first, tuple(length + 2 for length in grid.shape)
    total = np.zeros(np.prod(padded))
    for step in np.argwhere(np.ones((2, 2, 2)))[:, :, None]:
        cells = np.ravel_multi_index(first + 1 + step, padded)
        total += np.bincount(cells, amounts * np.where(step, fraction, 1 - fraction).prod(axis=0), total.size)
    return total.reshape(padded)[1:-1, 1:-1, 1:-1].astype(np.float32)


def blur_to(volume: Volume, resolution: float | np.ndarray) -> Volume:
    """Blur just enough that sampling every `resolution` mm averages the finer voxels instead of skipping."""
    fwhm_voxels = np.sqrt(np.maximum((resolution / volume.grid.voxel_size) ** 2 - 1, 0))
    if fwhm_voxels.max() < 0.5:
        return volume
    sigma = fwhm_voxels / FWHM_PER_SIGMA
    known = np.isfinite(volume.data)
    if known.all():
        return Volume(gaussian(volume.data, sigma, extend=True), volume.grid)
    total, weight = gaussian(split_missing(volume.data), sigma, extend=True)
    return Volume(join_missing(total, weight, known), volume.grid)


def split_missing(values: np.ndarray) -> np.ndarray:
    """Values with zeros for NaN, stacked on their 0/1 weights, so that both can pass a linear filter."""
    known = np.isfinite(values)
    return np.stack([np.where(known, values, 0), known], dtype=np.float32)


def join_missing(total: np.ndarray, weight: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Undo `split_missing` after the filter: the weighted mean where `known`, else NaN."""
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=known)


def _sample(
    values: np.ndarray,
    interpolation: Interpolation,
    fill: float | None,
    shape: tuple[int, ...],
    *mapping: np.ndarray,
) -> np.ndarray:
    if not isinstance(interpolation, str):
        return _sample_widely(values, interpolation, fill, _voxel_positions(shape, *mapping))
    if interpolation == "labels":
        return _sample_labels(values, fill or 0, _voxel_positions(shape, *mapping))
    require_choice("interpolation", interpolation, ("linear", "nearest"))
    if interpolation == "nearest":
        return sample_nearest(values, shape, *mapping, fill=fill or 0)
    # For one plane of a large volume, it is quicker to look for NaN in the result.
    if (
        8 * prod(shape) < values.size
        and np.isfinite(out := sample_linear(values, shape, *mapping, fill=fill)).all()
    ):
        return out
    if np.isfinite(values).all():
        return sample_linear(values, shape, *mapping, fill=fill)
    # Missing voxels neither spread nor dim their neighbours.
    outside = None if fill is None else np.nan
    total, weight = sample_linear(split_missing(values), shape, *mapping, fill=outside)
    out = join_missing(total, weight, weight >= 0.5)
    out[np.isnan(weight)] = fill
    return out


def _voxel_positions(shape: tuple[int, ...], matrix: np.ndarray, *field: np.ndarray) -> np.ndarray:
    return transform_field(field[1], field[0]) if field else Grid(shape, matrix).positions()


def _sample_widely(
    values: np.ndarray, kernel: Spline | Sinc, fill: float | None, voxels: np.ndarray
) -> np.ndarray:
    wrap, known = kernel.wrap if isinstance(kernel, Spline) else (False,) * 3, np.isfinite(values)
    if not known.all():  # a wide kernel would spread a NaN, and ring at a zero in its place
        values = from_nearest(values, ~known)
    lengths = np.array(values.shape, np.float32)[:, None, None, None]
    voxels = np.where(np.reshape(wrap, (3, 1, 1, 1)), (voxels + 0.5) % lengths - 0.5, voxels)
    outside = ~((voxels >= -0.5) & (voxels <= lengths - 0.5)).all(axis=0)
    voxels = np.nan_to_num(voxels).clip(-0.5, lengths - 0.5)
    if isinstance(kernel, Spline):
        out = sample_separable(
            spline_coefficients(values.astype(np.float32), kernel.degree, wrap),
            voxels,
            spline_table(kernel.degree),
            wrap,
        )
    else:
        out = sample_separable(values, voxels, sinc_table(kernel.radius), wrap)
    if not known.all():
        out[sample_linear(known, out.shape, np.zeros((4, 4)), voxels) < 0.5] = np.nan
    if fill is not None:
        out[outside] = fill
    return out


def _sample_labels(labels: np.ndarray, fill: float, voxels: np.ndarray) -> np.ndarray:
    """Each of the eight neighbours votes for its label with its trilinear weight."""
    lengths = np.array(labels.shape)[:, None, None, None]
    outside = ~((voxels >= -0.5) & (voxels <= lengths - 0.5)).all(axis=0)
    voxels = np.nan_to_num(voxels).clip(0, lengths - 1).astype(np.float32)
    corners = [
        np.minimum(voxels.astype(int) + step[:, None, None, None], lengths - 1)
        for step in np.argwhere(np.ones((2, 2, 2)))
    ]
    found = np.array([labels[tuple(corner)] for corner in corners])
    fraction = voxels - corners[0]
    weights = np.array(
        [
            np.prod([fraction[a] if step[a] else 1 - fraction[a] for a in range(3)], axis=0)
            for step in np.ndindex(2, 2, 2)
        ]
    )
    votes = np.array([(weights * (found == candidate)).sum(axis=0) for candidate in found])
    out = np.take_along_axis(found, votes.argmax(axis=0)[None], 0)[0]
    out[outside] = fill
    return out


def coarsened(volume: Volume, most_voxels: float = 12e6) -> Volume:
    """A volume in float32, averaged over near cubes of whole voxels, to about `most_voxels`."""
    grid, steps = volume.grid, np.ones(3, int)
    while np.prod(grid.shape // steps, dtype=float) > most_voxels:
        steps[np.argmin(steps * grid.voxel_size)] += 1
    if steps.max() == 1:
        return Volume(volume.data.astype(np.float32, copy=False), grid)
    (x, y, z), (a, b, c) = grid.shape // steps, steps
    means = [
        volume.data[n * a : (n + 1) * a, : y * b, : z * c]
        .reshape(a, y, b, z, c)
        .mean(axis=(0, 2, 4), dtype=np.float32)
        for n in range(x)
    ]
    return Volume(
        np.array(means),
        Grid((int(x), int(y), int(z)), grid.affine @ translation((steps - 1) / 2) @ scaling(steps)),
    )
