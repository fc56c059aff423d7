"""The shift of each photograph of the block: by the markers, then against the running median along the stack.

The method is that of Schubert et al. 2016 (2.2.1). Photographs are (N, rows, columns), and shifts are (N, 2):
what to add to each photograph's row and column, in pixels.
"""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from rodentspm.sections.blockface.block_mask import changing_area
from rodentspm.sections.blockface.markers import find_markers
from rodentspm.sections.pictures.reduction import WORK_PIXEL, block_means
from rodentspm.support.workers import parallel_map

_NOISE_SMOOTHING = 0.7  # an SD in pixels: finer detail is the camera's noise
_LIGHTING_WIDTH = 9  # pixels: coarser detail is uneven lighting, and even areas, which locate nothing
_SUBPIXELS = 25  # a shift is found to 1/25 of a pixel; finer takes longer
_AROUND_MARKER = 4  # pixels beyond a marker's radius, so that its whole edge is matched
_AROUND_BRAIN = 0.08  # brain sizes: up to here a photograph shows the cut, and beyond it the surroundings
_SAME_SURROUNDINGS = 0.7  # a correlation of two photographs: with less, the block's edges do not show

# Against the running median.
_MEDIAN_RADIUS = 5  # photographs on each side: more are steadier, but differ more in anatomy
_MEDIAN_ROUNDS = 2  # the median is sharper after a first round, so it is repeated
_WINDOW_TAPER = 2  # an SD in pixels: a sharp window would itself be matched
_FARTHEST_CORRECTION = 0.15  # brain sizes: a longer shift is a false match
_MOST_LEFT = 0.9  # of the squared difference: a shift that leaves more is taken for a change of anatomy

# With no markers.
_STEADY = 0.003  # brain sizes: smaller sudden steps are errors of measurement, and not jitter
_STEADY_PERCENTILE = 70  # of the steps must be that small, which leaves room for knocks
_KNOCK = 0.03  # brain sizes: a larger sudden step is a knock to the camera, and not anatomy
_KNOCK_OVER_JITTER = 2  # times the median sudden step: the least for a knock, where there is jitter
_SUDDEN_WITHIN = 5  # photographs: a step is sudden as far as it differs from the median of so many
_LASTING_WITHIN = 9  # photographs: a step lasts if the running median of so many takes it too


def find_shifts(photos: np.ndarray, relative_pixel: float) -> tuple[np.ndarray, int]:
    """Return the shifts that bring the photographs into register, and how many markers were found."""
    reference, markers = find_markers(list(photos), relative_pixel)
    factor = max(1, round(WORK_PIXEL / relative_pixel - 0.01))  # the 0.01 rounds a half down
    small = np.array([block_means(photo, factor) for photo in photos])
    small_pixel = factor * relative_pixel

    if markers.size:
        shifts = _by_markers(photos, reference, markers) / factor
        # The chuck lies farther from the lens than the cut, so it moves less. The cut has the last word.
        shifts = _by_running_median(small, shifts, small_pixel)
    else:
        shifts, is_steady = _by_neighbours(small, small_pixel)
        if not is_steady:
            shifts = _by_surroundings(small, shifts, small_pixel)
            shifts = _by_running_median(small, shifts, small_pixel)
    return factor * (shifts - np.median(shifts, axis=0)), len(markers)


def _by_markers(photos: np.ndarray, reference: int, markers: np.ndarray) -> np.ndarray:
    """Shift each photograph onto the `markers` (row, column, radius) of the one at index `reference`."""
    rows, columns = np.indices(photos.shape[1:])
    discs = [
        np.hypot(rows - row, columns - column) < radius + _AROUND_MARKER for row, column, radius in markers
    ]
    pattern = _detail(photos[reference]) * np.any(discs, axis=0)
    return np.array(list(parallel_map(lambda photo: _shift_onto(pattern, _detail(photo)), list(photos))))


def _by_neighbours(photos: np.ndarray, relative_pixel: float) -> tuple[np.ndarray, bool]:
    """Shift each photograph onto the one before, and tell whether the camera was steady but for knocks.

    What drifts slowly is anatomy, and is not corrected.
    """
    steps = np.zeros((len(photos), 2))
    previous = _detail(photos[0])
    for index in range(1, len(photos)):
        current = _detail(photos[index])
        steps[index] = _shift_onto(previous, current)
        previous = current

    sudden = _lengths(steps - ndimage.median_filter(steps, (_SUDDEN_WITHIN, 1)))
    if np.percentile(sudden, _STEADY_PERCENTILE) < _STEADY / relative_pixel:
        is_knock = sudden > _KNOCK / relative_pixel
        return (steps * is_knock[:, None]).cumsum(axis=0), True

    chained = steps.cumsum(axis=0)
    running_median = ndimage.median_filter(chained, (_LASTING_WITHIN, 1), mode="nearest")
    lasting = _lengths(np.diff(running_median, axis=0, prepend=np.nan))
    is_knock = lasting > max(_KNOCK / relative_pixel, _KNOCK_OVER_JITTER * np.median(sudden))
    knocks = (steps * is_knock[:, None]).cumsum(axis=0)
    anatomy = ndimage.gaussian_filter1d(chained - knocks, _MEDIAN_RADIUS, axis=0)
    return chained - anatomy, False


def _by_surroundings(photos: np.ndarray, shifts: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Shift each photograph by the block's own edges, if they show. If not, return the rough `shifts`."""
    aligned = _shift_all(photos, shifts)
    from_brain = ndimage.distance_transform_edt(~changing_area(aligned, relative_pixel))
    surroundings = from_brain > _AROUND_BRAIN / relative_pixel

    # What shows there must be the same in two photographs that lie far apart.
    early = _detail(aligned[len(aligned) // 3]) * surroundings
    late = _detail(aligned[2 * len(aligned) // 3]) * surroundings
    late = _shift(late, _shift_onto(early, late))
    if np.sum(early * late) <= _SAME_SURROUNDINGS * np.sqrt(np.sum(early**2) * np.sum(late**2)):
        return shifts
    return np.array([_shift_onto(early, _detail(photo)) for photo in photos])


def _by_running_median(photos: np.ndarray, shifts: np.ndarray, relative_pixel: float) -> np.ndarray:
    """Improve the `shifts` by matching the cut in each photograph to the median of its neighbours."""
    brain = changing_area(_shift_all(photos, shifts), relative_pixel)
    cut = ndimage.distance_transform_edt(~brain) < _AROUND_BRAIN / relative_pixel
    window = ndimage.gaussian_filter(np.float32(cut), _WINDOW_TAPER)
    details = np.array([_detail(photo) for photo in photos])
    farthest = _FARTHEST_CORRECTION / relative_pixel

    def corrections(aligned: np.ndarray) -> list[np.ndarray]:
        return list(parallel_map(partial(_onto_median, aligned, window, farthest), range(len(photos))))

    for _ in range(_MEDIAN_ROUNDS):
        shifts = shifts + corrections(_shift_all(details, shifts))
    return shifts


def _onto_median(photos: np.ndarray, window: np.ndarray, farthest: float, index: int) -> np.ndarray:
    """Return one photograph's shift onto the median of its neighbours, within the `window`.

    It is 0 if it exceeds `farthest` pixels, or explains so little that it may be a change of anatomy.
    """
    photo = photos[index]
    # Near the ends fewer are taken, since a lopsided median would lag behind the anatomy.
    radius = min(_MEDIAN_RADIUS, index, len(photos) - 1 - index)
    neighbours = photos[index - radius : index + radius + 1]
    median = window * np.sort(neighbours.transpose(1, 2, 0))[..., radius]
    shift = _shift_onto(median, photo * window)

    before = np.square(median - window * photo).sum()
    after = np.square(median - window * _shift(photo, shift)).sum()
    if np.hypot(*shift) < farthest and after < _MOST_LEFT * before:
        return shift
    return np.zeros(2)


def _detail(photo: np.ndarray) -> np.ndarray:
    """Filter a photograph down to its edges and texture, in float32."""
    photo = photo.astype(np.float32)
    return ndimage.gaussian_filter(photo, _NOISE_SMOOTHING) - ndimage.uniform_filter(photo, _LIGHTING_WIDTH)


def _shift_onto(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """Return the shift of `moving` that leaves the least summed squared difference from `fixed`."""
    if not (fixed.any() and moving.any()):
        return np.zeros(2)
    shift = phase_cross_correlation(fixed, moving, upsample_factor=_SUBPIXELS, normalization=None)[0]
    return shift.astype(float)


def _lengths(shifts: np.ndarray) -> np.ndarray:
    """Return the length of each shift."""
    return np.hypot(*shifts.T)


def _shift(photo: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Move one photograph by a shift, with linear interpolation."""
    return ndimage.shift(photo, shift, order=1, mode="nearest")


def _shift_all(photos: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Move each photograph by its shift."""
    return np.array([_shift(photo, shift) for photo, shift in zip(photos, shifts, strict=True)])
