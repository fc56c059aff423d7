"""The false discovery rate (Benjamini and Hochberg 1995)."""

import numpy as np


def q_values(p_values: np.ndarray) -> np.ndarray:
    """For each test, the smallest false discovery rate at which it is called."""
    order = np.argsort(p_values, kind="stable")
    stepped = p_values[order] * order.size / np.arange(1, order.size + 1)
    q = np.empty(order.size)
    q[order] = np.minimum.accumulate(stepped[::-1])[::-1].clip(max=1)
    return q


def q_among(p_values: np.ndarray, family: np.ndarray) -> np.ndarray:
    """For each p-value, the q-value of the next test of `family` that is no more significant, else 1."""
    ordered = np.sort(family)
    return np.r_[q_values(ordered), 1.0][np.searchsorted(ordered, p_values * (1 - 1e-12))]
