"""The circular markers on the chuck, which is photographed with the block (Schubert et al. 2016, 2.2.1)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rodentspm.images.foreground import otsu_threshold

_SEARCHED_PHOTOS = 7  # spread along the stack: enough that round anatomy does not recur in them all
_LEAST_RECURRENCE = 0.8  # of those photographs must show a marker, so that one may miss it
_FEWEST_MARKERS = 2  # a single circle recurs under some shift, whatever it is

_SMALLEST_RADIUS = 0.015  # brain sizes: smaller circles are specks and bubbles
_LARGEST_RADIUS = 0.2  # brain sizes: larger ones may be the brain itself
_EDGE_SMOOTHING = 0.8  # an SD in pixels: less lets noise make edges, and more blurs small markers
_EDGE_OF_OTSU = 0.6  # of Otsu's threshold of the slopes: lower than that, so that outlines stay closed
_EDGE_OVER_NOISE = 4  # times the median slope: the least for an edge
_EDGE_WIDTH = 2  # pixels that the edge takes from a circle's radius
_FEWEST_PIXELS = 12  # in a smaller area, a disc cannot be told from a square
_LEAST_COMPACT = 1.02  # an area's moment of inertia over that of an equal disc; a square has 1.047

_RADIUS_TOLERANCE = 0.1  # the share, plus a pixel, by which one marker's radius may differ between photos
_PLACE_TOLERANCE = 2  # pixels by which a marker may miss its place among the others
_MOST_SHIFTS = 200  # that are tried between two photographs, which bounds the time where circles abound


def find_markers(photos: Sequence[np.ndarray], relative_pixel: float) -> tuple[int, np.ndarray]:
    """Return the index of one photograph, and the markers in it (N, 3: row, column and radius in pixels).

    A marker is a circle that keeps its size, and its place among the others, all along the stack. With fewer
    than two, none is returned.
    """
    searched = np.unique(np.linspace(0, len(photos) - 1, _SEARCHED_PHOTOS).astype(int))
    circles = [_find_circles(photos[index].astype(np.float32), relative_pixel) for index in searched]
    # The photograph with the median number of circles has neither lost nor gained many.
    typical = int(np.argsort([len(in_photo) for in_photo in circles])[len(circles) // 2])
    recurrences = np.sum([_recurring(circles[typical], in_photo) for in_photo in circles], axis=0)
    markers = circles[typical][recurrences >= _LEAST_RECURRENCE * len(circles)]
    if len(markers) < _FEWEST_MARKERS:
        markers = markers[:0]
    return int(searched[typical]), markers


def _find_circles(photo: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Find the even, disc-shaped areas that edges enclose, as (N, 3: row, column and radius)."""
    slopes = ndimage.gaussian_gradient_magnitude(photo, _EDGE_SMOOTHING)
    if not slopes.any():
        return np.zeros((0, 3))
    edge_slope = max(_EDGE_OF_OTSU * otsu_threshold(slopes.ravel()), _EDGE_OVER_NOISE * np.median(slopes))
    even_areas = ndimage.label(slopes < edge_slope)[0]

    circles = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(even_areas), 1):
        half_height = (rows.stop - rows.start + _EDGE_WIDTH) / 2
        if not _SMALLEST_RADIUS < half_height * relative_pixel < _LARGEST_RADIUS:
            continue
        points = np.argwhere(ndimage.binary_fill_holes(even_areas[rows, columns] == label))
        if _is_disc(points):
            row, column = np.add(points.mean(axis=0), (rows.start, columns.start))
            circles.append((row, column, np.sqrt(len(points) / np.pi) + _EDGE_WIDTH))
    return np.reshape(circles, (-1, 3))


def _is_disc(points: np.ndarray) -> bool:
    """Tell whether pixels (N, 2) lie as compactly as only those of a disc do."""
    area = len(points)
    if area < _FEWEST_PIXELS:
        return False
    # Each square pixel has a variance of 1/6 itself. A disc's whole variance is its area over 2 pi.
    over_a_disc = 2 * np.pi * (points.var(axis=0).sum() + 1 / 6) / area
    return bool(over_a_disc < _LEAST_COMPACT + 1 / area)


def _recurring(circles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Tell which `circles` are among the `others`, under the one shift that matches the most."""
    differences = others[None] - circles[:, None]
    offsets = differences[..., :2]
    same_size = np.abs(differences[..., 2]) < 1 + _RADIUS_TOLERANCE * circles[:, None, 2]
    best = np.zeros(len(circles), bool)
    for shift in offsets[same_size][:_MOST_SHIFTS]:
        same_place = np.linalg.norm(offsets - shift, axis=2) < _PLACE_TOLERANCE
        matched = (same_size & same_place).any(axis=1)
        if matched.sum() > best.sum():
            best = matched
    return best
