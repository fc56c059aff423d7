"""SPM's interpolation codes, and resampling an image at a field's positions with them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from rodentspm.batch.fields import Menu, switches
from rodentspm.images.grid import Grid, transform_field
from rodentspm.images.reading import ImageFile
from rodentspm.images.resampling import Interpolation, Spline, sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.support.errors import InputError

# SPM's codes for interpolation. The words of the last code stand for 2 to 7 in messages and the manual.
DEGREES = {0: "nearest", 1: "trilinear", 2: "", 3: "", 4: "", 5: "", 6: "", 7: "B-splines of degree 2 to 7"}
Degree = Annotated[int, Menu(DEGREES)]
DegreeOrLabels = Annotated[int, Menu(DEGREES | {-1: "labels"})]
Wrap = Annotated[tuple[int, ...], switches("x", "y", "z")]  # the axes along which an image wraps round

# Voxels: SPM's images end at their outer voxels' centres, and a position this far beyond still counts.
_EDGE_TOLERANCE = 0.05
# A wrong header scale makes an image at least ten times too small or too large. Looser bounds would let that
# pass, and tighter bounds would refuse images whose fields of view merely differ.
_SMALLEST_IMAGE = 5  # the field's positions may span this many times the image's extent
_LEAST_COVERAGE = 0.005  # share of the field's positions: an image that holds as many is never too small
_LARGEST_IMAGE = 7.5  # the image's extent may be this many times the span of the field's positions


def interpolation_of(code: int, wrap: Sequence[int] = (0, 0, 0)) -> Interpolation:
    """Return the interpolation that one of SPM's codes stands for."""
    if code == -1:
        return "labels"
    if code == 0:
        return "nearest"
    if code == 1 and not any(wrap):  # only a spline can wrap round
        return "linear"
    return Spline(code, tuple(map(bool, wrap)))


def read_for_interpolation(file: ImageFile, code: int) -> Volume:
    """Read an image, in header units, for the interpolation `code`. Nearest and labels keep exact values."""
    return file.volume(dtype=np.float32 if code > 0 else None)


def within_grid(grid: Grid, field: PositionField, wrap: Sequence[int] = (0, 0, 0)) -> np.ndarray:
    """Return a mask, on the field's grid, of the field's positions that lie within `grid`.

    Along an axis that wraps round, every finite position lies within.
    """
    voxels = transform_field(grid.to_voxels, field.positions)
    last_voxel = np.reshape(grid.shape, (3, 1, 1, 1)) - 1
    wraps = np.reshape(wrap, (3, 1, 1, 1)).astype(bool)
    within = (voxels >= -_EDGE_TOLERANCE) & (voxels <= last_voxel + _EDGE_TOLERANCE)
    return (within | (np.isfinite(voxels) & wraps)).all(axis=0)


def within_all_images(
    files: Sequence[ImageFile], field: PositionField, wrap: Sequence[int] = (0, 0, 0)
) -> np.ndarray:
    """Return a mask, on the field's grid, of the field's positions that lie within every image."""
    within_all = np.ones(field.grid.shape, bool)
    for file in files:
        require_overlap(file.grid, field, file.label)
        within_all &= within_grid(file.grid, field, wrap)
    return within_all


def require_overlap(grid: Grid, field: PositionField, label: str) -> None:
    """Refuse an image that a field's positions miss, or that plainly has another header scale.

    `grid` is the image's grid, and `label` names the image in the error.
    """
    within = within_grid(grid, field)
    sample = field.positions[:, ::2, ::2, ::2]  # every other voxel is enough to tell the span
    finite_positions = sample[:, np.isfinite(sample).all(axis=0)]
    image_extent = np.ptp(grid.corners(), axis=0).max()
    field_span = np.ptp(finite_positions, axis=1).max() if finite_positions.shape[1] > 1 else image_extent
    is_too_small = within.mean() < _LEAST_COVERAGE and field_span > _SMALLEST_IMAGE * image_extent
    is_too_large = field_span < image_extent / _LARGEST_IMAGE
    if not within.any() or is_too_small or is_too_large:
        raise InputError(
            f"{label} does not overlap what it is to be resampled to, or has another header scale. "
            "Estimate the registration first, and check that the files belong together."
        )


def reslice_image(
    volume: Volume,
    field: PositionField,
    code: int,
    label: str,
    *,
    fill: float,
    wrap: Sequence[int] = (0, 0, 0),
) -> np.ndarray:
    """Resample a volume at a field's positions with the interpolation `code`, onto the field's grid.

    Positions beyond the volume get `fill`, or 0 if the values are integers. `label` names the volume in
    errors.
    """
    require_overlap(volume.grid, field, label)
    values = sample_at(volume, field.positions, interpolation_of(code, wrap))
    values[~within_grid(volume.grid, field, wrap)] = fill if values.dtype.kind == "f" else 0
    return values
