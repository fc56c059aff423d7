"""The errors' covariance by restricted maximum likelihood (Friston et al. 2002, NeuroImage 16:484).

The covariance V is a sum of known `components` Q_i with unknown `weights`, the paper's hyperparameters
lambda_i. They are estimated once, from voxels that are pooled, and then hold for every voxel.
"""

import numpy as np
from scipy import special

from rodentspm.stats.design.matrix import Design, rank, residual_former
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_POOLING_P = 0.05  # uncorrected: voxels whose effects of interest pass this are pooled, as in SPM for PET
_EXACT_FIT = 1e-24  # of the explained squares: a voxel with a smaller ResMS holds only rounding
_SMALLEST_EIGENVALUE = 1e-8  # of the largest: a covariance with a smaller one cannot safely be inverted
_BETWEEN_BLOCK_VARIANCE = 100.0  # far above the pooled residuals' variance of 1; see `estimate_covariance`
_MOST_ITERATIONS = 256  # of Fisher scoring; only a fit that has no maximum should need them all
_UNDETERMINED = 1e-12  # relative: no step is taken in a direction with less information than this
_SETTLED_STEP = 1e-10  # of the largest weight: a smaller step ends the iterations
_CONVERGED_GAIN = 1e-6  # the fit is at a maximum if its last full step promised a smaller gain in likelihood


def estimate_covariance(
    store: ScanStore, mask: np.ndarray, factors: np.ndarray | None, design: Design
) -> np.ndarray:
    """Estimate the errors' covariance (scans, scans), which the voxels of `mask` share up to a factor.

    The scans are multiplied by their `factors` first. The result is scaled to a mean variance of 1.
    """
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
        between_blocks = np.eye(store.count) - residual_former(design.matrix[:, design.nuisance])
        covariance, converged = fit_components(
            pooled, design.matrix, design.components, fixed=_BETWEEN_BLOCK_VARIANCE * between_blocks
        )
    if not converged:
        log.warning(
            "The variances and covariances could not be estimated: the design has too many for its scans. "
            "Do not trust the p-values. Assume equal variance or independence for some factor."
        )
    return covariance * store.count / np.trace(covariance)


def fit_components(
    pooled: np.ndarray, matrix: np.ndarray, components: tuple[np.ndarray, ...], fixed: np.ndarray | float = 0
) -> tuple[np.ndarray, bool]:
    """Find the covariance that best explains `pooled`, the voxels' mean of y y', by Fisher scoring.

    The covariance is `fixed` plus a weighted sum of the `components`, and `matrix` is the design matrix.
    Returns the covariance (scans, scans), and whether the likelihood reached a maximum.
    """
    # With unit norms, what the data leave open stays as near to independence as it can.
    norms = np.linalg.norm(components, axis=(1, 2))
    unit_components = np.array(components, float) / norms[:, None, None]

    def covariance_with(weights: np.ndarray) -> np.ndarray:
        return fixed + np.tensordot(weights, unit_components, 1)

    # The start has unit variances and no covariances.
    is_variance = [np.diag(component).any() for component in unit_components]
    weights = norms * is_variance
    for _ in range(_MOST_ITERATIONS):
        gradient, information = _score(covariance_with(weights), unit_components, pooled, matrix)
        step = np.linalg.lstsq(information, gradient, rcond=_UNDETERMINED)[0]
        promised_gain = gradient @ step
        while not _is_positive_definite(covariance_with(weights + step)):
            step /= 2
        weights += step
        if np.abs(step).max() < _SETTLED_STEP * np.abs(weights).max():
            break
    return covariance_with(weights), bool(promised_gain < _CONVERGED_GAIN)


def whitening_matrix(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric inverse square root of a covariance, which makes the errors independent."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T


def _score(
    covariance: np.ndarray, components: np.ndarray, pooled: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return twice the gradient of the restricted log-likelihood in the weights, and twice the information.

    `projector` is P = inv(V) - inv(V) X inv(X' inv(V) X) X' inv(V), in a form that allows X any rank. With S
    for `pooled`, the gradient is tr(P Q_i (P S - I)), and the information is tr(P Q_i P Q_j).
    """
    precision = np.linalg.inv(covariance)
    root = np.linalg.cholesky((precision + precision.T) / 2)
    projector = root @ residual_former(root.T @ matrix) @ root.T
    projected = projector @ components
    gradient = np.einsum("aij,ji->a", projected, projector @ pooled - np.eye(len(pooled)))
    information = np.einsum("aij,bji->ab", projected, projected)
    return gradient, information


def _is_positive_definite(covariance: np.ndarray) -> bool:
    eigenvalues = np.linalg.eigvalsh(covariance)
    return bool(eigenvalues[0] > _SMALLEST_EIGENVALUE * eigenvalues[-1] > 0)


def _pooled_covariance(
    store: ScanStore, mask: np.ndarray, factors: np.ndarray | None, design: Design, p: float
) -> np.ndarray | None:
    """Average e e' / ResMS, for the residuals e, over the voxels whose effects of interest pass `p`.

    Returns a matrix (scans, scans), or None if no voxel passes.
    """
    nuisance = design.matrix[:, design.nuisance]
    to_residuals = residual_former(design.matrix)
    to_effects = residual_former(nuisance) - to_residuals
    effect_df = rank(design.matrix) - rank(nuisance)
    critical_ratio = special.fdtri(effect_df, design.error_df, 1 - p) * effect_df if effect_df else 0

    total = np.zeros((store.count, store.count))
    voxel_count = 0
    for slab in store.slabs(mask, factors):
        residuals = to_residuals @ slab.owned_values
        mean_square = np.square(residuals).sum(axis=0) / design.error_df
        explained = np.square(to_effects @ slab.owned_values).sum(axis=0)
        passes = (explained >= critical_ratio * mean_square) & (mean_square > _EXACT_FIT * explained)
        # ReML sees only the residuals, and pooling those spares it the rounding of large means.
        standardised = residuals[:, passes] / np.sqrt(mean_square[passes])
        total += standardised @ standardised.T
        voxel_count += int(passes.sum())
    return total / voxel_count if voxel_count else None
