"""Filling what is missing in a volume: along one axis, as between sections, or from the nearest."""

import numpy as np


def filled_along(values: np.ndarray, axis: int) -> np.ndarray:
    """Each NaN from the nearest values before and after it, linearly. At an end it becomes 0."""
    planes = np.moveaxis(values, axis, 0)
    result, count = planes.copy(), len(planes)
    for index in np.flatnonzero(np.isnan(planes).any(axis=(1, 2))):
        missing, ends = np.isnan(planes[index]), []
        for others in (range(index - 1, -1, -1), range(index + 1, count)):
            value, distance = np.full(missing.sum(), np.nan), np.ones(missing.sum())
            for other in others:
                if not (open_ := np.isnan(value)).any():
                    break
                value[open_], distance[open_] = planes[other][missing][open_], abs(other - index)
            ends.append((value, distance))
        (before, a), (after, b) = ends
        result[index][missing] = np.nan_to_num((before * b + after * a) / (a + b))
    return np.ascontiguousarray(np.moveaxis(result, 0, axis))


def without_lost_planes(values: np.ndarray) -> np.ndarray:
    """The same, filled along any axis on which whole inner planes are NaN."""
    missing = np.isnan(values)
    for axis, others in enumerate(((1, 2), (0, 2), (0, 1)) if missing.any() else ()):
        present = np.flatnonzero(~missing.all(axis=others))
        if (np.diff(present) > 1).any():
            return filled_along(values, axis)
    return values


def from_nearest(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The values, with each `missing` one from the nearest that is not. Of any number of dimensions."""
    from scipy import ndimage

    return values[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
