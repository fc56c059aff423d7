"""Rigid registration of two contrasts of one animal, by their joint histogram.

Mutual information: Collignon et al. 1995. Normalised: Studholme et al. 1999. Entropy correlation: Maes et al.
1997.
"""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import transform_points, transform_vectors
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.histogram import by_place, joint_counts
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.brain import Brain
from rodentspm.registration.models.affine import AffineLevel
from rodentspm.registration.pose import rotation_degrees, sliding_poses, starting_poses
from rodentspm.registration.rigid import moved_about, rigid_slopes
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

COSTS = ("nmi", "mi", "ecc", "ncc")
_BINS = 32
# For each level: the divisions of the image's size, the points, the steps, and how many poses go on.
_LEVELS = ((12, 1500, 12, 4), (24, 8000, 15, 1), (60, 60_000, 15, 1))
_TRIES = 16
_PART, _RIVAL = 1.15, 0.9  # a ratio of sizes, and of scores
_PULLED = 0.035  # of the size: above the scatter of local correlation's own optimum
_LOCAL, _DARKEST = 0.15, 0.3  # of the size, and of the tissue's level
_LEAST_OVERLAP, _LEAST_INFORMATION = 0.35, 1.025
_AS_STORED = 1.05  # a near tie goes to the pose that the headers claim
_TRACE_AT_30_DEGREES = 1 + np.sqrt(3)


@dataclass(frozen=True, eq=False)
class Coregistration:
    """The `matrix` from the fixed image's world to the moving one's, and their normalised mutual
    information.
    """

    matrix: np.ndarray
    information: float


def coregister_brains(
    moving: Brain, fixed: Brain, labels: tuple[str, str], cost: str = "nmi"
) -> Coregistration:
    """Search for the pose, and fit it. `labels` name the two in the error that a failure raises."""
    poses = [np.eye(4), *starting_poses(moving, fixed, rigid=True)]
    size = min(moving.size, fixed.size)
    if max(moving.size, fixed.size) > _PART * size or moving.stripped != fixed.stripped:
        poses += sliding_poses(moving, fixed)
    for number, (divisions, count, steps, kept) in enumerate(_LEVELS):
        level = _Level(moving, fixed, divisions, count)
        if not number:
            poses = [*poses[:2], *sorted(poses[2:], key=level.rank, reverse=True)[:_TRIES]]
        # The search always goes by the one measure that a change of overlap does not mislead.
        poses = [level.climb(pose, cost if number == len(_LEVELS) - 1 else "nmi", steps) for pose in poses]
        poses = sorted(poses, key=level.rank, reverse=True)
        if number == 1:
            _warn_of_rivals(level, poses, fixed, labels)
        # The coarsest level can misjudge a tracer that fills only a part of the brain.
        if not number and not any(map(_is_as_stored, poses[:kept])):
            poses[kept - 1] = next(filter(_is_as_stored, poses), poses[kept - 1])
        poses = poses[:kept]
    information = level.measure(poses[0], "nmi")[0]
    if information < _LEAST_INFORMATION:
        raise InputError(
            f"No pose was found in which {labels[0]} matches {labels[1]}. Check that both show the same "
            "animal's head, and that their headers have one scale."
        )
    if cost != "ncc":
        # A coil's gradient pulls a histogram's optimum half a millimetre aside, but not local correlation's.
        other = AffineLevel(moving, fixed, size / 28).improve(poses[0], "rigid", 15)
        if np.linalg.norm(transform_points(other - poses[0], fixed.moments[0])) > _PULLED * size:
            poses[0] = other
    return Coregistration(poses[0], information)


def _is_as_stored(pose: np.ndarray) -> bool:
    return bool(np.trace(pose[:3, :3]) > _TRACE_AT_30_DEGREES)


def _warn_of_rivals(level: "_Level", poses: list[np.ndarray], fixed: Brain, labels: tuple[str, str]) -> None:
    """The true pose stands well above the others. Wrong ones score much alike."""
    best, *others = poses
    for pose in others:
        degrees = rotation_degrees(np.linalg.solve(best, pose))
        apart = np.linalg.norm(transform_points(pose - best, fixed.moments[0]))
        if (degrees > 30 or apart > fixed.size / 4) and level.rank(pose) > _RIVAL * level.rank(best):
            log.warning(
                "Check the registration of %s to %s: another pose, %.0f degrees away, fits nearly as well.",
                *labels,
                degrees,
            )
            return


class _Level:
    """Points scattered over the fixed image, and both images blurred to one resolution."""

    def __init__(self, moving: Brain, fixed: Brain, divisions: int, count: int) -> None:
        size = min(moving.size, fixed.size)
        self._spacing = size / divisions
        target, source = _flattened(fixed, self._spacing, size), _flattened(moving, self._spacing, size)
        random = np.random.default_rng(0)
        # Off the voxels' centres, or interpolation would favour whole-voxel shifts.
        voxels = (random.random((3, count)).T * (np.array(target.grid.shape) - 1)).astype(np.float32)
        values, scanned = _at(np.array([target.data, fixed.scanned], np.float32), voxels.T, np.eye(4))
        self._centre, self._radius = fixed.moments[0], fixed.size / 2
        self._points = transform_points(target.grid.affine, voxels[scanned > 0.99]).T.astype(np.float32, "C")
        self._offsets = ((self._points - self._centre[:, None]) / self._radius).astype(np.float32)
        self._values = values[scanned > 0.99]
        self._bins = _binned(values[scanned > 0.99], target.data)[0].round().astype(int)
        self._layers = np.concatenate(
            [[source.data, moving.scanned], weighted_gradient(source.data)], dtype=np.float32
        )
        self._to_voxels, self._range = source.grid.to_voxels, np.array([source.data.min(), source.data.max()])
        volumes = [np.count_nonzero(one.scanned) * one.grid.voxel_volume for one in (moving, fixed)]
        self._fewest = _LEAST_OVERLAP * self._values.size * min(volumes[0] / volumes[1], 1)

    def rank(self, pose: np.ndarray) -> float:
        return (self.measure(pose, "nmi")[0] - 1) * (_AS_STORED if _is_as_stored(pose) else 1)

    def measure(self, pose: np.ndarray, cost: str, *, slope: bool = False) -> tuple[float, np.ndarray]:
        """The similarity and, if asked, its derivatives by six parameters in millimetres."""
        matrix = self._to_voxels @ pose
        sampled = _at(self._layers[: 5 if slope else 2], self._points, matrix)
        seen = sampled[1] > 0.5
        if np.count_nonzero(seen) < max(self._fewest, 10):
            return -1.0, np.zeros(6)
        if cost == "ncc":
            pull = np.zeros_like(self._values)
            value, pull[seen] = _correlation(self._values[seen], sampled[0, seen])
        else:
            places, width = _binned(sampled[0], self._range)
            value, by_count = _information(joint_counts(self._bins, places, seen, _BINS), cost)
            if slope:
                pull = by_place(self._bins, places, seen, by_count / width)
        if not slope:
            return value, np.zeros(6)
        gradients = transform_vectors(matrix.T, sampled[2:])
        return value, np.einsum("pn,n->p", rigid_slopes(self._offsets, gradients), pull)

    def climb(self, pose: np.ndarray, cost: str, steps: int) -> np.ndarray:
        """Quasi-Newton (BFGS) steps, each shortened until it helps."""
        value, slope = self.measure(pose, cost, slope=True)
        inverse, reach = None, self._spacing
        for _ in range(steps):
            step = slope if inverse is None else inverse @ slope
            if not step.any():
                break
            step = (
                step * (reach if inverse is None else min(np.linalg.norm(step), reach)) / np.linalg.norm(step)
            )
            trial = pose @ moved_about(self._centre, step / ([1] * 3 + [self._radius] * 3))
            better, turned = self.measure(trial, cost, slope=True)
            if (bend := step @ (slope - turned)) > 0 and better > -1:
                inverse = np.eye(6) * bend / np.square(slope - turned).sum() if inverse is None else inverse
                mix = np.eye(6) - np.outer(step, slope - turned) / bend
                inverse = mix @ inverse @ mix.T + np.outer(step, step) / bend
            if better > value:
                pose, value, slope, reach = trial, better, turned, 2 * self._spacing
            else:
                reach = np.linalg.norm(step) / 2
            if np.linalg.norm(step) < 0.005 * self._spacing:
                break
        return pose


def _flattened(brain: Brain, spacing: float, size: float) -> Volume:
    """The image at a resolution, over its own local level, so that one hot or bright part does not decide."""
    sharp = brain.blurred(spacing)
    coarse = resample(
        sharp, sharp.grid.with_voxel_size(np.maximum(size / 12, sharp.grid.voxel_size)), fill=None
    )
    level = Volume(
        gaussian(np.abs(coarse.data), _LOCAL * size / coarse.grid.voxel_size, extend=True), coarse.grid
    )
    return Volume(
        sharp.data / (resample(level, sharp.grid, fill=None).data + np.float32(_DARKEST)), sharp.grid
    )


def _at(layers: np.ndarray, points: np.ndarray, to_voxels: np.ndarray) -> np.ndarray:
    shape, shift = (1, 1, points.shape[1]), to_voxels * [0, 0, 0, 1]
    return sample_linear(layers, shape, shift, points[:, None, None], to_voxels, fill=0)[:, 0, 0]


def _binned(values: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, float]:
    width = max(float(np.ptp(among)), 1e-6) / (_BINS - 1.001)
    return ((values - among.min()) / np.float32(width)).clip(0, _BINS - 1.001), width


def _correlation(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    a, b = fixed - fixed.mean(), moving - moving.mean()
    first, second = (max(float(np.square(part).sum()), 1e-12) for part in (a, b))
    value = float((a * b).sum() / np.sqrt(first * second))
    return value, a / np.sqrt(first * second) - value * b / second


_SPREAD = np.exp(-0.5 * (np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / 0.7) ** 2)
_SPREAD /= _SPREAD.sum(axis=0)


def _information(counts: np.ndarray, cost: str) -> tuple[float, np.ndarray]:
    """The measure, and its derivative by each count of the joint histogram."""
    joint = _SPREAD @ counts @ _SPREAD.T / counts.sum() + 1e-9
    logs = np.log(joint), np.log(joint.sum(axis=1))[:, None] + np.log(joint.sum(axis=0))
    together, apart = (-float((joint * part).sum()) for part in logs)
    if cost == "mi":
        value, by_cell = apart - together, logs[0] - logs[1]
    else:
        value, by_cell = apart / together, (logs[0] * apart / together - logs[1]) / together
        if cost == "ecc":
            value, by_cell = 2 - 2 / value, 2 * by_cell / value**2
    return value, _SPREAD.T @ by_cell @ _SPREAD / counts.sum()
