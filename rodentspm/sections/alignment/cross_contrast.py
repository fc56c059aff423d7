"""Registering a section to its guide, a picture of another contrast: rigidly, and by B-splines."""

from functools import cache

import numpy as np
from scipy import ndimage, optimize

from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.models.basis_warp import spline_basis
from rodentspm.sections.alignment.matching import pyramid
from rodentspm.sections.section import Pose

_TURNS, _FINALISTS = 36, 3
_KNOTS, _MEMBRANE = (9, 8), 0.6  # the 6 x 5 cells of Schubert et al. 2016
_BINS = 24


class Guide:
    """A canvas (S, S) that shows the section undistorted, and its `mask`.

    Similarity is the engine's squared local correlation, to which an empty region says nothing.
    """

    def __init__(self, canvas: np.ndarray, mask: np.ndarray) -> None:
        self.canvas, self.mask, self._levels = canvas, mask, pyramid(canvas)
        self._similarities = [
            LocalCorrelation(level[None], np.ones((1, *level.shape)), radius=radius, floor=VARIANCE_FLOOR)
            for level, radius in zip(self._levels, (2, 2, 3), strict=True)
        ]

    def starts(self, tissue: np.ndarray, usual: complex) -> list[Pose]:
        """The turns about the centres of mass at which the outlines agree best, and the `usual` one."""
        own, wanted = (pyramid(mask.astype(np.float32))[0] for mask in (tissue, self.mask))
        here, there = (
            complex(*(np.argwhere(mask).mean(axis=0) - (len(mask) - 1) / 2)) for mask in (self.mask, tissue)
        )
        poses = [
            Pose(turn, there - turn * here)
            for turn in usual * np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
        ]
        scores = np.array([np.sum(wanted * Pose(pose.a, pose.b / 4).resample(own)) for pose in poses])
        peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
        return [poses[n] for n in dict.fromkeys([0, *peaks[np.argsort(-scores[peaks])][:_FINALISTS]])]

    def score(self, moving: list[np.ndarray], pose: Pose, level: int = 1) -> float:
        """How well a pyramid matches under a pose."""
        return float(
            self._similarities[level]
            .compare(Pose(pose.a, pose.b / 2 ** (2 - level)).resample(moving[level])[None])
            .match.sum()
        )

    def refine(self, moving: list[np.ndarray], pose: Pose, levels: range) -> Pose:
        """Gauss-Newton steps on a pose, through the `levels` of a pyramid."""
        for level in levels:
            shrink, places = 2 ** (2 - level), _centred(len(moving[level]))
            trial, best, stride = pose, -1.0, 1.0
            for _ in range(14):
                moved = Pose(trial.a, trial.b / shrink).resample(moving[level])
                match, pull, stiffness = (part[0] for part in self._similarities[level].compare(moved[None]))
                if match.sum() > best:
                    pose, best, stride, (x, y) = trial, match.sum(), stride * 1.5, np.gradient(moved)
                    slopes = np.array([x, y, y * places[0] - x * places[1]]).reshape(3, -1)
                    step = np.linalg.lstsq(
                        np.einsum("an,bn->ab", slopes * stiffness.ravel(), slopes),
                        np.einsum("an,n->a", slopes, pull.ravel()),
                        rcond=1e-9,
                    )[0]
                    reach = np.hypot(*step[:2]) + abs(step[2]) * len(moved) / 4
                else:
                    stride *= 0.35
                if stride * reach < 0.02:
                    break
                stride = min(stride, 1.5 / reach)
                trial = pose.after(Pose(np.exp(1j * stride * step[2]), shrink * stride * complex(*step[:2])))
        return pose

    def by_information(self, canvas: np.ndarray, pose: Pose) -> Pose:
        """The pose nearby with the most mutual information (Viola and Wells 1997)."""
        near = ndimage.binary_dilation(self.mask, iterations=3)
        rows = (
            (self.canvas[near] - self.canvas.min()) / (np.ptp(self.canvas) or 1) * (_BINS - 1)
        ).round().astype(int) * (_BINS + 1)
        canvas = canvas * np.float32((_BINS - 1) / canvas.max())

        def moved(by: np.ndarray) -> Pose:
            return pose.after(Pose(np.exp(4j * by[2] / len(canvas)), complex(*by[:2])))

        def cost(by: np.ndarray) -> float:
            # Each value is shared between two bins, so that the measure is smooth.
            shares, bins = np.modf(moved(by).resample(canvas)[near])
            joint = sum(
                np.bincount(rows + bins.astype(int) + n, part, _BINS * (_BINS + 1))
                for n, part in enumerate((1 - shares, shares))
            )
            joint = np.reshape(joint, (_BINS, -1)) / len(rows) + 1e-12
            return -float(np.sum(joint * np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))))

        options = {
            "initial_simplex": 0.5 * np.r_[np.zeros((1, 3)), np.eye(3)],
            "xatol": 0.03,
            "fatol": 1,
            "maxfev": 80,
        }
        return moved(optimize.minimize(cost, np.zeros(3), method="Nelder-Mead", options=options).x)

    def bend(self, moving: list[np.ndarray], pose: Pose) -> np.ndarray:
        """The cubic B-spline displacement (2, S/2, S/2), in canvas pixels, that goes before the pose."""
        placed = Pose(pose.a, pose.b / 2).resample(moving[1])[None]
        (across, up), energy = _splines(placed.shape[1])

        def field(weights: np.ndarray) -> np.ndarray:
            return (across @ weights.reshape(2, *_KNOTS) @ up.T).astype(np.float32)

        def products(values: np.ndarray) -> np.ndarray:
            pairs = (
                (across[:, :, None] * across[:, None]).reshape(len(across), -1).T
                @ values
                @ (up[:, :, None] * up[:, None]).reshape(len(up), -1)
            )
            return (
                pairs.reshape(_KNOTS[0], _KNOTS[0], _KNOTS[1], _KNOTS[1])
                .transpose(0, 2, 1, 3)
                .reshape(len(energy) // 2, -1)
            )

        best, stride, accepted = -np.inf, 1.0, np.zeros(len(energy))
        trial = direction = accepted
        for _ in range(12):
            moved = sample_linear(placed, placed.shape, field=np.r_[0 * placed, field(trial)][:, None])
            match, pull, stiffness = (part[0] for part in self._similarities[1].compare(moved))
            if (score := match.sum() - trial @ energy @ trial) > best:
                best, accepted, stride, slopes = score, trial, min(1.4 * stride, 3), np.gradient(moved[0])
                system = (
                    np.block(
                        [[products(stiffness * first * second) for second in slopes] for first in slopes]
                    )
                    + energy
                )
                direction = np.linalg.solve(
                    system, np.ravel([across.T @ (pull * slope) @ up for slope in slopes]) - energy @ accepted
                )
            else:
                stride *= 0.4
            trial = accepted + stride * direction
        return 2 * field(accepted)


@cache
def _centred(size: int) -> np.ndarray:
    return np.indices((size, size), np.float32) - np.float32((size - 1) / 2)


@cache
def _splines(size: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The functions along each axis, and the matrix of the membrane energy, with a little of the size."""
    bases = [spline_basis(size, count) for count in _KNOTS]
    (a, b), (da, db) = (
        [part.T @ part for part in parts] for parts in (bases, [np.diff(basis, axis=0) for basis in bases])
    )
    return bases, np.kron(np.eye(2), _MEMBRANE * (np.kron(da, b) + np.kron(a, db) + 1e-3 * np.kron(a, b)))
