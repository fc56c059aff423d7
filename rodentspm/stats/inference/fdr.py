"""The false discovery rate (Benjamini and Hochberg 1995)."""

import numpy as np

_ROUNDING = 1e-12  # relative: a p-value that was computed twice must still find itself in its family


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Return for each p-value the smallest false discovery rate at which its test is called significant."""
    order = np.argsort(p_values, kind="stable")
    ranks = np.arange(1, order.size + 1)
    adjusted = p_values[order] * order.size / ranks
    # A test is also called whenever a less significant one is.
    least_from_here = np.minimum.accumulate(adjusted[::-1])[::-1]
    q = np.empty(order.size)
    q[order] = least_from_here.clip(max=1)
    return q


def q_among(p_values: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Look up q-values for `p_values` in a `family` of p-values, over which the FDR is controlled.

    Each gets the q-value of the next test of the family that is no more significant, or 1 if there is none.
    """
    sorted_family = np.sort(family)
    family_q = np.r_[q_values(sorted_family), 1.0]
    return family_q[np.searchsorted(sorted_family, p_values * (1 - _ROUNDING))]
