"""The errors' covariance by restricted maximum likelihood (Friston et al. 2002, NeuroImage 16:484)."""

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import Design, rank, residual_former
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_POOLING_P = 0.05
_SMALLEST_EIGENVALUE = 1e-8
_LIFT = 100.0


def estimate_covariance(
    store: ScanStore, mask: np.ndarray, factors: np.ndarray | None, design: Design
) -> np.ndarray:
    """The covariance (scans, scans) that all voxels share up to a factor, with a trace of `scans`."""
    if not design.components:
        return np.eye(store.count)
    pooled = _pooled_covariance(store, mask, factors, design, _POOLING_P)
    if pooled is None:
        log.warning("No voxel shows any effect, so the variances are estimated from all voxels.")
        pooled = _pooled_covariance(store, mask, factors, design, 1.0)
    if pooled is None:
        raise InputError("The design fits every voxel exactly, so there is no error to test against.")
    covariance, converged = fit_components(pooled, design.matrix, design.components)
    if not converged and design.nuisance:
        # Variance between blocks changes no test within them, but can make the optimum a valid covariance.
        between = np.eye(store.count) - residual_former(design.matrix[:, design.nuisance])
        covariance, converged = fit_components(pooled, design.matrix, design.components, _LIFT * between)
    if not converged:
        log.warning(
            "The variances and covariances could not be estimated: the design has too many for its scans. "
            "Do not trust the p-values. Assume equal variance or independence for some factor."
        )
    return covariance * store.count / np.trace(covariance)


def fit_components(
    pooled: np.ndarray, matrix: np.ndarray, components: tuple[np.ndarray, ...], fixed: np.ndarray | float = 0
) -> tuple[np.ndarray, bool]:
    """`fixed` plus the weighted sum of `components` that best explains `pooled`, the mean of y y'.

    It is found by Fisher scoring. Also says whether that reached a maximum.
    """
    # With unit norms, what the data leave open stays as near to independence as it can.
    norms = np.linalg.norm(components, axis=(1, 2))
    basis = np.array(components, float) / norms[:, None, None]
    weights = norms * [np.diag(component).any() for component in basis]
    for _ in range(256):
        precision = np.linalg.inv(fixed + np.tensordot(weights, basis, 1))
        root = np.linalg.cholesky((precision + precision.T) / 2)
        projector = root @ residual_former(root.T @ matrix) @ root.T
        projected = projector @ basis
        information = np.einsum("aij,bji->ab", projected, projected)
        slope = np.einsum("aij,ji->a", projected, projector @ pooled - np.eye(len(pooled)))
        step = np.linalg.lstsq(information, slope, rcond=1e-12)[0]
        gain = slope @ step
        while not _is_positive(fixed + np.tensordot(weights + step, basis, 1)):
            step /= 2
        weights += step
        if np.abs(step).max() < 1e-10 * np.abs(weights).max():
            break
    return fixed + np.tensordot(weights, basis, 1), bool(gain < 1e-6)


def whitening_matrix(covariance: np.ndarray) -> np.ndarray:
    """The symmetric inverse square root."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors / np.sqrt(values)) @ vectors.T


def _is_positive(covariance: np.ndarray) -> bool:
    values = np.linalg.eigvalsh(covariance)
    return bool(values[0] > _SMALLEST_EIGENVALUE * values[-1] > 0)


def _pooled_covariance(
    store: ScanStore, mask: np.ndarray, factors: np.ndarray | None, design: Design, p: float
) -> np.ndarray | None:
    """The mean of e e' / ResMS over the voxels whose effects of interest pass `p`, if there are any."""
    nuisance = design.matrix[:, design.nuisance]
    full, reduced = residual_former(design.matrix), residual_former(nuisance)
    effect_df = rank(design.matrix) - rank(nuisance)
    critical = special.fdtri(effect_df, design.error_df, 1 - p) * effect_df if effect_df else 0
    total, count = np.zeros((store.count, store.count)), 0
    for _, values, owned in store.slabs(mask, factors):
        residuals = full @ values[:, :owned]
        mean_square = np.square(residuals).sum(axis=0) / design.error_df
        explained = np.square((reduced - full) @ values[:, :owned]).sum(axis=0)
        chosen = (explained >= critical * mean_square) & (mean_square > 1e-24 * explained)
        # ReML sees only the residuals, and pooling those spares it the rounding of large means.
        standardised = residuals[:, chosen] / np.sqrt(mean_square[chosen])
        total += standardised @ standardised.T
        count += int(chosen.sum())
    return total / count if count else None
