"""Classifying a segmented brain again, with tissue maps that a full registration has carried onto it."""

from collections.abc import Sequence

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.field import PositionField
from rodentspm.segmentation.classify import Classes, largest_body
from rodentspm.segmentation.model import LARGEST_VALUE, Model
from rodentspm.segmentation.partial_volume import tissue_shares
from rodentspm.spaces.template_set import CSF

_MAP_BLUR = 0.013  # brain sizes (sigma), 0.1 mm in a mouse: about what a registration leaves unmatched
_FINEST_INVERSE = 1 / 55  # brain sizes: the warp has no finer detail, and inverting it costs time
_EDGE_RAMP = (0.25, 0.75)  # brain levels, between which a voxel at an extracted brain's edge turns into brain


def classify_with_registered_maps(
    model: Model,
    classes: Classes,
    channels: Sequence[Volume],
    maps: Sequence[Volume],
    to_scan: PositionField,
    *,
    stripped: bool,
) -> Classes:
    """Divide the brain of `classes` among the brain's tissue `maps` by their partial volumes.

    `to_scan` leads from the maps' space to the `channels`, to which `model` was fitted. The brain of a head
    stays as it was found. An extracted brain is taken whole, since its owner has said what is brain.
    """
    grid = classes.grid
    brain_size = model.priors.size
    values = np.array(
        [
            resample(channel, grid, "nearest").data * model.correction(index, grid) / model.gains[index]
            for index, channel in enumerate(channels)
        ]
    ).clip(-LARGEST_VALUE, LARGEST_VALUE)
    probabilities = classes.probabilities.copy()
    inner = probabilities[: len(maps)]
    brain = classes.brain
    inside = scipy.ndimage.binary_erosion(brain)
    if stripped:
        brain_share, inside = _extracted_brain(values[0], inside)
        brain = largest_body(brain_share > 0.5) & (values[0] != 0)
        probabilities[len(maps) :] = 0
        probabilities[-1] = 1 - brain_share
    else:
        brain_share = inner.sum(axis=0)
        if len(maps) > CSF:  # the fluid that an atrophy leaves under the skull lies in the rim
            inside |= brain & (inner[CSF] > 0.5)

    coarse_grid = grid.with_voxel_size(np.maximum(grid.voxel_size, _FINEST_INVERSE * brain_size))
    positions = to_scan.inverse(coarse_grid, extend=True).on(grid, extend=True).positions
    brain_size_voxels = brain_size / grid.voxel_size
    warped_maps = gaussian(
        np.array([sample_at(tissue, positions) for tissue in maps]).clip(0), _MAP_BLUR * brain_size_voxels
    )
    inner[:] = brain_share * tissue_shares(values, warped_maps, inside, brain_size_voxels)
    return Classes(grid, probabilities, brain)


def _extracted_brain(brightness: np.ndarray, known_inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how much of each voxel of an extracted brain is brain, and the mask of those that are wholly so.

    `known_inside` adds what is dark but lies in the brain, such as the ventricles of a T1-weighted scan.
    """
    brightness = np.nan_to_num(brightness)
    low, high = _EDGE_RAMP
    body = scipy.ndimage.binary_fill_holes(brightness > (low + high) / 2)
    inside = (scipy.ndimage.binary_erosion(body) | known_inside) & (brightness != 0)
    return np.maximum(inside, ((brightness - low) / (high - low)).clip(0, 1)), inside
