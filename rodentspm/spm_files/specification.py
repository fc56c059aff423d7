"""A model of scans that share one grid, before it is estimated."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.reading import ImageFile
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Frame
from rodentspm.spaces.masks import mask_in_frame
from rodentspm.stats.design.matrix import Design
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log


@dataclass(frozen=True, eq=False)
class Specification:
    """The design, its scans, and how they are scaled and masked.

    For each scan, `levels` has its level of each factor, `factors` what it is multiplied by, and `floors`
    what a voxel must then exceed. `full_factorial` lists (name, number of levels) where the standard
    contrasts are wanted.
    """

    title: str
    design: Design
    files: Sequence[ImageFile]
    levels: np.ndarray
    globals: np.ndarray | None
    factors: np.ndarray
    floors: np.ndarray
    zero_is_missing: bool = True
    masks: Sequence[ImageFile] = ()
    full_factorial: Sequence[tuple[str, int]] = ()

    @contextmanager
    def stored_scans(self, frame: Frame, folder: Path) -> Iterator[tuple[ScanStore, np.ndarray]]:
        """The scans in a temporary file in `folder`, and the voxels that can be analysed."""
        grid = self.files[0].grid.scaled(1 / frame.scale)
        wanted = np.ones(grid.shape, bool)
        for file in self.masks:
            wanted &= resample(mask_in_frame(file, frame, grid), grid, "nearest").data
            if not wanted.any():
                raise InputError(
                    f"The mask {file.label} leaves no voxel of the scans. Check that it lies in their space, "
                    "with the same header scale."
                )
        passing = []
        with ScanStore(grid, wanted, folder) as store:
            for file, factor, floor in zip(self.files, self.factors, self.floors, strict=True):
                values = file.values()
                if self.zero_is_missing and file.is_integer:  # integers cannot hold NaN
                    values[values == 0] = np.nan
                passing.append(np.count_nonzero(wanted & (values > floor / factor)))
                store.add(values)
            mask, worst = store.usable(self.factors, self.floors), int(np.argmin(passing))
            blame = f"{self.files[worst].label} has the fewest voxels above its threshold, {passing[worst]:,}"
            if not mask.any():
                raise InputError(
                    f"No voxel passes the masks and thresholds in all scans, and varies. {blame}. "
                    "Check that scan, and the threshold."
                )
            if passing[worst] < np.median(passing) / 2:
                log.warning("%s, under half of the usual number. That shrinks the analysis for all.", blame)
            yield store, mask
