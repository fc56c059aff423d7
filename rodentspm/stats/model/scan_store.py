"""Every scan's masked voxels in one temporary file, read back in slabs."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from rodentspm.images.grid import Grid

SLAB_VALUES = 2**21


class Slab(NamedTuple):
    """Some planes of the first axis: `values` (scans, N) at the flat indices `voxels` (N,).

    The first `owned` voxels are this slab's; the rest are the next plane's, lent for gradients.
    """

    voxels: np.ndarray
    values: np.ndarray
    owned: int


class ScanStore:
    """Takes scans one at a time, so that memory never holds them all, and reads each file only once.

    Only the voxels in `mask` are kept. The file lies in `folder`, since the system's temporary
    folder may itself be memory.
    """

    def __init__(self, grid: Grid, mask: np.ndarray, folder: Path | None = None) -> None:
        self.grid, self.count = grid, 0
        self._mask, self._voxels = mask, np.flatnonzero(mask)
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - closed by __exit__

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, values: np.ndarray) -> None:
        """Append a scan (X, Y, Z), with NaN where it is missing."""
        self._file.seek(4 * self.count * self._voxels.size)
        self._file.write(values[self._mask].astype(np.float32, copy=False).data)
        self.count += 1

    def slabs(self, mask: np.ndarray, factors: np.ndarray | None = None) -> Iterator[Slab]:
        """The voxels that are also in `mask`, in float64, each scan multiplied by its factor."""
        planes, plane_size = self.grid.shape[0], int(np.prod(self.grid.shape[1:]))
        starts = np.searchsorted(self._voxels, np.arange(planes + 2) * plane_size)
        step = max(1, SLAB_VALUES // max(1, self.count * int(np.diff(starts).max())))
        for first in range(0, planes, step):
            last = min(first + step, planes)
            start, own_end, end = starts[[first, last, last + 1]]
            wanted = mask.ravel()[self._voxels[start:end]]
            owned = int(wanted[: own_end - start].sum())
            if owned:
                values = self._read(start, end).compress(wanted, axis=1).astype(float)
                if factors is not None:
                    values *= factors[:, None]
                yield Slab(self._voxels[start:end][wanted], values, owned)

    def rows(self, mask: np.ndarray, factors: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Each scan's values at the voxels that are also in `mask`, multiplied by its factor."""
        wanted, row = mask.ravel()[self._voxels], np.empty(self._voxels.size, np.float32)
        for scan in range(self.count):
            self._file.seek(4 * scan * row.size)
            self._file.readinto(row.data)
            yield row[wanted] if factors is None else (row[wanted] * factors[scan]).astype(np.float32)

    def usable(self, factors: np.ndarray | None = None, floors: np.ndarray | float = -np.inf) -> np.ndarray:
        """SPM's analysis mask: voxels that, once scaled, are finite and above each scan's floor, and vary."""
        mask = np.zeros(self.grid.shape, bool)
        for voxels, values, _ in self.slabs(self._mask, factors):
            sound = (np.isfinite(values) & (values > np.reshape(floors, (-1, 1)))).all(axis=0)
            mask.ravel()[voxels] = sound & (values != values[0]).any(axis=0)
        return mask

    def _read(self, start: int, end: int) -> np.ndarray:
        rows = np.empty((self.count, end - start), np.float32)
        for scan, row in enumerate(rows):
            self._file.seek(4 * (scan * self._voxels.size + start))
            self._file.readinto(row.data)
        return rows
