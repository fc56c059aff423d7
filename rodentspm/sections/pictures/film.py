"""Cutting a scan of a whole film into its sections."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from rodentspm.sections.pictures.files import Picture
from rodentspm.sections.pictures.reduction import WORK_PIXEL, ReducedPicture, reduce_picture
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError

# Lengths, in brain sizes.
_OVERVIEW_PIXEL = 2 * WORK_PIXEL  # a film is large, and a coarse look is enough to find its sections
_JOINING_RADIUS = 0.05  # pieces within twice this are one section, so sections must lie farther apart
_SMALLEST_SECTION = 0.12  # the side of a square: smaller marks are taken for dust or writing
_MARGIN = 0.06  # is kept around each section, so that its background can be measured

_ABOVE_NOISE = 5  # SDs of the background: a lower threshold would take the film's grain for exposure
_FAINTEST_OF_LEVEL = 0.02  # of the film's typical density: the threshold of a film that has no noise
_FAINTEST_OF_MEDIAN = 0.3  # of the exposed parts' median density: fainter ones are haze around sections
_FILLS_RECTANGLE = 0.93  # of the enclosing rectangle: a patch fills more, and an ellipse only 0.79
_FLAT_INTERIOR = 0.1  # of a mark's density: within a patch, neighbouring pixels differ by less
_RECTANGLE_STEP = 2  # degrees between the enclosing rectangles that are tried; finer is slower


@dataclass(frozen=True, eq=False)
class Film:
    """A scanned film, cut into its sections.

    Attributes
    ----------
    whole
        The picture of the whole film.
    sections
        The boxes that hold one section each, in order.
    overview
        A coarse map of the film's optical density.
    factor
        How many of the film's pixels make the side of one pixel of the overview.
    """

    whole: Picture
    sections: list[Picture]
    overview: np.ndarray
    factor: int


def cut_film(picture: Picture, order: str, relative_pixel: float) -> Film:
    """Find the sections on a film, and number them from the top left, in the `order` "rows" or "columns".

    Even rectangles are standards, and are passed over.
    """
    grey, white = picture.read()
    reduced = reduce_picture(grey, white, max(1, round(_OVERVIEW_PIXEL / relative_pixel)))
    overview_pixel = relative_pixel * reduced.factor
    boxes = _find_section_boxes(reduced, overview_pixel)
    if not boxes.size:
        raise InputError(
            f"No section was found on the film {picture.name}. Check it, and {argument('pixel_size')}."
        )
    boxes = _in_reading_order(boxes, order)
    boxes = boxes + np.array([-1, 1]) * round(_MARGIN / overview_pixel)
    boxes = (boxes * reduced.factor).clip(0, np.array(grey.shape)[:, None])
    sections = [
        replace(picture, box=tuple(box.ravel().tolist()), part=number) for number, box in enumerate(boxes, 1)
    ]
    return Film(picture, sections, reduced.density, reduced.factor)


def _find_section_boxes(reduced: ReducedPicture, relative_pixel: float) -> np.ndarray:
    """Return each section's ((top, bottom), (left, right)) on a reduced film, as an array (N, 2, 2)."""
    density = ndimage.median_filter(reduced.density, 3)
    # Otsu's threshold would be led by the darkest standards.
    exposed = density > max(_ABOVE_NOISE * reduced.noise, _FAINTEST_OF_LEVEL * reduced.level)
    if exposed.any():
        exposed &= density > _FAINTEST_OF_MEDIAN * np.median(density[exposed])
    joined = ndimage.distance_transform_edt(~exposed) <= _JOINING_RADIUS / relative_pixel
    marks = ndimage.label(joined)[0] * exposed

    boxes = []
    for label, box in enumerate(ndimage.find_objects(marks), 1):
        if box is None:
            continue
        mark = marks[box] == label
        if mark.sum() > (_SMALLEST_SECTION / relative_pixel) ** 2 and not _is_standard(density[box], mark):
            boxes.append([(span.start, span.stop) for span in box])
    return np.array(boxes)


def _is_standard(density: np.ndarray, mark: np.ndarray) -> bool:
    """Tell whether a mark on the film has straight sides and a flat interior, which no section has."""
    core = ndimage.binary_erosion(mark, iterations=2)
    if not (core.any() and _is_rectangular(mark)):
        return False
    local_range = ndimage.maximum_filter(density, 3) - ndimage.minimum_filter(density, 3)
    return bool(np.median(local_range[core]) < _FLAT_INTERIOR * np.median(density[core]))


def _is_rectangular(mark: np.ndarray) -> bool:
    """Tell whether the convex hull of a mask nearly fills the smallest rectangle around it, at any angle."""
    points = np.argwhere(mark)
    corners = points[ConvexHull(points, qhull_options="QJ").vertices] @ (1, 1j)
    turned = corners[:, None] * np.exp(-1j * np.radians(np.arange(0, 90, _RECTANGLE_STEP)))
    rectangle_area = ((np.ptp(turned.real, axis=0) + 1) * (np.ptp(turned.imag, axis=0) + 1)).min()
    hull = ConvexHull(np.c_[corners.real, corners.imag], qhull_options="QJ")
    # The hull runs through the centres of the outer pixels, so half a pixel is added all around.
    hull_area = hull.volume + mark.shape[0] + mark.shape[1]
    return bool(hull_area > _FILLS_RECTANGLE * rectangle_area)


def _in_reading_order(boxes: np.ndarray, order: str) -> np.ndarray:
    """Sort boxes (N, 2, 2) line by line, where the lines are "rows" or "columns"."""
    across_lines = 1 if order == "columns" else 0
    along_lines = 1 - across_lines
    half_a_section = np.median(np.diff(boxes[:, across_lines])) / 2
    lines = _line_numbers(boxes[:, across_lines].mean(axis=1), half_a_section)
    return boxes[np.lexsort((boxes[:, along_lines].mean(axis=1), lines))]


def _line_numbers(centres: np.ndarray, gap: float) -> np.ndarray:
    """Number the row, or column, in which each centre lies. A step of more than `gap` starts a new one."""
    order = np.argsort(centres)
    lines = np.zeros(len(centres), int)
    lines[order[1:]] = np.cumsum(np.diff(centres[order]) > gap)
    return lines
