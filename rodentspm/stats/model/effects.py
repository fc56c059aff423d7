"""How large a contrast's effect is: as a difference, and in percent."""

from dataclasses import dataclass

import numpy as np

from rodentspm.stats.design.matrix import Contrast, Design, pseudo_inverse
from rodentspm.stats.model.glm import FittedModel

_CLEARLY_POSITIVE = 2.0  # a baseline under this many residual deviations is no basis for a percentage


@dataclass(frozen=True, eq=False)
class EffectSize:
    """`weights` (columns,) give the effect, and `baseline` (scans,) marks what a percentage refers to.

    For a difference of groups these are the mean of the plus side less that of the minus side, and the minus
    side. Otherwise they are the contrast's own weights, such as a slope's, and all scans.
    """

    weights: np.ndarray
    baseline: np.ndarray
    is_difference: bool

    @classmethod
    def of(cls, design: Design, contrast: Contrast) -> "EffectSize | None":
        """None for an F contrast, which has no one size."""
        if contrast.stat != "T":
            return None
        weights = design.contrast_rows(contrast)[0]
        code, per_scan = design.matrix @ weights, weights @ pseudo_inverse(design.matrix)
        plus, minus = code > 1e-9, code < -1e-9
        of_groups = all(len(np.unique(column)) <= 2 for column in design.matrix.T[weights != 0])
        if of_groups and plus.any() and minus.any() and abs(per_scan.sum()) < 1e-9 < per_scan[plus].sum():
            return cls(weights / per_scan[plus].sum(), minus, True)
        return cls(weights, np.ones(len(code), bool), False)


def percent_of(effect: np.ndarray, baseline: np.ndarray, spread: np.ndarray, logarithms: bool) -> np.ndarray:
    """An effect over its baseline. NaN where that is not clearly positive, given the residual `spread`."""
    if logarithms:
        return 100 * np.expm1(effect)
    return 100 * effect / np.where(baseline > _CLEARLY_POSITIVE * spread, baseline, np.nan)


def cluster_effects(
    model: FittedModel, contrast: Contrast, labels: np.ndarray, logarithms: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The mean effect in each cluster of `labels` (X, Y, Z), and the same in percent."""
    sizing, numbers = EffectSize.of(model.design, contrast), labels[model.mask]
    if sizing is None or not labels.any():
        return np.full(labels.max(), np.nan), np.full(labels.max(), np.nan)
    betas = np.array([cluster_means(beta, numbers) for beta in model.betas])
    reference, effect = model.design.matrix[sizing.baseline].mean(axis=0), sizing.weights @ betas
    # Images that take both signs, such as contrast images, have no level to refer to.
    signed = np.mean(reference.astype(np.float32) @ model.betas < 0) > 0.05
    of_the_mean = abs((sizing.weights @ pseudo_inverse(model.design.matrix)).sum()) > 1e-9
    spread = np.inf if signed or of_the_mean else np.sqrt(cluster_means(model.mean_square, numbers))
    return effect, percent_of(effect, reference @ betas, np.asarray(spread), logarithms)


def cluster_means(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The mean of `values` (N,) in each cluster, which `numbers` (N,) count from 1."""
    inside = np.flatnonzero(numbers)
    return (np.bincount(numbers[inside], values[inside]) / np.bincount(numbers[inside]).clip(1))[1:]
