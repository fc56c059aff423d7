"""The shift of each photograph of the block: by the markers, then against the running median along the stack.

The method is that of Schubert et al. 2016 (2.2.1). Photographs are (N, rows, columns), and `pixel` is in
brain sizes.
"""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from rodentspm.sections.blockface.block_mask import changing_area
from rodentspm.sections.blockface.markers import find_markers
from rodentspm.sections.pictures.cleaning import WORK_PIXEL, block_means
from rodentspm.support.workers import parallel_map

_MEDIAN_RADIUS, _ROUNDS = 5, 2
_STEADY, _JUMP = 0.003, 0.03  # in brain sizes


def find_shifts(photos: np.ndarray, pixel: float) -> tuple[np.ndarray, int]:
    """What to add (N, 2) to each photograph's (row, column), and how many markers were found."""
    index, markers = find_markers(list(photos), pixel)
    factor = max(1, round(WORK_PIXEL / pixel - 0.01))
    small = np.array([block_means(photo, factor) for photo in photos])
    if markers.size:
        rows, columns = np.indices(photos.shape[1:])
        near = np.any(
            [np.hypot(rows - row, columns - column) < radius + 4 for row, column, radius in markers], axis=0
        )
        pattern = _detail(photos[index]) * near
        shifts = (
            np.array(list(parallel_map(lambda photo: _shift_onto(pattern, _detail(photo)), list(photos))))
            / factor
        )
    else:
        shifts, steady = _by_neighbours(small, factor * pixel)
        if steady:
            return factor * (shifts - np.median(shifts, axis=0)), 0
        shifts = _by_surroundings(small, shifts, factor * pixel)
    # The chuck lies farther from the lens than the cut, so it moves less: now only the cut counts.
    area = changing_area(_shifted(small, shifts), factor * pixel)
    window = ndimage.gaussian_filter(
        np.float32(ndimage.distance_transform_edt(~area) < 0.08 / (factor * pixel)), 2
    )
    details = np.array([_detail(photo) for photo in small])
    for _ in range(_ROUNDS):
        shifts += list(
            parallel_map(
                partial(_onto_median, _shifted(details, shifts), window, 0.15 / (factor * pixel)),
                range(len(photos)),
            )
        )
    return factor * (shifts - np.median(shifts, axis=0)), len(markers)


def _onto_median(photos: np.ndarray, window: np.ndarray, farthest: float, number: int) -> np.ndarray:
    """One photograph's shift, if that explains enough of the difference not to be a change of anatomy."""
    # Near the ends fewer are taken, since a lopsided median would lag behind the anatomy.
    radius, photo = min(_MEDIAN_RADIUS, number, len(photos) - 1 - number), photos[number]
    median = window * np.sort(photos[number - radius : number + radius + 1].transpose(1, 2, 0))[..., radius]
    change = _shift_onto(median, photo * window)
    before, after = (
        np.square(median - window * one).sum() for one in (photo, _shifted(photo[None], change[None])[0])
    )
    return change * (np.hypot(*change) < farthest and after < 0.9 * before)


def _by_neighbours(photos: np.ndarray, pixel: float) -> tuple[np.ndarray, bool]:
    """Each onto the one before, and whether the camera was steady but for knocks.

    What drifts slowly is anatomy.
    """
    steps, before = np.zeros((len(photos), 2)), _detail(photos[0])
    for number in range(1, len(photos)):
        own = _detail(photos[number])
        steps[number], before = _shift_onto(before, own), own
    sudden = np.hypot(*(steps - ndimage.median_filter(steps, (5, 1))).T)
    if np.percentile(sudden, 70) < _STEADY / pixel:
        return (steps * (sudden > _JUMP / pixel)[:, None]).cumsum(axis=0), True
    chained = steps.cumsum(axis=0)
    lasting = np.hypot(
        *np.diff(ndimage.median_filter(chained, (9, 1), mode="nearest"), axis=0, prepend=np.nan).T
    )
    knocks = (steps * (lasting > max(_JUMP / pixel, 2 * np.median(sudden)))[:, None]).cumsum(axis=0)
    return chained - ndimage.gaussian_filter1d(chained - knocks, _MEDIAN_RADIUS, axis=0), False


def _by_surroundings(photos: np.ndarray, shifts: np.ndarray, pixel: float) -> np.ndarray:
    """The block's own edges serve as markers, if they show."""
    placed = _shifted(photos, shifts)
    around = ndimage.distance_transform_edt(~changing_area(placed, pixel)) > 0.08 / pixel
    first, second = (_detail(placed[n]) * around for n in (len(placed) // 3, 2 * len(placed) // 3))
    second = _shifted(second[None], _shift_onto(first, second)[None])[0]
    if np.sum(first * second) <= 0.7 * np.sqrt(np.sum(first**2) * np.sum(second**2)):
        return shifts
    return np.array([_shift_onto(first, _detail(photo)) for photo in photos])


def _detail(photo: np.ndarray) -> np.ndarray:
    photo = photo.astype(np.float32)
    return ndimage.gaussian_filter(photo, 0.7) - ndimage.uniform_filter(photo, 9)


def _shift_onto(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The shift with the least summed squared difference."""
    if not (fixed.any() and moving.any()):
        return np.zeros(2)
    return phase_cross_correlation(fixed, moving, upsample_factor=25, normalization=None)[0].astype(float)


def _shifted(photos: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return np.array(
        [
            ndimage.shift(photo, shift, order=1, mode="nearest")
            for photo, shift in zip(photos, shifts, strict=True)
        ]
    )
