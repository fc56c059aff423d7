"""Finding the parts that an extracted brain lacks, such as bulbs or a cerebellum that a dissection lost.

A warp would stretch the rest of the brain over such a gap. An affine does not, so the gap is found after the
affine: it is template brain that lies far from all of the scan's. The gap is then treated as not scanned.
"""

from dataclasses import replace

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import box_mean
from rodentspm.registration.brain import Brain
from rodentspm.registration.field import PositionField
from rodentspm.spaces.atlas import atlas_of_space, chosen_regions, major_divisions
from rodentspm.spaces.template_set import TemplateSet

_DIVISIONS = 26  # voxels to a brain size: enough for a part as large as one bulb
_DEEP_IN_GAP = 0.09  # brain sizes from the scan's brain, 0.7 mm in a mouse: more than atrophy leaves
# Of the brain. In sound and in atrophic mice, under 0.3% lies so deep in a gap; with one bulb lost, over 1%.
_SMALLEST_GAP = 0.006
_GAP_REACH = 1.7  # times that depth: so far from its deep part, what the scan lacks still belongs to a gap
_NOTHING = 1e-5  # a mean of a mask that is 0 but for rounding
_PADDING = 0.09  # brain sizes of background around a filled gap, so that its outline is an edge


def find_gaps(expected: np.ndarray, present: np.ndarray, grid: Grid, brain_size: float) -> np.ndarray:
    """Mark the large parts of the mask `expected` that the mask `present` lacks. Both lie on `grid`.

    A thin layer, which is only a difference in shape, does not count. `brain_size` is in mm.
    """
    lacking = expected & ~present
    least_voxels = _SMALLEST_GAP * brain_size**3 / grid.voxel_volume
    depth = _DEEP_IN_GAP * brain_size
    # A cube within that depth rules out a sound brain, for far less than importing scipy's filters costs.
    half_side = int(depth / np.linalg.norm(grid.voxel_size))
    if np.count_nonzero(lacking & (box_mean(present, half_side) < _NOTHING)) < least_voxels:
        return np.zeros_like(lacking)
    deep = lacking & (scipy.ndimage.distance_transform_edt(~present, grid.voxel_size) > depth)
    parts, _ = scipy.ndimage.label(deep)
    deep &= (np.bincount(parts.ravel()) >= least_voxels)[parts]
    if not deep.any():
        return deep
    return lacking & (scipy.ndimage.distance_transform_edt(~deep, grid.voxel_size) < _GAP_REACH * depth)


def with_gaps_filled(moving: Brain, fixed: Brain, matrix: np.ndarray) -> Brain:
    """Return the moving brain with any part that it lacks marked as `absent`, and as not scanned.

    `matrix` is the affine from the fixed brain to the moving one. Each gap is filled with plain tissue in the
    fixed brain's shape, so that no false edge is left to match. A whole brain is returned as it is.
    """
    if not (moving.stripped and fixed.stripped) or moving.absent is not None:
        return moving
    grid = fixed.grid.with_voxel_size(fixed.size / _DIVISIONS)
    in_scan = Grid(grid.shape, matrix @ grid.affine)
    present = moving.mask_on(in_scan) > 0.5
    known = moving.coverage(grid, matrix) * fixed.coverage(grid, np.eye(4)) > 0.5
    gaps = find_gaps(known & (fixed.mask_on(grid) > 0.5), present, grid, fixed.size)
    if not gaps.any():
        return moving

    moving = _enlarged(moving, transform_points(in_scan.affine, np.argwhere(gaps)))
    near_gap = resample(Volume(box_mean(gaps, 1), in_scan), moving.grid).data > _NOTHING
    in_template = (
        sample_at(Volume(fixed.mask, fixed.grid), moving.grid.positions(np.linalg.inv(matrix))) > 0.5
    )
    # The cut surface is partly background, so it is filled too.
    empty = near_gap & ~scipy.ndimage.binary_erosion(moving.mask)
    absent = empty & in_template
    return replace(
        moving,
        volume=Volume(np.where(absent, np.float32(1), moving.volume.data), moving.grid),
        mask=moving.mask | absent,
        scanned=moving.scanned & ~empty,
        absent=absent,
    )


def name_absent_part(brain: Brain, to_scan: PositionField, space: TemplateSet) -> str | None:
    """Name the division of the space's atlas that holds most of what a brain lacks, if there are both."""
    if brain.absent is None:
        return None
    atlas = atlas_of_space(space.frame.key)
    if atlas is None:
        return None
    absent = sample_at(Volume(brain.absent, brain.grid), to_scan.positions, "nearest")
    counts = np.bincount(major_divisions(atlas, to_scan.grid)[absent], minlength=2)[1:]
    if not counts.any():
        return None
    return list(chosen_regions(atlas, "divisions"))[counts.argmax()].name


def _enlarged(brain: Brain, points: np.ndarray) -> Brain:
    """Pad a brain's arrays so that its grid holds these `points` (N, 3), in mm, with a margin."""
    grid = brain.grid
    voxels = transform_points(grid.to_voxels, points)
    margin = _PADDING * brain.size / grid.voxel_size
    last_voxel = np.array(grid.shape) - 1
    first = np.minimum(np.floor(voxels.min(axis=0) - margin), 0).astype(int)
    last = np.maximum(np.ceil(voxels.max(axis=0) + margin), last_voxel).astype(int)

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, np.transpose([-first, last - last_voxel]), "edge")

    return replace(
        brain,
        volume=Volume(padded(brain.volume.data), grid.box(first, last)),
        mask=padded(brain.mask),
        scanned=padded(brain.scanned),
        tissues=tuple(map(padded, brain.tissues)),
        lesion=None if brain.lesion is None else padded(brain.lesion),
    )
