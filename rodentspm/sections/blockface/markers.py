"""The circular markers on the chuck, which is photographed with the block (Schubert et al. 2016, 2.2.1)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rodentspm.images.foreground import otsu_threshold

_RADII = (0.015, 0.2)  # in brain sizes
_SAMPLES = 7


def find_markers(photos: Sequence[np.ndarray], pixel: float) -> tuple[int, np.ndarray]:
    """The index of one photograph, and its markers (N, 3: row, column, radius). `pixel` is in brain sizes.

    A marker is a circle that keeps its size and its place among the others all along the stack. It takes two.
    """
    chosen = np.unique(np.linspace(0, len(photos) - 1, _SAMPLES).astype(int))
    circles = [_circles(photos[index].astype(np.float32), pixel) for index in chosen]
    best = int(np.argsort([len(found) for found in circles])[len(circles) // 2])
    seen = np.sum([_recurring(circles[best], other) for other in circles], axis=0)
    markers = circles[best][seen >= 0.8 * len(circles)]
    return int(chosen[best]), markers if len(markers) > 1 else markers[:0]


def _circles(photo: np.ndarray, pixel: float) -> np.ndarray:
    """Even areas that edges enclose, and that are as compact as only a disc is."""
    edges = ndimage.gaussian_gradient_magnitude(photo, 0.8)
    if not edges.any():
        return np.zeros((0, 3))
    areas = ndimage.label(edges < max(0.6 * otsu_threshold(edges.ravel()), 4 * np.median(edges)))[0]
    found = []
    for number, box in enumerate(ndimage.find_objects(areas), 1):
        if _RADII[0] < (box[0].stop - box[0].start + 2) / 2 * pixel < _RADII[1]:
            points = np.argwhere(ndimage.binary_fill_holes(areas[box] == number))
            if len(points) > 11 and 2 * np.pi * (points.var(axis=0).sum() + 1 / 6) / len(
                points
            ) < 1.02 + 1 / len(points):
                found.append(
                    (
                        *np.add(points.mean(axis=0), (box[0].start, box[1].start)),
                        np.sqrt(len(points) / np.pi) + 2,
                    )
                )
    return np.reshape(found, (-1, 3))


def _recurring(circles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which `circles` are among the `others`, under the one shift that matches the most."""
    offsets, best = others[None] - circles[:, None], np.zeros(len(circles), bool)
    alike = np.abs(offsets[..., 2]) < 1 + 0.1 * circles[:, None, 2]
    for shift in offsets[alike][:200, :2]:
        matched = (alike & (np.linalg.norm(offsets[..., :2] - shift, axis=2) < 2)).any(axis=1)
        best = matched if matched.sum() > best.sum() else best
    return best
