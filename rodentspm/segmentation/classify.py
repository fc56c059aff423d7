"""Each voxel's tissue probabilities under a fitted model, and the brain mask that they give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import convolve, gaussian
from rodentspm.segmentation.mixture import normalise_logs
from rodentspm.segmentation.unified import Model

_VOXELS_AT_ONCE = 2**18
_FIELD_ITERATIONS = 4
_RIM = 0.03  # brain sizes
_BONE_BELOW, _FLUID_ABOVE = 0.5, 1.5  # times the brain's level
_SMOOTHING = (0.0, 0.04, 0.06)  # of the mask, in brain sizes, for each level of clean-up


@dataclass(frozen=True, eq=False)
class Classes:
    """`probabilities` (classes, X, Y, Z) and the `brain` mask, on a box around the brain of the
    scan's grid.
    """

    grid: Grid
    probabilities: np.ndarray
    brain: np.ndarray

    def volume(self, index: int, grid: Grid | None = None) -> Volume:
        """One class, on the box or on the scan's whole `grid`, where all beyond the box is the last class."""
        box = Volume(self.probabilities[index], self.grid)
        return (
            box if grid is None else resample(box, grid, "nearest", fill=index == len(self.probabilities) - 1)
        )


def classify(
    model: Model, channels: Sequence[Volume], empty: np.ndarray | None, *, mrf: float = 1.0, cleanup: int = 1
) -> Classes:
    """Classify the voxels of the channels that `model` was fitted to.

    `mrf` is the strength of a Potts field that makes neighbours agree. A `cleanup` of 1 or 2 keeps the
    brain's classes to its one smooth body, and counts the rim's partial volumes.
    """
    scan, brain_classes = channels[0].grid, model.priors.brain_classes
    corners = transform_points(scan.to_voxels, model.warp.grid.corners())
    first, last = np.rint(corners.min(axis=0)).astype(int), np.rint(corners.max(axis=0)).astype(int)
    boxes = [channel.cropped(first, last) for channel in channels]
    grid = boxes[0].grid
    values = np.array([box.data * model.correction(n, grid) / model.gains[n] for n, box in enumerate(boxes)])
    removed = None if empty is None else Volume(empty, scan).cropped(first, last).data
    logs = _log_posteriors(model, values, grid)
    if removed is not None:
        logs[:, removed] = -50
        logs[-1, removed] = 0
    probabilities = _mean_field(logs, grid, mrf)

    share = probabilities[:brain_classes].sum(axis=0)
    brain = gaussian(share, _SMOOTHING[cleanup] * model.priors.size / grid.voxel_size, extend=True) > 0.5
    relative = values[0] / (np.nanmedian(values[0][brain]) if brain.any() else 1)
    brain = _one_body(_with_rim_settled(brain, relative, _RIM * model.priors.size / grid.voxel_size))
    if removed is not None:
        brain &= ~removed
    if cleanup:
        stray = ~scipy.ndimage.binary_dilation(brain)
        probabilities[min(brain_classes + 1, len(probabilities) - 1), stray] += share[stray]
        probabilities[:brain_classes, stray] = 0
        _add_rim(probabilities, brain_classes, brain & (share < 0.99), relative)
    return Classes(grid, probabilities, brain)


def _log_posteriors(model: Model, values: np.ndarray, grid: Grid) -> np.ndarray:
    """Up to a constant in each voxel. Where a value is missing, the prior alone speaks."""
    warp, mixture = model.warp.on(grid), model.mixture
    matrix = model.priors.grid.to_voxels @ warp.matrix @ grid.affine
    logs = model.priors.logs_at(grid.shape, matrix, warp.displacement, matrix)
    flat, values = logs.reshape(len(logs), -1), values.reshape(len(values), -1)
    flat += model.log_weights[:, None]
    for start in range(0, flat.shape[1], _VOXELS_AT_ONCE):
        part = values[:, start : start + _VOXELS_AT_ONCE]
        densities = mixture.log_densities(np.nan_to_num(part).clip(-20, 20))
        normalise_logs(densities)
        flat[:, start : start + _VOXELS_AT_ONCE] += np.log(mixture.by_class(densities)) * np.isfinite(
            part
        ).all(axis=0)
    return logs


def _mean_field(logs: np.ndarray, grid: Grid, strength: float) -> np.ndarray:
    probabilities = logs.copy()
    normalise_logs(probabilities)
    # Along each axis a neighbour counts by its nearness, so that thick slices hardly touch.
    nearness = 0.5 * (grid.voxel_size.min() / grid.voxel_size) ** 2
    kernels = [np.array([weight, 1, weight]) for weight in nearness]
    total = np.prod(1 + 2 * nearness) - 1
    for _ in range(_FIELD_ITERATIONS if strength else 0):
        neighbours = convolve(probabilities, kernels, extend=True)
        neighbours -= probabilities
        neighbours *= np.float32(2 * strength / total)
        probabilities = np.add(neighbours, logs, out=neighbours)
        normalise_logs(probabilities)
    return probabilities


def _with_rim_settled(brain: np.ndarray, relative: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Put the edge at half the brain's level, within `reach` voxels of where it is.

    Voxels that are partly bone fit no class, and would go to whichever has the widest Gaussian.
    """
    nearby = gaussian(brain, 0.7 * reach, extend=True)
    like_brain = (relative > _BONE_BELOW) & (relative < _FLUID_ABOVE)
    return np.where(like_brain, nearby > 0.25, nearby > 0.9)


def _add_rim(probabilities: np.ndarray, brain_classes: int, rim: np.ndarray, relative: np.ndarray) -> None:
    """Give grey matter the part of each `rim` voxel that its brightness says is brain, but no
    class claimed.
    """
    outer = probabilities[brain_classes:, rim]
    unclaimed = outer.sum(axis=0)
    kept = np.minimum(unclaimed, 1 - np.nan_to_num(relative[rim]).clip(0, 1))
    probabilities[brain_classes:, rim] = outer * (kept / unclaimed)
    probabilities[0, rim] += unclaimed - kept


def _one_body(mask: np.ndarray) -> np.ndarray:
    """The largest connected part, with its holes filled."""
    labels, count = scipy.ndimage.label(mask)
    if not count:
        return mask
    outside = scipy.ndimage.label(
        np.pad(labels != 1 + np.bincount(labels.ravel())[1:].argmax(), 1, constant_values=True)
    )[0]
    return (outside != outside[0, 0, 0])[1:-1, 1:-1, 1:-1]
