"""Each scan's sums within the atlas's finest labels, from which any region's mean and volume follow."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rodentspm.analysis.results_folder import LABEL_SUMS
from rodentspm.images.grid import Grid
from rodentspm.spaces.atlas import Atlas, atlas_identity, labels_at, right_shares
from rodentspm.support.files import atomic_write

_TOTAL = 2  # the place of the values' sum among the five sums
_VOLUME = 4  # the place of the volume in the animal


class LabelTable(NamedTuple):
    """The sums of all scans, which `analyse` stores so that other regions can be tested later.

    Attributes
    ----------
    labels
        The atlas's labels (L,) that the grid holds.
    sums
        Five sums (scans, 2, 5, L) on the left and on the right: the voxels, the voxels that have a value,
        the values, the voxels that have a Jacobian, and the volume of those in the animal, in mm3.
    atlas
        The identity of the atlas.
    """

    labels: np.ndarray
    sums: np.ndarray
    atlas: str

    def save(self, folder: Path) -> None:
        """Write the table into a results folder."""
        with atomic_write(folder / LABEL_SUMS) as temporary:
            np.savez_compressed(temporary, labels=self.labels, sums=self.sums, atlas=np.array(self.atlas))

    @classmethod
    def load(cls, folder: Path) -> "LabelTable | None":
        """Read the table of a results folder, if it has one."""
        if not (folder / LABEL_SUMS).exists():
            return None
        with np.load(folder / LABEL_SUMS) as saved:
            return cls(saved["labels"], saved["sums"], str(saved["atlas"]))


class LabelSums:
    """Adds up one scan after another within each of the atlas's finest labels, on each side."""

    def __init__(self, atlas: Atlas, grid: Grid) -> None:
        positions = grid.positions()
        labels = labels_at(atlas, positions)
        self._inside = labels > 0
        self._labels, self._label_indices = np.unique(labels[self._inside], return_inverse=True)
        # A voxel on the midline is shared between the sides.
        self._right_share = right_shares(
            atlas, positions[0][self._inside], labels[self._inside], grid.spacing
        )
        self._voxel_volume = grid.voxel_volume
        self._atlas = atlas_identity(atlas)
        self._scans: list[np.ndarray] = []

    def add(self, values: np.ndarray, jacobian: np.ndarray | None) -> None:
        """Add a scan's values (X, Y, Z), and its Jacobian if it has one. NaN is missing in both."""
        values = values[self._inside]
        volumes = (
            np.full(values.shape, np.nan) if jacobian is None else jacobian[self._inside] * self._voxel_volume
        )
        terms = [np.ones(values.shape), np.isfinite(values), values, np.isfinite(volumes), volumes]
        terms = [np.nan_to_num(term, posinf=0, neginf=0) for term in terms]
        sides = []
        for share in (1 - self._right_share, self._right_share):
            sides.append([np.bincount(self._label_indices, term * share) for term in terms])
        self._scans.append(np.array(sides))

    def table(self, factors: np.ndarray, volume_factors: np.ndarray | None = None) -> LabelTable:
        """Return the sums of all scans, with each scan's values and volumes multiplied by its factors."""
        sums = np.array(self._scans)
        sums[:, :, _TOTAL] *= factors[:, None, None]
        if volume_factors is not None:
            sums[:, :, _VOLUME] *= volume_factors[:, None, None]
        return LabelTable(self._labels, sums, self._atlas)
