"""SPM's interpolation codes, and pulling an image through a field with them."""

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

_BEYOND = 0.05  # voxels: SPM's images end at their outer voxels' centres
DEGREES = {0: "nearest", 1: "trilinear"} | dict.fromkeys(range(2, 7), "") | {7: "B-splines of degree 2 to 7"}
Degree = Annotated[int, Menu(DEGREES)]
DegreeOrLabels = Annotated[int, Menu(DEGREES | {-1: "labels"})]
Wrap = Annotated[tuple[int, ...], switches("x", "y", "z")]


def interpolation_of(code: int, wrap: Sequence[int] = (0, 0, 0)) -> Interpolation:
    """What one of SPM's codes stands for."""
    if code < 1 or (code == 1 and not any(wrap)):
        return {-1: "labels", 0: "nearest", 1: "linear"}[code]  # type: ignore[return-value]
    return Spline(code, tuple(map(bool, wrap)))


def read_for(file: ImageFile, code: int) -> Volume:
    """An image in header units. Where it is not to be interpolated, its values stay exact."""
    return file.volume(dtype=np.float32 if code > 0 else None)


def reach_of(grid: Grid, field: PositionField, wrap: Sequence[int] = (0, 0, 0)) -> np.ndarray:
    """Which of a field's positions lie within a grid."""
    voxels = transform_field(grid.to_voxels, field.positions)
    within = (voxels >= -_BEYOND) & (voxels <= np.reshape(grid.shape, (3, 1, 1, 1)) - 1 + _BEYOND)
    return (within | (np.isfinite(voxels) & np.reshape(wrap, (3, 1, 1, 1)).astype(bool))).all(axis=0)


def common_reach(
    files: Sequence[ImageFile], field: PositionField, wrap: Sequence[int] = (0, 0, 0)
) -> np.ndarray:
    """Which of a field's positions lie within every image."""
    kept = np.ones(field.grid.shape, bool)
    for file in files:
        require_overlap(file.grid, field, file.label)
        kept &= reach_of(file.grid, field, wrap)
    return kept


def require_overlap(grid: Grid, field: PositionField, label: str) -> None:
    """Refuse an image that a field does not reach, or that has plainly another header scale."""
    reached, sparse = reach_of(grid, field), field.positions[:, ::2, ::2, ::2]
    known = sparse[:, np.isfinite(sparse).all(axis=0)]
    view = np.ptp(grid.corners(), axis=0).max()
    span = np.ptp(known, axis=1).max() if known.shape[1] > 1 else view
    if not reached.any() or (reached.mean() < 0.005 and span > 5 * view) or span < view / 7.5:
        raise InputError(
            f"{label} does not overlap what it is to be resampled to, or has another header scale. "
            "Estimate the registration first, and check that the files belong together."
        )


def pull_image(
    volume: Volume,
    field: PositionField,
    code: int,
    label: str,
    *,
    fill: float,
    wrap: Sequence[int] = (0, 0, 0),
) -> np.ndarray:
    """A volume at a field's positions, with `fill` or, in integers, 0 beyond it.

    `label` names it in errors.
    """
    require_overlap(volume.grid, field, label)
    values = sample_at(volume, field.positions, interpolation_of(code, wrap))
    values[~reach_of(volume.grid, field, wrap)] = fill if values.dtype.kind == "f" else 0
    return values
