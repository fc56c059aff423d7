"""Rigid registration of one canvas to another of the same contrast, from coarse to fine."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from rodentspm.kernels.planar import fit_pose
from rodentspm.sections.section import Pose

# The levels of a pyramid: a quarter, a half and the full resolution.
QUARTER, HALF, FULL = range(3)
ALL_LEVELS = range(QUARTER, FULL + 1)  # for a fit from a rough start to the end
COARSE_LEVELS = range(QUARTER, HALF + 1)  # for comparing several starts cheaply
HALF_LEVEL = range(HALF, HALF + 1)  # for a quick fit from a good start
FULL_LEVEL = range(FULL, FULL + 1)  # for finishing a fit

_STEPS = (20, 12, 6)  # the most Gauss-Newton steps at each level: finer ones cost more, and start nearer
_COARSEST_SMOOTHING = 0.6  # the SD in its own pixels: it widens the range from which a fit converges
_OUTLIER_DIFFERENCE = 0.3  # of the tissue's level: larger differences, as at a tear, count little
_TURNS = 20  # are searched, 18 degrees apart; more are slower, and fewer start a fit too far off
_FINALISTS = 3  # the best peaks among those turns, which are refined
_USUAL_TURN_BONUS = 0.8  # another turn must lower the misfit to this share: bulbs look much alike upside down
_SAME_TURN = 0.7  # the cosine of about 45 degrees: within that, two sections count as mounted alike


class Fit(NamedTuple):
    """A `pose`, and the robust `misfit` that is left under it: about the count of pixels that disagree."""

    pose: Pose
    misfit: float


def pyramid(canvas: np.ndarray) -> list[np.ndarray]:
    """Return a canvas, whose side is a multiple of 4, at a quarter, a half and the full resolution."""
    full = canvas.astype(np.float32, copy=False)
    half = _halved(full)
    return [ndimage.gaussian_filter(_halved(half), _COARSEST_SMOOTHING), half, full]


def _halved(canvas: np.ndarray) -> np.ndarray:
    """Average a canvas over squares of two pixels."""
    return (canvas[::2, ::2] + canvas[1::2, ::2] + canvas[::2, 1::2] + canvas[1::2, 1::2]) / 4


def is_turned_as(pose: Pose, usual_turn: complex) -> bool:
    """Tell whether a pose turns its section about as much as the `usual_turn` does."""
    return (pose.a / usual_turn).real > _SAME_TURN


def refine_pose(fixed: list[np.ndarray], moving: list[np.ndarray], pose: Pose, levels: range) -> Fit:
    """Improve the pose that brings the `moving` pyramid onto the `fixed` one, through these `levels`."""
    misfit = 0.0
    for level in levels:
        shrink = 2 ** (FULL - level)
        turn, shift, misfit = fit_pose(
            fixed[level],
            moving[level],
            complex(pose.a),
            complex(pose.b) / shrink,
            _OUTLIER_DIFFERENCE,
            _STEPS[level],
        )
        pose = Pose(turn, shift * shrink)
    return Fit(pose, misfit)


def search_pose(fixed: list[np.ndarray], moving: list[np.ndarray], usual_turn: complex = 1) -> Fit:
    """Find the pose that brings the `moving` pyramid onto the `fixed` one, among all turns and shifts.

    A near tie goes to the `usual_turn`.
    """

    def cost(fit: Fit) -> float:
        return fit.misfit * (_USUAL_TURN_BONUS if is_turned_as(fit.pose, usual_turn) else 1)

    starts = _starting_poses(fixed[QUARTER], moving[QUARTER], usual_turn)
    best = min((refine_pose(fixed, moving, start, COARSE_LEVELS) for start in starts), key=cost)
    return refine_pose(fixed, moving, best.pose, FULL_LEVEL)


def _starting_poses(fixed: np.ndarray, moving: np.ndarray, usual_turn: complex) -> list[Pose]:
    """Return the usual turn and the turns that correlate best, each with its best shift.

    The canvases are at a quarter of the resolution, and the poses at the full one.
    """
    size = len(fixed)
    turns = usual_turn * np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
    spectra = fft.rfft2(np.array([Pose(turn).resample(moving) for turn in turns]))
    correlations = fft.irfft2(spectra * fft.rfft2(fixed).conj(), (size, size)).reshape(_TURNS, -1)
    # The correlation is circular, so its far half stands for negative shifts.
    shifts = np.array(np.unravel_index(correlations.argmax(axis=1), (size, size))).T
    shifts = (shifts + size // 2) % size - size // 2

    scores = correlations.max(axis=1)
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    finalists = peaks[np.argsort(-scores[peaks])][:_FINALISTS]
    chosen = dict.fromkeys([0, *finalists])  # the first turn is the usual one
    return [Pose(turns[index], 4 * turns[index] * complex(*shifts[index])) for index in chosen]
