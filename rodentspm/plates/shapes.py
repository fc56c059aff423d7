"""From filled plates to a volume: their heights, and the shapes between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

_FAR = 12  # voxels: distances count up to this
_TAPER = 2.0  # voxels: a region that the next plate lacks ends before it


def steps_between(planes: Sequence[np.ndarray]) -> np.ndarray:
    """By how many pixels along the last axis each plane's regions lie beyond those of the one before."""
    steps = [0.0]
    for before, plane in pairwise(planes):
        scores = np.zeros(2 * plane.shape[1] - 1)
        for number in np.intersect1d(before, plane[plane != 0]):
            rows = ((before == number) & (plane == number).any(axis=1, keepdims=True)).any(axis=1)
            if rows.any():
                scores += signal.fftconvolve(
                    1.0 * (plane[rows] == number), 1.0 * (before[rows] == number)[:, ::-1], axes=1
                ).sum(axis=0)
        near = np.exp(200 * (scores / (scores.max() or 1) - 1))
        steps.append(float(np.average(np.arange(len(scores)), weights=near)) - plane.shape[1] + 1)
    return np.array(steps)


def interpolate_shapes(planes: Sequence[np.ndarray], along: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Label planes (X, Z) at rising places `along`, as a volume (X, places, Z) at the places `wanted`.

    Each region's signed distance to its outline is interpolated, and the deepest wins (Raya and
    Udupa 1990).
    """
    volume = np.zeros((planes[0].shape[0], len(wanted), planes[0].shape[1]), planes[0].dtype)
    pairs, second = (np.searchsorted(along, wanted, "right") - 1).clip(0, len(along) - 2), _depths(planes[0])
    for index in range(len(planes) - 1):
        first, second = second, _depths(planes[index + 1])
        numbers = sorted(first.keys() | second.keys())
        ends = [
            np.array(
                [
                    own[number]
                    if number in own
                    else np.minimum(other[number], -np.maximum(other[number].max(), _TAPER))
                    for number in numbers
                ]
            )
            for own, other in ((first, second), (second, first))
        ]
        for place in np.flatnonzero(pairs == index):
            share = np.clip((wanted[place] - along[index]) / (along[index + 1] - along[index]), 0, 1)
            volume[:, place] = np.take(numbers, ((1 - share) * ends[0] + share * ends[1]).argmax(axis=0))
    return volume


def _depths(plane: np.ndarray) -> dict[int, np.ndarray]:
    depths = {}
    for number, box in enumerate(ndimage.find_objects(plane + 1)):
        if box:
            box = tuple(slice(max(side.start - _FAR, 0), side.stop + _FAR) for side in box)
            inside, depths[number] = plane[box] == number, np.full(plane.shape, -_FAR, np.float32)
            signed = np.where(
                inside,
                ndimage.distance_transform_edt(inside) - 0.5,
                0.5 - ndimage.distance_transform_edt(~inside),
            )
            depths[number][box] = signed.clip(-_FAR, _FAR)
    return depths
