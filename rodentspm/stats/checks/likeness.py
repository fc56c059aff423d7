"""Finding scans that share their fine detail, as two scans of one animal do."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from rodentspm.stats.checks.sample import without_levels
from rodentspm.stats.design.matrix import rank, residual_former

_ALIKE = 0.6  # correlation: different real mice reach 0.2, and 0.4 if their groups are not modelled
_LARGEST_SET = 0.3  # of the scans: more that are alike share a strain or a protocol, and are not one animal
_FEWEST_VOXELS = 1000  # with fewer, smooth noise can correlate so well by chance
_FEWEST_DF = 4  # error degrees of freedom: with fewer, the design alone ties the residuals together
_ROUNDING = 1e-6  # a scan with a smaller share of its variance left is fitted exactly


def can_find_alike(detail: np.ndarray, matrix: np.ndarray) -> bool:
    """Say whether there are enough scans, and enough voxels of `detail` (scans, voxels), to compare."""
    return detail.shape[1] >= _FEWEST_VOXELS and len(matrix) - rank(matrix) >= _FEWEST_DF


def find_alike(detail: np.ndarray, matrix: np.ndarray, blocks: np.ndarray) -> list[np.ndarray]:
    """List the sets of scans whose `detail` correlates strongly, beyond what the design `matrix` explains.

    Scans that have the same label in `blocks` are known to be linked, and do not count.
    """
    to_residuals = residual_former(matrix)
    residuals = to_residuals @ without_levels(detail)
    # Every voxel counts alike, so that one shared artefact is not taken for one animal.
    lengths = np.linalg.norm(residuals, axis=0)
    standardised = residuals[:, lengths > 0] / lengths[lengths > 0]
    is_free = np.diag(to_residuals) > _ROUNDING
    observed = _correlations(standardised @ standardised.T)
    expected = _correlations(to_residuals).clip(0)
    is_alike = (observed - expected > _ALIKE * (1 - expected) + _ROUNDING) & np.outer(is_free, is_free)
    count, labels = connected_components(is_alike & np.not_equal.outer(blocks, blocks))
    sets = [np.flatnonzero(labels == label) for label in range(count)]
    return [scans for scans in sets if 1 < len(scans) <= max(2, _LARGEST_SET * len(matrix))]


def _correlations(covariance: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.diag(covariance).clip(_ROUNDING))
    return covariance / np.outer(deviations, deviations)
