"""Measures of how well two images' values agree at scattered points, and their derivatives.

The measures have SPM's names: "mi" is mutual information (Collignon et al. 1995), "nmi" normalised mutual
information (Studholme et al. 1999), "ecc" the entropy correlation coefficient (Maes et al. 1997), and "ncc"
normalised cross-correlation.
"""

import numpy as np

BINS = 32  # along each side of the joint histogram: more would leave the coarsest level's bins nearly empty
_LAST_POSITION = BINS - 1.001  # just short of the last bin, since a value is shared with the bin above it
_HISTOGRAM_SIGMA = 0.7  # bins: smoothing the histogram makes the measure smooth, but blurs the tissues
_LEAST_PROBABILITY = 1e-9  # added to every bin, so that its logarithm is finite


def _smoothing_matrix() -> np.ndarray:
    """Return the matrix (BINS, BINS) that spreads each bin over its neighbours, and loses no count."""
    distances = np.subtract.outer(np.arange(BINS), np.arange(BINS))
    weights = np.exp(-0.5 * (distances / _HISTOGRAM_SIGMA) ** 2)
    return weights / weights.sum(axis=0)


_SMOOTHING = _smoothing_matrix()


def bin_positions(values: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the fractional bin of each of `values`, and a bin's width. The bins span `reference`'s range."""
    width = max(float(np.ptp(reference)), 1e-6) / _LAST_POSITION
    return ((values - reference.min()) / np.float32(width)).clip(0, _LAST_POSITION), width


def correlation(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    """Return Pearson's correlation of two sets of values (N,), and its derivative by each moving value."""
    fixed = fixed - fixed.mean()
    moving = moving - moving.mean()
    fixed_squares = max(float(np.square(fixed).sum()), 1e-12)
    moving_squares = max(float(np.square(moving).sum()), 1e-12)
    norm = np.sqrt(fixed_squares * moving_squares)
    value = float((fixed * moving).sum() / norm)
    return value, fixed / norm - value * moving / moving_squares


def information(counts: np.ndarray, cost: str) -> tuple[float, np.ndarray]:
    """Return the "mi", "nmi" or "ecc" of a joint histogram (BINS, BINS), and its derivative by each count.

    The derivative holds for changes that keep the total count, as when a point moves between bins.
    """
    joint = _SMOOTHING @ counts @ _SMOOTHING.T / counts.sum() + _LEAST_PROBABILITY
    log_joint = np.log(joint)
    log_marginals = np.log(joint.sum(axis=1))[:, None] + np.log(joint.sum(axis=0))
    joint_entropy = -float((joint * log_joint).sum())
    marginal_entropies = -float((joint * log_marginals).sum())
    if cost == "mi":
        value = marginal_entropies - joint_entropy
        by_probability = log_joint - log_marginals
    else:
        value = marginal_entropies / joint_entropy
        by_probability = (log_joint * marginal_entropies / joint_entropy - log_marginals) / joint_entropy
        if cost == "ecc":  # a function of the normalised mutual information
            by_probability = 2 * by_probability / value**2
            value = 2 - 2 / value
    return value, _SMOOTHING.T @ by_probability @ _SMOOTHING / counts.sum()
