"""From filled plates to a volume: their heights, and the shapes between them.

A plane is a plate's region numbers on voxels (X, Z), with 0 outside the brain.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

# How fast a shift's weight falls with its overlap. At 200, only shifts within about 1% of the best count,
# which gives their mean to a fraction of a voxel.
_SHIFT_SHARPNESS = 200
_FARTHEST = 12  # voxels: distances to an outline count up to this, which keeps the work local
_TAPER = 2.0  # voxels: at least so far outside, in a plane that lacks it, a region ends before that plane


def steps_between(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Find by how many voxels along Z each plane's regions lie beyond those of the plane before it.

    The first plane's step is 0.
    """
    steps = [0.0]
    for previous, plane in pairwise(planes):
        overlaps = _overlap_at_each_shift(previous, plane)
        best_overlap = overlaps.max() if overlaps.any() else 1
        weights = np.exp(_SHIFT_SHARPNESS * (overlaps / best_overlap - 1))
        best_index = float(np.average(np.arange(len(overlaps)), weights=weights))
        steps.append(best_index - plane.shape[1] + 1)
    return np.array(steps)


def _overlap_at_each_shift(previous: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Count the voxels at which two planes have the same region, for each shift from 1 - Z to Z - 1."""
    overlaps = np.zeros(2 * plane.shape[1] - 1)
    for number in np.intersect1d(previous, plane[plane != 0]):
        in_both = (previous == number).any(axis=1) & (plane == number).any(axis=1)
        if in_both.any():
            region = (plane[in_both] == number).astype(float)
            previous_region = (previous[in_both] == number).astype(float)
            overlaps += signal.fftconvolve(region, previous_region[:, ::-1], axes=1).sum(axis=0)
    return overlaps


def interpolate_shapes(
    planes: Sequence[np.ndarray], positions: np.ndarray, new_positions: np.ndarray
) -> np.ndarray:
    """Interpolate planes (X, Z) at rising `positions` to a volume (X, new positions, Z).

    Each region's signed distance to its outline is interpolated, and the region in which a voxel lies
    deepest wins (Raya and Udupa 1990).
    """
    width, height = planes[0].shape
    volume = np.zeros((width, len(new_positions), height), planes[0].dtype)
    plane_before = (np.searchsorted(positions, new_positions, "right") - 1).clip(0, len(positions) - 2)
    depths_after = _depths(planes[0])
    for index in range(len(planes) - 1):
        depths_before = depths_after
        depths_after = _depths(planes[index + 1])
        numbers = sorted(depths_before.keys() | depths_after.keys())
        before = _stack_depths(numbers, depths_before, depths_after)
        after = _stack_depths(numbers, depths_after, depths_before)
        gap = positions[index + 1] - positions[index]
        for new_index in np.flatnonzero(plane_before == index):
            share = np.clip((new_positions[new_index] - positions[index]) / gap, 0, 1)
            deepest = ((1 - share) * before + share * after).argmax(axis=0)
            volume[:, new_index] = np.take(numbers, deepest)
    return volume


def _depths(plane: np.ndarray) -> dict[int, np.ndarray]:
    """Map each region number of a plane, 0 too, to each voxel's depth in that region: negative outside."""
    depths = {}
    for number, tight_box in enumerate(ndimage.find_objects(plane + 1)):
        if tight_box is None:
            continue
        box = tuple(slice(max(side.start - _FARTHEST, 0), side.stop + _FARTHEST) for side in tight_box)
        inside = plane[box] == number
        # The outline runs half a voxel from the centres on either side of it.
        signed_distance = np.where(
            inside,
            ndimage.distance_transform_edt(inside) - 0.5,
            0.5 - ndimage.distance_transform_edt(~inside),
        )
        depths[number] = np.full(plane.shape, -_FARTHEST, np.float32)
        depths[number][box] = signed_distance.clip(-_FARTHEST, _FARTHEST)
    return depths


def _stack_depths(
    numbers: Sequence[int], depths: dict[int, np.ndarray], neighbour_depths: dict[int, np.ndarray]
) -> np.ndarray:
    """Stack a plane's depths (regions, X, Z) for these region `numbers`.

    A region that only the neighbouring plane has lies as far outside here as it is deep there, so it tapers
    out between the two.
    """
    stack = []
    for number in numbers:
        if number in depths:
            stack.append(depths[number])
        else:
            in_neighbour = neighbour_depths[number]
            stack.append(np.minimum(in_neighbour, -np.maximum(in_neighbour.max(), _TAPER)))
    return np.array(stack)
