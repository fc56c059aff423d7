"""An image made ready for registration: cropped, with its tissue near 1 and its background at 0."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.gaps import from_nearest, without_lost_planes
from rodentspm.images.grid import Grid, bounding_box, transform_points
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import box_mean
from rodentspm.kernels.sampling import sample_linear

_MARGIN, _RIM = 0.09, 0.05  # of the brain's size
_TAPERED = 0.08  # of the largest section's area
_TREND_SAMPLE = 3000  # voxels
_BRIGHTEST = 2.0  # in tissue levels: vessels and fat must not outweigh the anatomy


@dataclass(frozen=True, eq=False)
class Brain:
    """The prepared image, with its foreground `mask` and what was `scanned`, on one grid.

    `tissues` are optional maps on the same grid, from which another contrast can be imitated. An
    `own_average` is a template made from scans like those that will be registered to it. A `lesion` was
    scanned, but does not count.
    """

    volume: Volume
    mask: np.ndarray
    scanned: np.ndarray
    stripped: bool
    tissues: tuple[np.ndarray, ...] = ()
    own_average: bool = False
    lesion: np.ndarray | None = None
    _blurred: dict[float, Volume] = field(default_factory=dict, init=False, repr=False)

    @property
    def grid(self) -> Grid:
        """The grid, in true millimetres."""
        return self.volume.grid

    @property
    def whole(self) -> bool:
        """Whether the foreground is one entire brain, so that its size and centre can be trusted."""
        return self.stripped and bool(self.scanned.all())

    @cached_property
    def trusted(self) -> np.ndarray:
        """What was scanned and is no lesion."""
        return self.scanned if self.lesion is None else self.scanned & ~self.lesion

    @cached_property
    def size(self) -> float:
        """The side (mm) of a cube with the foreground's volume: the unit of every default length."""
        return Volume(self.mask, self.grid).cube_side()

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The foreground's centre, and its principal axes as the columns of a rotation."""
        step = np.maximum(1, self.size / 25 // self.grid.voxel_size).astype(int)
        voxels = np.argwhere(self.mask[:: step[0], :: step[1], :: step[2]]) * step
        points = transform_points(self.grid.affine, voxels)
        axes = np.linalg.eigh(np.cov(points.T))[1]
        return points.mean(axis=0), axes * np.sign(np.linalg.det(axes))

    def blurred(self, spacing: float) -> Volume:
        """The image with no detail finer than `spacing` mm."""
        if spacing not in self._blurred:
            self._blurred[spacing] = blur_to(self.volume, spacing)
        return self._blurred[spacing]

    def level(self, spacing: float) -> Volume:
        """The image on an isotropic grid of `spacing` mm."""
        return resample(self.blurred(spacing), self.grid.with_voxel_size(spacing), fill=None)

    def coverage(self, grid: Grid, matrix: np.ndarray) -> np.ndarray:
        """How far each voxel of `grid`, moved by `matrix` into this image, is trusted: 0 to 1."""
        if self.trusted.all():
            return np.ones(grid.shape, np.float32)
        return sample_linear(self.trusted, grid.shape, self.grid.to_voxels @ matrix @ grid.affine)

    def mask_on(self, grid: Grid) -> np.ndarray:
        """The mask, interpolated on `grid`: 0 to 1."""
        return resample(Volume(self.mask.astype(np.float32), self.grid), grid).data

    def interior(self, grid: Grid) -> np.ndarray:
        """The mask on `grid`, less the rim where a scan holds meninges and partial volume."""
        return box_mean(self.mask_on(grid), max(1, round(_RIM * self.size / grid.spacing))) > 0.97

    def with_values(self, values: np.ndarray) -> "Brain":
        """The same brain in another contrast."""
        return replace(self, volume=Volume(values, self.grid))


def prepare_brain(
    volume: Volume,
    label: str,
    *,
    mask: np.ndarray | None = None,
    tissues: tuple[Volume, ...] = (),
    lesion: Volume | None = None,
    stack: bool = False,
) -> Brain:
    """Prepare a volume in true millimetres. `label` names it in errors; `mask` is its brain, if known.

    A `stack` of sections is cut at its ends, unless the brain tapers out there.
    """
    volume = Volume(without_lost_planes(volume.data), volume.grid)
    foreground = find_foreground(volume.data, label)
    if mask is not None:
        foreground = replace(foreground, mask=mask)
    size = Volume(foreground.mask, volume.grid).cube_side()
    margin = np.ceil(_MARGIN * size / volume.grid.voxel_size).astype(int)
    first, last = bounding_box(foreground.mask)
    first, last = first - margin, last + margin
    padding = np.maximum([-first, last + 1 - np.array(volume.grid.shape)], 0).T

    def crop(values: np.ndarray) -> np.ndarray:
        return np.pad(Volume(values, volume.grid).cropped(first, last).data, padding, "edge")

    values = (crop(volume.data) - np.float32(foreground.background)) / np.float32(foreground.level)
    mask, known = crop(foreground.mask), np.isfinite(values)
    if foreground.stripped and not tissues:
        values /= _gain_trend(values, mask)
    values = np.where(known, values.clip(-_BRIGHTEST, _BRIGHTEST), np.float32(0))

    # Beyond a face that cuts the brain lies more brain, unseen. Beyond the others lies background.
    scanned, cut = np.ones_like(mask), foreground.cut_faces()
    if stack:
        areas = foreground.mask.sum(axis=(0, 2))
        cut = np.outer([False, True, False], areas[np.flatnonzero(areas)[[0, -1]]] > _TAPERED * areas.max())
    for axis, end in product(range(3), range(2)):
        padded = _end_of(mask, axis, end, padding[axis, end])
        mask[padded] = False
        if cut[axis, end]:
            beyond = _end_of(mask, axis, end, margin[axis])
            scanned[beyond] = False
            values[beyond] = values.take([-1 - margin[axis] if end else margin[axis]], axis)
        else:
            values[padded] = 0
    if foreground.stripped and _is_partly_missing(mask, known):
        scanned &= known
        values = from_nearest(values, ~known)
    grid = volume.grid.box(first, last)
    maps = tuple(resample(tissue, grid).data for tissue in tissues)
    ignored = resample(lesion, grid, "nearest").data if lesion else None
    return Brain(Volume(values, grid), mask, scanned, foreground.stripped, maps, lesion=ignored)


def _is_partly_missing(mask: np.ndarray, known: np.ndarray) -> bool:
    """NaN along a part of the brain's surface was not scanned. All around it, it is only background."""
    if known.all():
        return False
    rim = (box_mean(mask.astype(np.float32), 1) > 1e-3) & ~mask
    return bool(0.02 < np.mean(~known[rim]) < 0.7)


def _gain_trend(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The exponential slope across the brain that a surface coil leaves.

    Local correlation is blind to it, but the clipping and the fit of tissue contrasts are not.
    """
    step = max(1, int(np.cbrt(np.count_nonzero(mask) / _TREND_SAMPLE)))
    voxels = np.argwhere(mask[::step, ::step, ::step]) * step
    levels = np.log(np.abs(values[tuple(voxels.T)]).clip(0.01))
    design = np.c_[voxels, np.ones(len(voxels))]
    weights = np.linalg.lstsq(design, levels, rcond=None)[0]
    trend = sum(
        slope * index for slope, index in zip(weights, np.ogrid[tuple(map(slice, mask.shape))], strict=False)
    )
    fitted = design @ weights
    typical = np.median(levels - fitted)
    return np.exp(np.clip(trend + weights[3], fitted.min(), fitted.max()) + typical, dtype=np.float32)


def _end_of(array: np.ndarray, axis: int, end: int, depth: int) -> tuple[slice, ...]:
    """The first (`end` 0) or last (`end` 1) `depth` planes along an axis."""
    return (*[slice(None)] * axis, slice(array.shape[axis] - depth, None) if end else slice(depth))
