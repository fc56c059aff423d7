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
from rodentspm.segmentation.model import LARGEST_VALUE, Model
from rodentspm.segmentation.turbinates import find_turbinates

_VOXELS_AT_ONCE = 2**18  # bounds the memory of the Gaussians' densities
_IMPOSSIBLE = -50  # the log probability of any class but the last in a voxel that extraction removed
_MRF_ITERATIONS = 4  # each filters every class once, and lets agreement spread by one more voxel
_MASK_SIGMAS = (0.0, 0.04, 0.06)  # brain sizes, for each level of clean-up: more cuts off wider bridges
_RIM = 0.03  # brain sizes within which the mask's edge may move, about a voxel of a mouse's scan
_RIM_SIGMA = 0.7  # of the rim: the blur of the mask whose two contours below bound the edge's move
_OUTER_CONTOUR = 0.25  # of the blurred mask: out to here, a voxel as bright as brain is taken in
_INNER_CONTOUR = 0.9  # of the blurred mask: in from here, a voxel is brain whatever its brightness
_BONE_BELOW = 0.5  # times the brain's level: a darker voxel of the rim is mostly bone
_FLUID_ABOVE = 1.5  # times the brain's level: a brighter voxel of the rim is mostly fluid
_PURE_BRAIN = 0.99  # a voxel with this share in the brain's classes has no partial volume to settle


@dataclass(frozen=True, eq=False)
class Classes:
    """A scan's tissue classes.

    Attributes
    ----------
    grid
        A box of the scan's grid around the brain.
    probabilities
        The probability of each class (classes, X, Y, Z) in the box.
    brain
        The brain's mask in the box.
    """

    grid: Grid
    probabilities: np.ndarray
    brain: np.ndarray

    def volume(self, index: int, grid: Grid | None = None) -> Volume:
        """Return the class `index` on the box, or on the scan's whole `grid`.

        Everything beyond the box belongs to the last class.
        """
        in_box = Volume(self.probabilities[index], self.grid)
        if grid is None:
            return in_box
        is_last = index == len(self.probabilities) - 1
        return resample(in_box, grid, "nearest", fill=1 if is_last else 0)


def classify(
    model: Model,
    channels: Sequence[Volume],
    empty: np.ndarray | None,
    *,
    mrf: float = 1.0,
    cleanup: int = 1,
    has_nose: bool = False,
) -> Classes:
    """Classify the voxels of the `channels` that `model` was fitted to.

    `empty` marks the voxels that are known to hold nothing. `mrf` is the strength of a Potts field that makes
    neighbours agree. A `cleanup` of 1 or 2 confines the brain's classes to one smooth body, and counts the
    rim's partial volumes. `has_nose` says that the scan is a whole head, and that the priors' y axis points
    to its nose.
    """
    scan_grid = channels[0].grid
    corners = transform_points(scan_grid.to_voxels, model.warp.grid.corners())
    first = np.rint(corners.min(axis=0)).astype(int)
    last = np.rint(corners.max(axis=0)).astype(int)
    boxes = [channel.cropped(first, last) for channel in channels]
    grid = boxes[0].grid
    values = np.array([box.data * model.correction(n, grid) / model.gains[n] for n, box in enumerate(boxes)])
    empty_in_box = None if empty is None else Volume(empty, scan_grid).cropped(first, last).data

    logs = _log_posteriors(model, values, grid)
    if empty_in_box is not None:
        logs[:, empty_in_box] = _IMPOSSIBLE
        logs[-1, empty_in_box] = 0
    probabilities = _mean_field(logs, grid, mrf)

    brain_classes = model.priors.brain_classes
    brain_size = model.priors.size
    brain_share = probabilities[:brain_classes].sum(axis=0)
    brain = gaussian(brain_share, _MASK_SIGMAS[cleanup] * brain_size / grid.voxel_size, extend=True) > 0.5
    brightness = values[0] / (np.nanmedian(values[0][brain]) if brain.any() else 1)
    rim_voxels = _RIM * brain_size / grid.voxel_size
    brain = _with_edge_settled(brain, brightness, rim_voxels)
    brain = largest_body(brain)
    if has_nose and cleanup:
        brain &= ~find_turbinates(brain, brightness, grid, model.warp.matrix, brain_size)
    if empty_in_box is not None:
        brain &= ~empty_in_box
    if cleanup:
        _clear_stray_brain(probabilities, brain_classes, brain, brain_share)
        _add_rim_to_grey(probabilities, brain_classes, brain & (brain_share < _PURE_BRAIN), brightness)
    return Classes(grid, probabilities, brain)


def _log_posteriors(model: Model, values: np.ndarray, grid: Grid) -> np.ndarray:
    """Return each class's log posterior (classes, X, Y, Z), up to a constant in each voxel.

    `values` (channels, X, Y, Z) are bias-corrected, and divided by the brain's typical intensity. Where one
    is missing, the prior alone counts.
    """
    warp = model.warp.on(grid)
    to_priors = model.priors.grid.to_voxels @ warp.matrix @ grid.affine
    logs = model.priors.logs_at(grid.shape, to_priors, warp.displacement, to_priors)
    flat_logs = logs.reshape(len(logs), -1)
    flat_values = values.reshape(len(values), -1)
    flat_logs += model.log_weights[:, None]
    for start in range(0, flat_logs.shape[1], _VOXELS_AT_ONCE):
        voxels = slice(start, start + _VOXELS_AT_ONCE)
        chunk = flat_values[:, voxels]
        densities = model.mixture.log_densities(np.nan_to_num(chunk).clip(-LARGEST_VALUE, LARGEST_VALUE))
        normalise_logs(densities)
        is_measured = np.isfinite(chunk).all(axis=0)
        flat_logs[:, voxels] += np.log(model.mixture.by_class(densities)) * is_measured
    return logs


def _mean_field(logs: np.ndarray, grid: Grid, strength: float) -> np.ndarray:
    """Turn log posteriors into probabilities under a Potts field of a `strength`, by mean-field updates."""
    probabilities = logs.copy()
    normalise_logs(probabilities)
    if not strength:
        return probabilities
    # Along each axis a neighbour counts by its nearness, so that thick slices hardly touch.
    nearness = 0.5 * (grid.voxel_size.min() / grid.voxel_size) ** 2
    kernels = [np.array([weight, 1, weight]) for weight in nearness]
    neighbours_weight = np.prod(1 + 2 * nearness) - 1
    for _ in range(_MRF_ITERATIONS):
        neighbours = convolve(probabilities, kernels, extend=True)
        neighbours -= probabilities
        neighbours *= np.float32(2 * strength / neighbours_weight)
        probabilities = np.add(neighbours, logs, out=neighbours)
        normalise_logs(probabilities)
    return probabilities


def _with_edge_settled(brain: np.ndarray, brightness: np.ndarray, rim_voxels: np.ndarray) -> np.ndarray:
    """Move the edge of the mask `brain`, by up to about `rim_voxels`, to where the scan is unlike brain.

    `brightness` is each voxel over the brain's median. Voxels that are partly bone fit no class, and would go
    to whichever class has the widest Gaussian.
    """
    blurred = gaussian(brain, _RIM_SIGMA * rim_voxels, extend=True)
    like_brain = (brightness > _BONE_BELOW) & (brightness < _FLUID_ABOVE)
    return np.where(like_brain, blurred > _OUTER_CONTOUR, blurred > _INNER_CONTOUR)


def largest_body(mask: np.ndarray) -> np.ndarray:
    """Return the largest connected component of a mask, with its holes filled."""
    components, count = scipy.ndimage.label(mask)
    if not count:
        return mask
    largest = 1 + np.bincount(components.ravel())[1:].argmax()
    # The padding joins all that lies outside into one component, which holds the corner. The rest is holes.
    gaps, _ = scipy.ndimage.label(np.pad(components != largest, 1, constant_values=True))
    return (gaps != gaps[0, 0, 0])[1:-1, 1:-1, 1:-1]


def _clear_stray_brain(
    probabilities: np.ndarray, brain_classes: int, brain: np.ndarray, brain_share: np.ndarray
) -> None:
    """Give soft tissue what the brain's classes hold more than a voxel outside the mask `brain`, in place."""
    stray = ~scipy.ndimage.binary_dilation(brain)
    soft_tissue = min(brain_classes + 1, len(probabilities) - 1)  # after the skull, or else the last class
    probabilities[soft_tissue, stray] += brain_share[stray]
    probabilities[:brain_classes, stray] = 0


def _add_rim_to_grey(
    probabilities: np.ndarray, brain_classes: int, rim: np.ndarray, brightness: np.ndarray
) -> None:
    """Give grey matter the share of each `rim` voxel that is brain by its `brightness`, in place.

    That share is taken from the classes outside the brain.
    """
    outer = probabilities[brain_classes:, rim]
    outer_share = outer.sum(axis=0)
    remaining_share = np.minimum(outer_share, 1 - np.nan_to_num(brightness[rim]).clip(0, 1))
    probabilities[brain_classes:, rim] = outer * (remaining_share / outer_share)
    probabilities[0, rim] += outer_share - remaining_share
