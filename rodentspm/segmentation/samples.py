"""The voxels to which the unified model is fitted: every few voxels of a scan, in and around the brain."""

from collections.abc import Sequence

import numpy as np

from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.models.penalty import fast_shape
from rodentspm.segmentation.priors import Priors

_MARGIN = 0.15  # brain sizes around the brain, 1.2 mm in a mouse: the skull, but little of the rest
_EXTENT_INTERVAL = 7  # every so many voxels of the brain are enough to find its extent
_SHORTEST_AXIS = 4  # voxels, so that even a thin slab has room for a smooth warp


class Samples:
    """The sampled voxels of `channels`, about `distance` mm apart, under the `matrix` from priors to scan.

    `empty` marks what brain extraction removed: it has no intensity, but is known not to be brain.

    Attributes
    ----------
    grid
        The grid of the samples, which has the scan's axes.
    measured
        The flat indices (N,) of the voxels near the brain that have a value in every channel.
    used
        The flat indices of the measured voxels, followed by those of the empty voxels near the brain.
    values
        The channels' values (channels, N) at the measured voxels.
    """

    def __init__(
        self,
        channels: Sequence[Volume],
        empty: np.ndarray | None,
        priors: Priors,
        matrix: np.ndarray,
        distance: float,
    ) -> None:
        scan_grid = channels[0].grid
        self.grid, near_brain = _sampling_grid(scan_grid, priors, matrix, distance)
        values = np.array([resample(channel, self.grid, "nearest", fill=np.nan).data for channel in channels])
        if empty is None:
            is_empty = np.zeros_like(near_brain)
        else:
            is_empty = near_brain & resample(Volume(empty, scan_grid), self.grid, "nearest").data
        self.measured = np.flatnonzero(near_brain & ~is_empty & np.isfinite(values).all(axis=0))
        self.used = np.r_[self.measured, np.flatnonzero(is_empty)]
        self.values = values.reshape(len(values), -1)[:, self.measured]

    def on_grid(self, rows: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        """Scatter `rows` (rows, voxels) to the flat indices `voxels` of images (rows, X, Y, Z) of zeros."""
        images = np.zeros((len(rows), int(np.prod(self.grid.shape))), np.float32)
        images[:, voxels] = rows
        return images.reshape(-1, *self.grid.shape)


def _sampling_grid(
    scan: Grid, priors: Priors, matrix: np.ndarray, distance: float
) -> tuple[Grid, np.ndarray]:
    """Return a grid of every few voxels of the scan around the brain, and a mask of those near the brain."""
    from scipy import ndimage

    brain = np.exp(priors.logs_at(priors.grid.shape)[: priors.brain_classes]).sum(axis=0) > 0.5
    to_scan_voxels = scan.to_voxels @ matrix @ priors.grid.affine
    brain_voxels = transform_points(to_scan_voxels, np.argwhere(brain)[::_EXTENT_INTERVAL])
    margin = _MARGIN * priors.size
    margin_voxels = margin / scan.voxel_size
    # Beyond a slab's face the grid goes on a little, since the warp wraps around.
    first = np.floor(np.maximum(brain_voxels.min(axis=0), 0) - margin_voxels)
    last = np.minimum(brain_voxels.max(axis=0), np.array(scan.shape) - 1) + margin_voxels
    step = np.rint(distance / scan.voxel_size).clip(1).astype(int)
    shape = fast_shape(np.maximum((last - first) // step + 1, _SHORTEST_AXIS))
    grid = Grid(shape, scan.affine @ translation(first) @ scaling(step))

    inside = resample(Volume(brain, priors.grid).moved(matrix), grid, "nearest").data
    return grid, ndimage.distance_transform_edt(~inside, grid.voxel_size) < margin
