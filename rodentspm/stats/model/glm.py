"""The general linear model at every voxel (Friston et al. 1995, Human Brain Mapping 2:189)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.stats.design.matrix import Contrast, Design, pseudo_inverse, rank, residual_former
from rodentspm.stats.inference.random_fields import RandomField
from rodentspm.stats.model.reml import estimate_covariance, whitening_matrix
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.stats.model.smoothness import Smoothness, SmoothnessEstimator
from rodentspm.support.errors import InputError

# SPM adds this share of the largest ResMS to every voxel's, so that flat voxels give no huge statistic.
VARIANCE_OFFSET = 1e-3
_RESIDUALS_PER_PASS = 16


@dataclass(frozen=True, eq=False)
class StatisticMap:
    """A t or F map (X, Y, Z), 0 outside `mask`, and its `effect`: SPM's con or ess image."""

    contrast: Contrast
    values: np.ndarray
    effect: np.ndarray
    field: RandomField
    mask: np.ndarray
    grid: Grid
    conjoined: bool = False

    def above(self, height: float) -> np.ndarray:
        """The voxels that exceed `height`."""
        return self.mask & (self.values > np.float64(height))


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`betas` (columns, N) and `mean_square` (N,) at the N voxels of `mask`, on a grid in true mm.

    Like SPM's ResMS image, `mean_square` includes the small offset that steadies flat voxels.
    `covariance` (scans, scans) is the errors'. `estimator` (columns, scans) gives the betas' errors
    from independent ones of unit variance.
    """

    design: Design
    grid: Grid
    mask: np.ndarray
    covariance: np.ndarray
    estimator: np.ndarray
    betas: np.ndarray
    mean_square: np.ndarray
    smoothness: Smoothness

    def unmask(self, values: np.ndarray, outside: float = np.nan, dtype: type = np.float32) -> np.ndarray:
        """Lay values (N,) out on the grid."""
        volume: np.ndarray = np.full(self.grid.shape, outside, dtype)
        volume[self.mask] = values
        return volume

    def test(self, contrast: Contrast) -> StatisticMap:
        """The t or F map of a contrast."""
        rows = self.design.contrast_rows(contrast)
        # Each row of `spread` gives one contrast's estimate from the whitened scans.
        spread = rows @ self.estimator
        estimates = np.zeros((len(rows), self.betas.shape[1]))
        for row, column in np.argwhere(rows):  # a matrix product would copy every beta in float64
            estimates[row] += rows[row, column] * self.betas[column]
        effect_df = rank(spread.T)
        if contrast.stat == "T":
            effect = estimates[0]
            values = effect / np.sqrt(self.mean_square * np.square(spread).sum())
        else:
            independent = np.linalg.qr(spread.T)[0].T @ pseudo_inverse(spread)
            effect = np.square(independent @ estimates).sum(axis=0)
            values = effect / effect_df / self.mean_square
        df = (float(effect_df), float(self.design.error_df))
        smoothness = self.smoothness
        field = RandomField(
            contrast.stat, df, smoothness.resels, int(self.mask.sum()), 1 / smoothness.fwhm.prod()
        )
        return StatisticMap(
            contrast, self.unmask(values, 0), self.unmask(effect), field, self.mask, self.grid
        )


def fit_model(
    store: ScanStore, design: Design, mask: np.ndarray, factors: np.ndarray | None = None
) -> FittedModel:
    """Fit `design` to the stored scans, each times its factor, within `mask` (see `ScanStore.usable`)."""
    if len(design.matrix) != store.count:
        raise InputError(f"The design has {len(design.matrix)} rows for {store.count} scans.")
    estimator = SmoothnessEstimator(mask, store.count, design.error_df)
    covariance = estimate_covariance(store, mask, factors, design)
    whitening = whitening_matrix(covariance)
    matrix = whitening @ design.matrix
    inverse = pseudo_inverse(matrix)

    betas, mean_square = np.empty((matrix.shape[1], mask.sum()), np.float32), np.empty(mask.sum())
    done = 0
    for slab in store.slabs(mask, factors):
        residuals = whitening @ slab.values if design.components else slab.values
        estimates = inverse @ residuals
        residuals -= matrix @ estimates
        variance = np.einsum("sn,sn->n", residuals, residuals) / design.error_df
        estimator.add(slab, residuals, variance)
        betas[:, done : done + slab.owned] = estimates[:, : slab.owned]
        mean_square[done : done + slab.owned] = variance[: slab.owned]
        done += slab.owned
    mean_square += VARIANCE_OFFSET * mean_square.max()
    return FittedModel(design, store.grid, mask, covariance, inverse, betas, mean_square, estimator.result())


def residual_images(store: ScanStore, model: FittedModel, factors: np.ndarray) -> Iterator[np.ndarray]:
    """Each scan's whitened residuals (X, Y, Z), NaN outside the mask."""
    whitening = whitening_matrix(model.covariance)
    former = residual_former(whitening @ model.design.matrix) @ whitening
    for first in range(0, len(former), _RESIDUALS_PER_PASS):
        rows = former[first : first + _RESIDUALS_PER_PASS]
        parts = [rows @ values[:, :owned] for _, values, owned in store.slabs(model.mask, factors)]
        yield from (model.unmask(residuals) for residuals in np.hstack(parts))
