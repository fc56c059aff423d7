"""SPM's interpolation codes, and pulling an image through a field with them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from rodentspm.batch.fields import Menu, switches
from rodentspm.images.resampling import Interpolation, Spline, sample_at
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.support.errors import InputError

DEGREES = {0: "nearest", 1: "trilinear"} | dict.fromkeys(range(2, 7), "") | {7: "B-splines of degree 2 to 7"}
Degree = Annotated[int, Menu(DEGREES)]
DegreeOrLabels = Annotated[int, Menu(DEGREES | {-1: "labels"})]
Wrap = Annotated[tuple[int, ...], switches("x", "y", "z")]


def interpolation_of(code: int, wrap: Sequence[int] = (0, 0, 0)) -> Interpolation:
    """What one of SPM's codes stands for."""
    if code < 1 or (code == 1 and not any(wrap)):
        return {-1: "labels", 0: "nearest", 1: "linear"}[code]  # type: ignore[return-value]
    return Spline(code, tuple(map(bool, wrap)))


def pull_image(
    volume: Volume,
    field: PositionField,
    code: int,
    label: str,
    *,
    fill: float,
    wrap: Sequence[int] = (0, 0, 0),
) -> np.ndarray:
    """A volume at a field's positions. Refuses one that the field does not reach; `label` names it."""
    reached = sample_at(Volume(np.ones(volume.grid.shape, bool), volume.grid), field.positions, "nearest")
    # An image of another header scale is reached, but only by a thousandth of the voxels, or at one spot.
    known = np.isfinite(field.positions[:, ::2, ::2, ::2]).all(axis=0)
    span = np.ptp(field.positions[:, ::2, ::2, ::2][:, known], axis=1).max() if known.sum() > 1 else np.inf
    view = np.ptp(volume.grid.corners(), axis=0).max()
    if not reached.any() or (reached.mean() < 0.005 and span > 5 * view) or span < view / 7.5:
        raise InputError(
            f"{label} does not overlap what it is to be resampled to, or has another header scale. "
            "Estimate the registration first, and check that the files belong together."
        )
    if volume.data.dtype.kind != "f":
        fill = 0
    return sample_at(volume, field.positions, interpolation_of(code, wrap), fill=fill)
