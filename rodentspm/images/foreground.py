"""Telling the animal from the background."""

from dataclasses import dataclass

import numpy as np

from rodentspm.support.errors import InputError

EMPTY = 1e-3  # of the tissue's level: nearer than this to the background, a voxel holds nothing
_SAMPLE_SIZE = 100_000
_LEAST_EMPTY_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Foreground:
    """The voxels that stand out from the background, and the typical value of each of the two.

    `stripped` says that the background is empty, as around an extracted brain, and not noise.
    """

    mask: np.ndarray
    background: float
    level: float
    stripped: bool

    def removed(self, values: np.ndarray) -> np.ndarray:
        """What brain extraction took from the image that this was found in."""
        from scipy import ndimage

        return ~ndimage.binary_fill_holes(np.abs(values - self.background) > EMPTY * self.level)

    def cut_faces(self) -> np.ndarray:
        """At which of its ends (3 axes, 2 ends) it is cut off flat, as a slab is."""
        cut = []
        for others in ((1, 2), (0, 2), (0, 1)):
            areas = self.mask.sum(axis=others)
            ends = np.flatnonzero(areas)[[0, -1]]
            # Away from the image's edge it takes more: a thick slice can end a whole brain abruptly.
            least = np.where(ends == (0, len(areas) - 1), 0.3, 0.55)
            cut.append(areas[ends] > least * areas.max())
        return np.array(cut)


def find_foreground(values: np.ndarray, label: str) -> Foreground:
    """Threshold an image (X, Y, Z) against its background. `label` names it if it is blank."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    step = max(1, int(np.cbrt(values.size / _SAMPLE_SIZE)))
    # The twelve edges of the box are background even where a slab's faces are not.
    ends = [0, -1]
    edges = [values[ends][:, ends], values[ends][:, :, ends], values[:, ends][:, :, ends]]
    background = float(np.median(np.concatenate([edge.ravel() for edge in edges])))
    contrast = np.abs(values - np.float32(background))
    sample = contrast[::step, ::step, ::step].ravel()
    if np.count_nonzero(sample) < 8:
        raise InputError(f"{label} is blank: it shows no brain. Check that it is the right file.")
    sample = np.minimum(sample, np.percentile(sample[sample > 0], 99))
    split = otsu_threshold(sample)
    level = float(np.median(sample[sample > split]))
    stripped = bool(np.mean(sample < EMPTY * level) > _LEAST_EMPTY_SHARE)
    threshold = 0.1 * level
    if not stripped and (sample <= split).any():
        threshold = max(threshold, min(split, 6 * float(np.median(sample[sample <= split]))))
    return Foreground(contrast > threshold, background, level, stripped)


def otsu_threshold(sample: np.ndarray) -> float:
    """Otsu (1979), written out because importing scikit-image would cost more than a registration."""
    counts, edges = np.histogram(sample, 128, (0, float(sample.max())))
    below = np.cumsum(counts)[:-1] / sample.size
    moment = np.cumsum(counts * (edges[:-1] + edges[1:]) / 2) / sample.size
    between = (moment[-1] * below - moment[:-1]) ** 2 / np.maximum(below * (1 - below), 1e-12)
    return float(edges[1 + np.argmax(between)])
