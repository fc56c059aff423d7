"""Rigid registration of one canvas to another."""

import numpy as np
from scipy import fft, ndimage

from rodentspm.kernels.planar import fit_pose
from rodentspm.sections.section import Pose

_TOLERANCE = 0.3  # of the tissue's level
_TURNS, _FINALISTS = 20, 3
_AS_MOUNTED = 0.8  # another turn must lower the misfit to this share: bulbs look much alike upside down


def pyramid(canvas: np.ndarray) -> list[np.ndarray]:
    """A canvas, whose side is a multiple of 4, at a quarter, a half and the full resolution."""
    levels: list[np.ndarray] = [canvas.astype(np.float32, copy=False)]
    for _ in range(2):
        fine = levels[0]
        levels.insert(0, (fine[::2, ::2] + fine[1::2, ::2] + fine[::2, 1::2] + fine[1::2, 1::2]) / 4)
    return [ndimage.gaussian_filter(levels[0], 0.6), *levels[1:]]


def refine_pose(
    fixed: list[np.ndarray], moving: list[np.ndarray], pose: Pose, levels: range = range(1, 3)
) -> tuple[Pose, float]:
    """Improve a pose through the `levels` of two pyramids. Also returns the misfit."""
    misfit = 0.0
    for level in levels:
        shrink = 2 ** (2 - level)
        a, b, misfit = fit_pose(
            fixed[level],
            moving[level],
            complex(pose.a),
            complex(pose.b) / shrink,
            _TOLERANCE,
            (20, 12, 6)[level],
        )
        pose = Pose(a, b * shrink)
    return pose, misfit


def search_pose(fixed: list[np.ndarray], moving: list[np.ndarray], usual: complex) -> tuple[Pose, float]:
    """Try every turn and shift. A near tie goes to the `usual` turn."""
    turns, size = usual * np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS), len(fixed[0])
    spectra = fft.rfft2(np.array([Pose(turn).resample(moving[0]) for turn in turns]))
    scores = fft.irfft2(spectra * fft.rfft2(fixed[0]).conj(), (size, size)).reshape(_TURNS, -1)
    shifts = (
        np.array(np.unravel_index(scores.argmax(axis=1), (size, size))).T + size // 2
    ) % size - size // 2
    best = scores.max(axis=1)
    peaks = np.flatnonzero((best >= np.roll(best, 1)) & (best >= np.roll(best, -1)))
    starts = dict.fromkeys([0, *peaks[np.argsort(-best[peaks])][:_FINALISTS]])
    fits = [
        refine_pose(fixed, moving, Pose(turns[n], 4 * turns[n] * complex(*shifts[n])), range(2))
        for n in starts
    ]
    pose = min(fits, key=lambda fit: fit[1] * (_AS_MOUNTED if (fit[0].a / usual).real > 0.7 else 1))[0]
    return refine_pose(fixed, moving, pose, range(2, 3))
