"""Cutting a scan of a whole film into its sections."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from rodentspm.sections.pictures.cleaning import WORK_PIXEL, reduce_picture
from rodentspm.sections.pictures.files import Picture
from rodentspm.support.errors import InputError

_JOINED, _SMALLEST, _MARGIN = 0.05, 0.12, 0.06  # brain sizes


@dataclass(frozen=True, eq=False)
class Film:
    """A film's `sections` in order, and its `overview` as density, with `factor` pixels to one of that."""

    whole: Picture
    sections: list[Picture]
    overview: np.ndarray
    factor: int


def cut_film(picture: Picture, order: str, pixel: float) -> Film:
    """Find the sections, by `order`: in rows or in columns, from the top left.

    `pixel` is in brain sizes. Even rectangles are standards, and are passed over.
    """
    grey, white = picture.read()
    reduced = reduce_picture(grey, white, max(1, round(2 * WORK_PIXEL / pixel)))
    step, density = pixel * reduced.factor, reduced.density
    # Otsu's threshold would be led by the darkest standards.
    smooth = ndimage.median_filter(density, 3)
    marked = smooth > max(5 * reduced.noise, 0.02 * reduced.level)
    marked &= smooth > 0.3 * np.median(smooth[marked]) if marked.any() else False
    labels = ndimage.label(ndimage.distance_transform_edt(~marked) <= _JOINED / step)[0] * marked
    boxes = [
        box
        for number, box in enumerate(ndimage.find_objects(labels), 1)
        if box
        and (own := labels[box] == number).sum() > (_SMALLEST / step) ** 2
        and not _is_standard(smooth[box], own)
    ]
    if not boxes:
        raise InputError(f"No section was found on the film {picture.name}. Check it, and --pixel-size.")
    ends = np.array([[(part.start, part.stop) for part in box] for box in boxes])
    along = int(order == "columns")
    lines = _lines(ends[:, along].mean(axis=1), np.median(np.diff(ends[:, along])) / 2)
    ends = ends[np.lexsort((ends[:, 1 - along].mean(axis=1), lines))]
    ends = ((ends + np.array([-1, 1]) * round(_MARGIN / step)) * reduced.factor).clip(
        0, np.array(grey.shape)[:, None]
    )
    sections = [
        replace(picture, box=tuple(own.ravel().tolist()), part=number) for number, own in enumerate(ends, 1)
    ]
    return Film(picture, sections, density, reduced.factor)


def _is_standard(density: np.ndarray, own: np.ndarray) -> bool:
    """Patches have flat interiors and straight sides, which no section has."""
    core = ndimage.binary_erosion(own, iterations=2)
    ranges = ndimage.maximum_filter(density, 3) - ndimage.minimum_filter(density, 3)
    corners = np.argwhere(own)[ConvexHull(np.argwhere(own), qhull_options="QJ").vertices] @ (1, 1j)
    turned = corners[:, None] * np.exp(-1j * np.radians(np.arange(0, 90, 2)))
    rectangle = ((np.ptp(turned.real, axis=0) + 1) * (np.ptp(turned.imag, axis=0) + 1)).min()
    return bool(
        core.any()
        and ConvexHull(np.c_[corners.real, corners.imag], qhull_options="QJ").volume
        + own.shape[0]
        + own.shape[1]
        > 0.93 * rectangle
        and np.median(ranges[core]) < 0.1 * np.median(density[core])
    )


def _lines(centres: np.ndarray, gap: float) -> np.ndarray:
    """The number of the row, or column, that each centre lies in."""
    order, lines = np.argsort(centres), np.zeros(len(centres), int)
    lines[order[1:]] = np.cumsum(np.diff(centres[order]) > gap)
    return lines
