"""An image made ready for registration: cropped, with its tissue near 1 and its background at 0.

Lengths are given in brain sizes, so that they suit any species and age. A brain's size is the side of a cube
with the brain's volume. Values are in tissue levels, in which typical tissue is 1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.gaps import fill_from_nearest, fill_lost_planes
from rodentspm.images.grid import Grid, bounding_box, scaling, transform_points
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import box_mean, gaussian
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.warp import Warp

_MARGIN = 0.09  # brain sizes of background that are kept, so that the outline is an edge to match
_RIM = 0.05  # brain sizes under the surface, where a scan holds meninges and partial volume
_LEAST_INTERIOR_SHARE = 0.97  # of a box around an interior voxel is brain: all of it, but for interpolation
_MOMENT_DIVISIONS = 25  # samples to a brain size: enough for a centre and axes, and quick at any resolution
_TAPERED_AREA = 0.08  # of the largest section's area: a stack that ends on a larger section is cut short
_TREND_SAMPLE = 3000  # voxels, which are plenty to fit the four numbers of a coil's slope
_DARKEST_FOR_TREND = 0.01  # tissue levels: keeps the logarithm of a dark voxel finite
_BRIGHTEST = 2.0  # tissue levels: vessels and fat must not outweigh the anatomy
_LEVEL_SIGMA = 0.25  # brain sizes over which tissue's level is averaged: wider than a swollen ventricle
_LEVEL_TOLERANCES = (0.5, 0.15, 0.15)  # in each round, a voxel within this share of the level is ordinary
_LEAST_LEVEL_WEIGHT = 1e-3  # of the Gaussian: with less on ordinary tissue, the earlier level stays
_LEAST_MISSING_SURFACE = 0.02  # of the surface: NaN along less of it is only stray voxels
_MOST_MISSING_SURFACE = 0.7  # of the surface: NaN along more of it is the background


class Moments(NamedTuple):
    """A foreground's `centre` (mm), and its principal `axes`, shortest first, as a rotation's columns."""

    centre: np.ndarray
    axes: np.ndarray


@dataclass(frozen=True, eq=False)
class Brain:
    """An image that `prepare_brain` has made ready for registration. All its arrays lie on one grid.

    Attributes
    ----------
    volume
        The image, in tissue levels.
    mask
        The foreground: the brain, or the head if the image is not `stripped`.
    scanned
        Where the image was measured, or is known to be background.
    stripped
        Whether the image is an extracted brain.
    tissues
        Optional tissue maps, from which another contrast can be imitated.
    own_average
        Whether the image is a template made from scans like those that will be registered to it.
    lesion
        An optional mask of what was scanned, but must not steer a fit.
    absent
        An optional mask of a part that the brain lacks, which was filled in and counts as not scanned.
    """

    volume: Volume
    mask: np.ndarray
    scanned: np.ndarray
    stripped: bool
    tissues: tuple[np.ndarray, ...] = ()
    own_average: bool = False
    lesion: np.ndarray | None = None
    absent: np.ndarray | None = None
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
        """The mask of what was scanned and is no lesion."""
        return self.scanned if self.lesion is None else self.scanned & ~self.lesion

    @cached_property
    def size(self) -> float:
        """The side (mm) of a cube with the foreground's volume: the unit of every default length."""
        return Volume(self.mask, self.grid).cube_side()

    @cached_property
    def moments(self) -> Moments:
        """The foreground's centre and principal axes."""
        step = np.maximum(1, self.size / _MOMENT_DIVISIONS // self.grid.voxel_size).astype(int)
        voxels = np.argwhere(self.mask[:: step[0], :: step[1], :: step[2]]) * step
        points = transform_points(self.grid.affine, voxels)
        _, axes = np.linalg.eigh(np.cov(points.T))
        return Moments(points.mean(axis=0), axes * np.sign(np.linalg.det(axes)))

    @cached_property
    def tissue_level(self) -> np.ndarray:
        """The brightness of the ordinary tissue around each voxel, which follows a coil's gain."""
        return _local_tissue_level(self.volume, _eroded(self.mask) & self.trusted, self.size)

    @cached_property
    def relative_brightness(self) -> np.ndarray:
        """The share by which each voxel is brighter than the ordinary tissue around it.

        It is 0 outside the foreground and on its rim, where partial volume and meninges lie.
        """
        return (self.volume.data / self.tissue_level - 1) * _eroded(_eroded(self.mask))

    def blurred(self, spacing: float) -> Volume:
        """Return the image on its own grid, with no detail finer than `spacing` mm."""
        if spacing not in self._blurred:
            self._blurred[spacing] = blur_to(self.volume, spacing)
        return self._blurred[spacing]

    def level(self, spacing: float) -> Volume:
        """Return the image, blurred and resampled to an isotropic grid of `spacing` mm."""
        return resample(self.blurred(spacing), self.grid.with_voxel_size(spacing), fill=None)

    def coverage(self, grid: Grid, matrix: np.ndarray) -> np.ndarray:
        """Return how far each voxel of `grid`, moved by `matrix` into this image, is trusted: 0 to 1."""
        if self.trusted.all():
            return np.ones(grid.shape, np.float32)
        return sample_linear(self.trusted, grid.shape, self.grid.to_voxels @ matrix @ grid.affine)

    def warped_coverage(self, warp: Warp) -> np.ndarray:
        """Return how far each voxel of a warp's grid, moved by it into this image, is trusted: 0 to 1."""
        if self.trusted.all():
            return np.ones(warp.grid.shape, np.float32)
        return warp.resample(Volume(self.trusted, self.grid))

    def mask_on(self, grid: Grid) -> np.ndarray:
        """Interpolate the mask on `grid`, giving values from 0 to 1."""
        return resample(Volume(self.mask.astype(np.float32), self.grid), grid).data

    def interior(self, grid: Grid) -> np.ndarray:
        """Return the mask on `grid`, less the rim where a scan holds meninges and partial volume."""
        rim_voxels = max(1, round(_RIM * self.size / grid.spacing))
        return box_mean(self.mask_on(grid), rim_voxels) > _LEAST_INTERIOR_SHARE

    def interior_shared_with(self, moving: "Brain", warp: Warp) -> np.ndarray:
        """Return the `interior` on a warp's grid, where both this image and the `moving` one are trusted."""
        trust = moving.warped_coverage(warp) * self.coverage(warp.grid, np.eye(4))
        return self.interior(warp.grid) & (trust > 0.5)

    def with_values(self, values: np.ndarray) -> "Brain":
        """Return the same brain with other `values`, as in another contrast."""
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
    """Crop and scale a `volume` in true millimetres, and work out where it was scanned.

    `label` names the volume in errors, and `mask` is its brain, if that is known. `tissues` and `lesion` are
    resampled to the cropped grid. A `stack` of sections counts as cut at its ends, unless the brain tapers
    out there.
    """
    volume = Volume(fill_lost_planes(volume.data), volume.grid)
    foreground = find_foreground(volume.data, label)
    if mask is not None:
        foreground = replace(foreground, mask=mask)
    box = _Box(foreground.mask, volume.grid)
    mask = box.crop(foreground.mask)

    values = (box.crop(volume.data) - np.float32(foreground.background)) / np.float32(foreground.level)
    known = np.isfinite(values)
    if foreground.stripped and not tissues:
        values /= _gain_trend(values, mask)
    values = np.where(known, values.clip(-_BRIGHTEST, _BRIGHTEST), np.float32(0))

    cut_faces = _cut_ends_of_stack(foreground.mask) if stack else foreground.cut_faces()
    scanned = _fill_margins(values, mask, box, cut_faces)
    if foreground.stripped and _is_partly_missing(mask, known):
        scanned &= known
        values = fill_from_nearest(values, ~known)

    return Brain(
        Volume(values, box.grid),
        mask,
        scanned,
        foreground.stripped,
        tissues=tuple(resample(tissue, box.grid).data for tissue in tissues),
        lesion=resample(lesion, box.grid, "nearest").data if lesion else None,
    )


def _eroded(mask: np.ndarray) -> np.ndarray:
    """Remove the voxels of a mask that share a face with its outside."""
    inner = mask.copy()
    for axis in range(3):
        along = np.moveaxis(mask, axis, 0)
        inner_along = np.moveaxis(inner, axis, 0)
        inner_along[1:] &= along[:-1]
        inner_along[:-1] &= along[1:]
    return inner


def _local_tissue_level(volume: Volume, inside: np.ndarray, brain_size: float) -> np.ndarray:
    """Average the ordinary tissue around each voxel, leaving out what is much brighter or darker."""
    step = np.maximum(1, brain_size / _MOMENT_DIVISIONS // volume.grid.voxel_size).astype(int)
    thinned = np.s_[:: step[0], :: step[1], :: step[2]]
    values = volume.data[thinned]
    grid = Grid(values.shape, volume.grid.affine @ scaling(step))
    level = np.ones_like(values)
    for tolerance in _LEVEL_TOLERANCES:
        ordinary = inside[thinned] & (np.abs(values / level - 1) < tolerance)
        total, weight = gaussian(
            np.stack([values * ordinary, ordinary]), _LEVEL_SIGMA * brain_size / grid.voxel_size
        )
        level = np.where(weight > _LEAST_LEVEL_WEIGHT, total / weight.clip(_LEAST_LEVEL_WEIGHT), level)
    return resample(Volume(level, grid), volume.grid, fill=None).data


class _Box:
    """The box around a foreground `mask`, with a margin that may reach beyond the image's own `grid`.

    Attributes
    ----------
    grid
        The box's grid.
    margin
        The voxels (3,) between the foreground and the box's faces, along each axis.
    padding
        The voxels (3 axes, 2 ends) by which the box reaches beyond the image.
    """

    def __init__(self, mask: np.ndarray, grid: Grid) -> None:
        size = Volume(mask, grid).cube_side()
        self.margin = np.ceil(_MARGIN * size / grid.voxel_size).astype(int)
        first, last = bounding_box(mask)
        self._first = first - self.margin
        self._last = last + self.margin
        self._image_grid = grid
        self.padding = np.maximum([-self._first, self._last + 1 - np.array(grid.shape)], 0).T
        self.grid = grid.box(self._first, self._last)

    def crop(self, values: np.ndarray) -> np.ndarray:
        """Cut the box out of `values` on the image's grid, repeating the edge where the box is larger."""
        inside = Volume(values, self._image_grid).cropped(self._first, self._last).data
        return np.pad(inside, self.padding, "edge")


def _cut_ends_of_stack(mask: np.ndarray) -> np.ndarray:
    """Mark the faces (3 axes, 2 ends) at which a stack of sections along y stops short of the brain's tip."""
    areas = mask.sum(axis=(0, 2))
    end_sections = np.flatnonzero(areas)[[0, -1]]
    cut_faces = np.zeros((3, 2), bool)
    cut_faces[1] = areas[end_sections] > _TAPERED_AREA * areas.max()
    return cut_faces


def _fill_margins(values: np.ndarray, mask: np.ndarray, box: _Box, cut_faces: np.ndarray) -> np.ndarray:
    """Fill the margins of `values` and `mask` in place, and return the mask of what was scanned.

    Beyond a face that cuts the brain lies more brain, unseen, so the last plane is repeated there. Beyond the
    other faces lies background.
    """
    scanned = np.ones_like(mask)
    for axis, end in product(range(3), range(2)):
        padding = _end_planes(mask, axis, end, box.padding[axis, end])
        mask[padding] = False
        if cut_faces[axis, end]:
            depth = box.margin[axis]
            margin = _end_planes(mask, axis, end, depth)
            last_plane = -1 - depth if end else depth
            scanned[margin] = False
            values[margin] = values.take([last_plane], axis)
        else:
            values[padding] = 0
    return scanned


def _end_planes(array: np.ndarray, axis: int, end: int, depth: int) -> tuple[slice, ...]:
    """Return the index of the first (`end` 0) or last (`end` 1) `depth` planes along an axis."""
    index = [slice(None)] * array.ndim
    index[axis] = slice(array.shape[axis] - depth, None) if end else slice(depth)
    return tuple(index)


def _is_partly_missing(mask: np.ndarray, known: np.ndarray) -> bool:
    """Tell whether a part of the brain was not scanned, as shown by NaN along a part of its surface.

    NaN all around the brain is only background.
    """
    if known.all():
        return False
    just_outside = (box_mean(mask.astype(np.float32), 1) > 1e-3) & ~mask
    return bool(_LEAST_MISSING_SURFACE < np.mean(~known[just_outside]) < _MOST_MISSING_SURFACE)


def _gain_trend(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Fit the exponential slope across the brain that a surface coil leaves, and return it as an image.

    Local correlation is blind to that slope, but the clipping and the fit of tissue contrasts are not.
    """
    step = max(1, int(np.cbrt(np.count_nonzero(mask) / _TREND_SAMPLE)))
    voxels = np.argwhere(mask[::step, ::step, ::step]) * step
    log_values = np.log(np.abs(values[tuple(voxels.T)]).clip(_DARKEST_FOR_TREND))
    design = np.c_[voxels, np.ones(len(voxels))]
    coefficients = np.linalg.lstsq(design, log_values, rcond=None)[0]
    fitted = design @ coefficients
    median_residual = np.median(log_values - fitted)

    slope_i, slope_j, slope_k, intercept = coefficients
    i, j, k = np.ogrid[tuple(map(slice, mask.shape))]
    trend = slope_i * i + slope_j * j + slope_k * k + intercept
    # Outside the brain the trend goes no farther than it does inside.
    return np.exp(np.clip(trend, fitted.min(), fitted.max()) + median_residual, dtype=np.float32)
