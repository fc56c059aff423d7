"""Measuring how much other rules of estimation change a statistic, where a reader would see the change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rodentspm.stats.design.matrix import Contrast
from rodentspm.stats.inference.table import REPORTED_FWE, Threshold, tabulate
from rodentspm.stats.model.glm import FittedModel, StatisticMap

_CLUSTER_FORMING = Threshold(0.001)  # uncorrected p: SPM's default


class Change(NamedTuple):
    """How one contrast's statistic differs between two fits.

    Attributes
    ----------
    share
        The size of the change. For F it is that of the root, which is on the scale of t.
    contrast
        The contrast that was tested.
    peak
        The statistic in each fit at the peak where the change was measured, or None for the median voxel.
    """

    share: float
    contrast: Contrast
    peak: tuple[float, float] | None = None

    def __str__(self) -> str:
        name = self.contrast.name
        symbol = "t" if self.contrast.stat == "T" else "F"
        if self.peak:
            own, other = self.peak
            return f"a peak of '{name}' would have {symbol} = {other:.2f} in place of {own:.2f}"
        share = self.share if symbol == "t" else (1 + self.share) ** 2 - 1
        return f"{symbol} of '{name}' would differ by over {share:.1%} in half of the voxels"


def largest_change(model: FittedModel, other: FittedModel, contrasts: Sequence[Contrast]) -> Change | None:
    """Compare two fits of the same scans, and return the largest change, or None with no contrasts.

    It is measured at the median voxel, and at the top of each cluster that is significant in either fit. Some
    voxel always has a tiny variance by chance, so the largest change anywhere would be large in any study.
    """
    changes = [
        change for contrast in contrasts for change in _changes(model.test(contrast), other.test(contrast))
    ]
    return max(changes, key=lambda change: change.share, default=None)


def _changes(own: StatisticMap, other: StatisticMap) -> list[Change]:
    """Measure one contrast's change at the median voxel, and at each significant peak."""
    ratios = np.divide(other.values, own.values, out=np.ones_like(own.values), where=own.values != 0)
    shares = np.abs((ratios if own.field.stat == "T" else np.sqrt(ratios)) - 1)
    changes = [Change(float(np.median(shares[own.mask])), own.contrast)]
    for voxel in [*_significant_peaks(own), *_significant_peaks(other)]:
        peak = (float(own.values[voxel]), float(other.values[voxel]))
        changes.append(Change(float(shares[voxel]), own.contrast, peak))
    return changes


def _significant_peaks(statistic: StatisticMap) -> list[tuple[int, ...]]:
    """List the highest voxel of each cluster that passes the family-wise error, by its size or its height."""
    table = tabulate(statistic, _CLUSTER_FORMING)
    rows = table.rows
    passes = (rows.cluster_p_fwe < REPORTED_FWE) | (rows.peak_p_fwe < REPORTED_FWE)
    is_listed = (passes & rows.cluster_k.notna()).to_numpy(bool)
    return [tuple(voxel) for voxel in np.transpose(table.peak_voxels)[is_listed]]
