"""Telling the animal from the background."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import OTHER_AXES
from rodentspm.support.errors import InputError

EMPTY = 1e-3  # of the tissue's level: nearer than this to the background, a voxel holds nothing
_LEAST_EMPTY_SHARE = 0.2  # of the voxels: with more of them empty, the background was removed
_SAMPLE_SIZE = 100_000  # voxels, at least, from which the levels are found: more would only take longer
_FEWEST_FILLED_VOXELS = 8  # of the sample: with fewer, the image counts as blank
_BRIGHTEST_PERCENTILE = 99  # values are capped here, so that a few hot voxels cannot draw the threshold up
_LOWEST_THRESHOLD = 0.1  # of the tissue's level: lower takes in blur, and higher loses dim tissue
_NOISE_MULTIPLE = 6  # of the background's median deviation: a threshold that noise rarely passes
_HISTOGRAM_BINS = 128  # for Otsu's threshold

# A face is cut if its area is above this share of the largest cross-section. Away from the image's edge it
# takes more, because a thick slice can end a whole brain abruptly.
_CUT_AT_EDGE = 0.3  # where the foreground reaches the edge of the image
_CUT_INSIDE = 0.55  # where the foreground ends within the image


@dataclass(frozen=True, eq=False)
class Foreground:
    """The voxels of an image that stand out from its background.

    Attributes
    ----------
    mask
        Those voxels (X, Y, Z).
    background
        The typical value of the background.
    level
        The typical difference between tissue and the background.
    stripped
        Whether the background is empty, as around an extracted brain, and not noise.
    """

    mask: np.ndarray
    background: float
    level: float
    stripped: bool

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Mark the voxels that brain extraction emptied, given the `values` of this foreground's image."""
        from scipy import ndimage

        return ~ndimage.binary_fill_holes(self.holds_anything(values))

    def holds_anything(self, values: np.ndarray) -> np.ndarray:
        """Mark the voxels that differ from the background at all, given the `values` of this image."""
        return np.abs(values - self.background) > EMPTY * self.level

    def cut_faces(self) -> np.ndarray:
        """Tell at which of its ends the foreground is cut off flat, as a slab is: (3 axes, 2 ends)."""
        is_cut = []
        for other_axes in OTHER_AXES:
            areas = self.mask.sum(axis=other_axes)
            ends = np.flatnonzero(areas)[[0, -1]]
            at_edge = ends == (0, len(areas) - 1)
            least_share = np.where(at_edge, _CUT_AT_EDGE, _CUT_INSIDE)
            is_cut.append(areas[ends] > least_share * areas.max())
        return np.array(is_cut)


def find_foreground(values: np.ndarray, label: str) -> Foreground:
    """Threshold an image (X, Y, Z) against its background. `label` names the image if it is blank."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    background = _background_value(values)
    contrast = np.abs(values - np.float32(background))

    step = max(1, int(np.cbrt(values.size / _SAMPLE_SIZE)))
    sample = contrast[::step, ::step, ::step].ravel()
    if np.count_nonzero(sample) < _FEWEST_FILLED_VOXELS:
        raise InputError(f"{label} is blank: it shows no brain. Check that it is the right file.")
    sample = np.minimum(sample, np.percentile(sample[sample > 0], _BRIGHTEST_PERCENTILE))

    otsu = otsu_threshold(sample)
    level = float(np.median(sample[sample > otsu]))
    stripped = bool(np.mean(sample < EMPTY * level) > _LEAST_EMPTY_SHARE)
    threshold = _LOWEST_THRESHOLD * level
    if not stripped and (sample <= otsu).any():
        above_noise = _NOISE_MULTIPLE * float(np.median(sample[sample <= otsu]))
        threshold = max(threshold, min(otsu, above_noise))
    return Foreground(contrast > threshold, background, level, stripped)


def _background_value(values: np.ndarray) -> float:
    """Take the median along an image's twelve edges, which are background even where its faces are not."""
    ends = [0, -1]
    edges = [values[ends][:, ends], values[ends][:, :, ends], values[:, ends][:, :, ends]]
    return float(np.median(np.concatenate([edge.ravel() for edge in edges])))


def otsu_threshold(sample: np.ndarray) -> float:
    """Find the threshold that best parts values of 0 or more into two classes (Otsu 1979).

    It is written out because importing scikit-image would cost more than a registration.
    """
    counts, edges = np.histogram(sample, _HISTOGRAM_BINS, (0, float(sample.max())))
    share_below = np.cumsum(counts)[:-1] / sample.size
    moment = np.cumsum(counts * (edges[:-1] + edges[1:]) / 2) / sample.size
    mean = moment[-1]
    share_product = np.maximum(share_below * (1 - share_below), 1e-12)
    variance_between = (mean * share_below - moment[:-1]) ** 2 / share_product
    return float(edges[1 + np.argmax(variance_between)])
