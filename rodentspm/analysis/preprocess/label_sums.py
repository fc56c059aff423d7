"""Each scan's sums within the atlas's finest labels, from which any region's mean and volume follow."""

from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.analysis.results_folder import LABEL_SUMS
from rodentspm.images.grid import Grid
from rodentspm.spaces.atlas import Atlas, identity_of, labels_at, right_shares
from rodentspm.support.files import atomic_write


class LabelSums:
    """Adds up each scan within each of the atlas's finest labels, on the left and on the right."""

    def __init__(self, atlas: Atlas, grid: Grid) -> None:
        positions = grid.positions()
        labels = labels_at(atlas, positions)
        self._inside, self._voxel_volume = labels > 0, grid.voxel_volume
        self.labels, self._numbers = np.unique(labels[self._inside], return_inverse=True)
        # A voxel on the midline is shared between the sides.
        self._right = right_shares(atlas, positions[0][self._inside], labels[self._inside], grid.spacing)
        self._atlas = identity_of(atlas)
        self._scans: list[np.ndarray] = []

    def add(self, values: np.ndarray, jacobian: np.ndarray | None) -> None:
        """Take a scan's values (X, Y, Z), and its Jacobian if it has one. NaN is missing in both."""
        own = values[self._inside]
        volumes = (
            np.full(own.shape, np.nan) if jacobian is None else jacobian[self._inside] * self._voxel_volume
        )
        parts = [np.ones(own.shape), np.isfinite(own), own, np.isfinite(volumes), volumes]
        self._scans.append(
            np.array(
                [
                    [
                        np.bincount(self._numbers, np.nan_to_num(one, posinf=0, neginf=0) * share)
                        for one in parts
                    ]
                    for share in (1 - self._right, self._right)
                ]
            )
        )

    def table(self, factors: np.ndarray) -> dict[str, np.ndarray]:
        """`labels` (L,), `sums` (scans, side, 5, L): voxels, valued ones, values, scanned ones, mm3."""
        sums = np.array(self._scans)
        sums[:, :, 2] *= factors[:, None, None]
        return {"labels": self.labels, "sums": sums, "atlas": np.array(self._atlas)}


def save_label_sums(folder: Path, table: dict[str, Any]) -> None:
    """Keep what `LabelSums.table` gave, so that any other regions can be tested later."""
    with atomic_write(folder / LABEL_SUMS) as temporary:
        np.savez_compressed(temporary, **table)
