"""Filling what is missing in a volume: along one axis, as between sections, or from the nearest voxel."""

import numpy as np

from rodentspm.images.grid import OTHER_AXES


def interpolate_missing(values: np.ndarray, axis: int) -> np.ndarray:
    """Fill each NaN of a volume linearly, from the nearest values before and after it along `axis`.

    A NaN with no value on one of its two sides becomes 0.
    """
    planes = np.moveaxis(values, axis, 0)
    filled = planes.copy()
    for index in np.flatnonzero(np.isnan(planes).any(axis=(1, 2))).tolist():
        missing = np.isnan(planes[index])
        before, distance_before = _nearest_known(planes, index, missing, range(index - 1, -1, -1))
        after, distance_after = _nearest_known(planes, index, missing, range(index + 1, len(planes)))
        between = (before * distance_after + after * distance_before) / (distance_before + distance_after)
        filled[index][missing] = np.nan_to_num(between)
    return np.ascontiguousarray(np.moveaxis(filled, 0, axis))


def _nearest_known(
    planes: np.ndarray, index: int, missing: np.ndarray, search_order: range
) -> tuple[np.ndarray, np.ndarray]:
    """Search other planes for the first value at each `missing` pixel of the plane `index`.

    Returns the values, with NaN where there is none, and how many planes away each lies.
    """
    values = np.full(missing.sum(), np.nan)
    distances = np.ones(missing.sum())
    for neighbour in search_order:
        still_missing = np.isnan(values)
        if not still_missing.any():
            break
        values[still_missing] = planes[neighbour][missing][still_missing]
        distances[still_missing] = abs(neighbour - index)
    return values, distances


def fill_lost_planes(values: np.ndarray) -> np.ndarray:
    """Fill a volume along the first axis on which whole inner planes are NaN, if there is such an axis."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    for axis, other_axes in enumerate(OTHER_AXES):
        present_planes = np.flatnonzero(~missing.all(axis=other_axes))
        if (np.diff(present_planes) > 1).any():
            return interpolate_missing(values, axis)
    return values


def fill_from_nearest(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Replace each `missing` value by the nearest one that is not missing, in any number of dimensions."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
