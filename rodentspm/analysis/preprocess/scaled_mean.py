"""The mean of scans whose gains differ, and which may each lack some voxels."""

import numpy as np


class ScaledMean:
    """A running mean of scans on one grid, each divided by its own mean within `brain` (X, Y, Z)."""

    def __init__(self, brain: np.ndarray) -> None:
        self._brain = brain
        self._total = np.zeros(brain.shape, np.float32)
        self._count = np.zeros(brain.shape, np.float32)

    def add(self, values: np.ndarray) -> None:
        """Add a scan (X, Y, Z), which is NaN where it is missing."""
        self._total += np.nan_to_num(values / np.nanmean(values[self._brain]))
        self._count += np.isfinite(values)

    def values(self) -> np.ndarray:
        """Return each voxel's mean over the scans that have it, or 0 where none has."""
        return self._total / self._count.clip(1)
