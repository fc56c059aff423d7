"""The one resampler, which every caller goes through."""

from typing import Literal

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear, sample_nearest
from rodentspm.support.errors import require_choice

Interpolation = Literal["linear", "nearest"]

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


def blur_to(volume: Volume, resolution: float) -> Volume:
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
    require_choice("interpolation", interpolation, ("linear", "nearest"))
    if interpolation == "nearest":
        return sample_nearest(values, shape, *mapping, fill=fill or 0)
    if np.isfinite(values).all():
        return sample_linear(values, shape, *mapping, fill=fill)
    # Missing voxels neither spread nor dim their neighbours.
    outside = None if fill is None else np.nan
    total, weight = sample_linear(split_missing(values), shape, *mapping, fill=outside)
    out = join_missing(total, weight, weight >= 0.5)
    out[np.isnan(weight)] = fill
    return out
