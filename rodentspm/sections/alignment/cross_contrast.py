"""Registering a section to its guide, a picture of another contrast: rigidly, and by B-splines.

A pyramid holds a canvas at a quarter, a half and the full resolution: the levels 0, 1 and 2. A pose's shift
is always in pixels of the full resolution.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from rodentspm.kernels.correlation import LocalCorrelation
from rodentspm.kernels.sampling import sample_linear
from rodentspm.registration.gauss_newton import Evaluation, Step, StrideRule, maximise
from rodentspm.registration.models.affine import VARIANCE_FLOOR
from rodentspm.registration.models.basis_warp import spline_basis
from rodentspm.sections.alignment.matching import pyramid
from rodentspm.sections.section import Pose

_WINDOW_RADII = (2, 2, 3)  # pixels, on each level: a smaller window is noisier, a larger one less local

_TURNS = 36  # tried by the outlines, 10 degrees apart, which a fit can bridge
_BEST_TURNS = 3  # that are fitted: an outline can agree nearly as well upside down
_POSE_EVALUATIONS = 14  # at most, on each level; the tolerance can end a level sooner
# In pixels of a level. The picture's gradient holds for a move of a pixel or two.
_POSE_STRIDES = StrideRule(growth=1.5, shrinkage=0.35, longest_move=1.5, tolerance=0.02)

_SPLINE_LEVEL = 1  # half resolution is enough for so smooth a warp
_SPLINE_COUNTS = (9, 8)  # the 6 x 5 cells of Schubert et al. 2016
_MEMBRANE_WEIGHT = 0.6  # against the summed correlation: more makes a smoother warp that fits less closely
_DISPLACEMENT_WEIGHT = 1e-3  # beside the membrane energy, which alone would leave a plain shift free
_SPLINE_EVALUATIONS = 12  # always all of them, so this trades time against convergence
_SPLINE_STRIDES = StrideRule(growth=1.4, shrinkage=0.4, longest_move=3)  # in whole steps

_BINS = 24  # for mutual information: more would leave one section's histogram sparse
_INFORMATION_MARGIN = 3  # pixels around the guide's mask, so that the outline counts too
_SIMPLEX_SIZE = 0.5  # pixels: the search starts from a pose that is already close
_SIMPLEX_TOLERANCE = 0.03  # pixels: the search ends when the simplex is this small
_SIMPLEX_EVALUATIONS = 80  # at most, which bounds the time for each section


class Guide:
    """A `canvas` (S, S) that shows a section undistorted, and the `mask` of its tissue.

    The similarity is the engine's squared local correlation, in which an empty region does not count.
    """

    def __init__(self, canvas: np.ndarray, mask: np.ndarray) -> None:
        self.canvas = canvas
        self.mask = mask
        self._similarities = [
            LocalCorrelation(level[None], np.ones((1, *level.shape)), radius=radius, floor=VARIANCE_FLOOR)
            for level, radius in zip(pyramid(canvas), _WINDOW_RADII, strict=True)
        ]

    def starts(self, tissue: np.ndarray, usual: complex) -> list[Pose]:
        """Propose poses for a section whose mask is `tissue`, all of which match the centres of mass.

        The first pose has the `usual` turn. The others have the turns at which the outlines agree best.
        """
        guide_centre = _centre_of_mass(self.mask)
        section_centre = _centre_of_mass(tissue)
        turns = usual * np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)
        poses = [Pose(turn, section_centre - turn * guide_centre) for turn in turns]

        guide_shape = pyramid(self.mask.astype(np.float32))[0]
        section_shape = pyramid(tissue.astype(np.float32))[0]
        overlaps = np.array(
            [np.sum(guide_shape * _on_level(pose, 0).resample(section_shape)) for pose in poses]
        )
        peaks = np.flatnonzero((overlaps >= np.roll(overlaps, 1)) & (overlaps >= np.roll(overlaps, -1)))
        best_peaks = peaks[np.argsort(-overlaps[peaks])][:_BEST_TURNS]
        return [poses[0], *(poses[peak] for peak in best_peaks if peak != 0)]

    def score(self, moving: list[np.ndarray], pose: Pose, level: int = 1) -> float:
        """Return the summed similarity of a section's pyramid, `moving`, under a pose on one `level`."""
        return float(self._pose_problem(moving, level).evaluate(pose).score)

    def refine(self, moving: list[np.ndarray], pose: Pose, levels: range) -> Pose:
        """Improve a pose by Gauss-Newton steps, through the `levels` of a section's pyramid, `moving`."""
        for level in levels:
            pose = maximise(self._pose_problem(moving, level), pose, _POSE_STRIDES, _POSE_EVALUATIONS)
        return pose

    def refine_by_information(self, canvas: np.ndarray, pose: Pose) -> Pose:
        """Find the pose near `pose` at which a section's `canvas` has the most mutual information.

        The measure is that of Viola and Wells 1997, and the search is Nelder and Mead's simplex.
        """
        near = ndimage.binary_dilation(self.mask, iterations=_INFORMATION_MARGIN)
        guide_range = np.ptp(self.canvas) or 1
        guide_bins = ((self.canvas[near] - self.canvas.min()) / guide_range * (_BINS - 1)).round().astype(int)
        row_starts = guide_bins * (_BINS + 1)
        in_bins = canvas * np.float32((_BINS - 1) / canvas.max())

        def changed(change: np.ndarray) -> Pose:
            # All three are in pixels: the turn counts by how far it moves a pixel halfway to the edge.
            turn = np.exp(4j * change[2] / len(canvas))
            return pose.after(Pose(turn, complex(*change[:2])))

        def cost(change: np.ndarray) -> float:
            return -_mutual_information(row_starts, changed(change).resample(in_bins)[near])

        options = {
            "initial_simplex": _SIMPLEX_SIZE * np.r_[np.zeros((1, 3)), np.eye(3)],
            "xatol": _SIMPLEX_TOLERANCE,
            "fatol": 1,  # so wide that the simplex's size alone decides
            "maxfev": _SIMPLEX_EVALUATIONS,
        }
        return changed(optimize.minimize(cost, np.zeros(3), method="Nelder-Mead", options=options).x)

    def bend(self, moving: list[np.ndarray], pose: Pose) -> np.ndarray:
        """Fit the cubic B-spline displacement (2, S/2, S/2), in canvas pixels, that goes before the pose."""
        placed = _on_level(pose, _SPLINE_LEVEL).resample(moving[_SPLINE_LEVEL])
        splines = _splines(len(placed))
        problem = _SplineProblem(placed[None], self._similarities[_SPLINE_LEVEL], splines)
        start = np.zeros(len(splines.penalty))
        coefficients = maximise(problem, start, _SPLINE_STRIDES, _SPLINE_EVALUATIONS)
        return _pixel_size(_SPLINE_LEVEL) * splines.displacement(coefficients)

    def _pose_problem(self, moving: list[np.ndarray], level: int) -> "_PoseProblem":
        return _PoseProblem(moving[level], self._similarities[level], level)


def _pixel_size(level: int) -> int:
    """Return the side of a pixel of a pyramid's `level`, in pixels of the full resolution."""
    return 2 ** (2 - level)


def _on_level(pose: Pose, level: int) -> Pose:
    """Express a pose in the pixels of a pyramid's `level`."""
    return Pose(pose.a, pose.b / _pixel_size(level))


def _centre_of_mass(mask: np.ndarray) -> complex:
    """Return the centre of a mask (S, S) as a complex pixel, counted from the canvas's centre."""
    return complex(*(np.argwhere(mask).mean(axis=0) - (len(mask) - 1) / 2))


@cache
def _centred_pixels(size: int) -> np.ndarray:
    """Return each pixel's position (2, size, size), counted from the centre."""
    return np.indices((size, size), np.float32) - np.float32((size - 1) / 2)


def _mutual_information(row_starts: np.ndarray, positions: np.ndarray) -> float:
    """Return the mutual information of the guide and the section at N pixels.

    `row_starts` (N,) are where each pixel's guide bin starts in the flat joint histogram, and `positions`
    (N,) are the section's fractional bins.
    """
    # Each value is shared between two bins, so that the measure is smooth. `kernels.histogram.joint_counts`
    # does the same, but rounds otherwise: it takes the lower share in float64, and sums in another order.
    upper_shares, lower_bins = np.modf(positions)
    lower_cells = row_starts + lower_bins.astype(int)
    cell_count = _BINS * (_BINS + 1)
    counts = np.bincount(lower_cells, 1 - upper_shares, cell_count)
    counts += np.bincount(lower_cells + 1, upper_shares, cell_count)
    joint = counts.reshape(_BINS, -1) / len(row_starts) + 1e-12
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return float(np.sum(joint * np.log(joint / independent)))


@dataclass(frozen=True, eq=False)
class _PoseProblem:
    """The fit of a pose on one `level` of a pyramid, as a `gauss_newton.Problem`.

    A direction is a shift along x and y, in the level's pixels, and a turn in radians.
    """

    picture: np.ndarray
    similarity: LocalCorrelation
    level: int

    def evaluate(self, pose: Pose) -> Evaluation:
        warped = _on_level(pose, self.level).resample(self.picture)
        comparison = self.similarity.compare(warped[None])
        return Evaluation(comparison.match.sum(), warped, comparison)

    def solve(self, pose: Pose, evaluation: Evaluation) -> Step:
        size = len(self.picture)
        x, y = _centred_pixels(size)
        by_x, by_y = np.gradient(evaluation.warped)
        by_turn = by_y * x - by_x * y
        slopes = np.array([by_x, by_y, by_turn]).reshape(3, -1)
        curvature = np.einsum("an,bn->ab", slopes * evaluation.comparison.curvature.ravel(), slopes)
        gradient = np.einsum("an,n->a", slopes, evaluation.comparison.gradient.ravel())
        direction = np.linalg.lstsq(curvature, gradient, rcond=1e-9)[0]
        # The turn counts by how far it moves a pixel halfway to the edge.
        return Step(direction, np.hypot(*direction[:2]) + abs(direction[2]) * size / 4)

    def move(self, pose: Pose, direction: np.ndarray, stride: float) -> Pose:
        turn = np.exp(1j * stride * direction[2])
        shift = _pixel_size(self.level) * stride * complex(*direction[:2])
        return pose.after(Pose(turn, shift))


class _Splines(NamedTuple):
    """The B-splines (pixels, functions) along x and y, and the `penalty` matrix on their coefficients.

    The coefficients of both components of a displacement are held in one flat array.
    """

    along_x: np.ndarray
    along_y: np.ndarray
    penalty: np.ndarray

    def displacement(self, coefficients: np.ndarray) -> np.ndarray:
        """Expand `coefficients` into a displacement (2, S, S)."""
        return (self.along_x @ coefficients.reshape(2, *_SPLINE_COUNTS) @ self.along_y.T).astype(np.float32)

    def project(self, picture: np.ndarray) -> np.ndarray:
        """Return the inner product of a picture (S, S) with each two-dimensional function."""
        return self.along_x.T @ picture @ self.along_y

    def weighted_products(self, weight: np.ndarray) -> np.ndarray:
        """Return the inner products of every two two-dimensional functions, under `weight` (S, S)."""
        count_x, count_y = _SPLINE_COUNTS
        pairs_x = (self.along_x[:, :, None] * self.along_x[:, None]).reshape(len(self.along_x), -1)
        pairs_y = (self.along_y[:, :, None] * self.along_y[:, None]).reshape(len(self.along_y), -1)
        products = (pairs_x.T @ weight @ pairs_y).reshape(count_x, count_x, count_y, count_y)
        return products.transpose(0, 2, 1, 3).reshape(count_x * count_y, -1)


@cache
def _splines(size: int) -> _Splines:
    """Make the B-splines of a picture, with a penalty on membrane energy and a little on displacement."""
    along_x, along_y = (spline_basis(size, count) for count in _SPLINE_COUNTS)
    slopes_x = np.diff(along_x, axis=0)
    slopes_y = np.diff(along_y, axis=0)
    products_x = along_x.T @ along_x
    products_y = along_y.T @ along_y
    membrane = np.kron(slopes_x.T @ slopes_x, products_y) + np.kron(products_x, slopes_y.T @ slopes_y)
    energy = membrane + _DISPLACEMENT_WEIGHT * np.kron(products_x, products_y)
    return _Splines(along_x, along_y, np.kron(np.eye(2), _MEMBRANE_WEIGHT * energy))


@dataclass(frozen=True, eq=False)
class _SplineProblem:
    """The fit of B-spline coefficients to a section that is already `placed`, as a `gauss_newton.Problem`.

    The section is held as a volume (1, S, S) of one plane.
    """

    placed: np.ndarray
    similarity: LocalCorrelation
    splines: _Splines

    def evaluate(self, coefficients: np.ndarray) -> Evaluation:
        out_of_plane = np.zeros_like(self.placed)
        field = np.concatenate([out_of_plane, self.splines.displacement(coefficients)])[:, None]
        warped = sample_linear(self.placed, self.placed.shape, field=field)
        comparison = self.similarity.compare(warped)
        roughness = coefficients @ self.splines.penalty @ coefficients
        return Evaluation(comparison.match.sum() - roughness, warped[0], comparison)

    def solve(self, coefficients: np.ndarray, evaluation: Evaluation) -> Step:
        splines = self.splines
        gradient = evaluation.comparison.gradient[0]
        curvature = evaluation.comparison.curvature[0]
        slopes = np.gradient(evaluation.warped)
        blocks = []
        for row_slope in slopes:
            blocks.append([splines.weighted_products(curvature * row_slope * slope) for slope in slopes])
        system = np.block(blocks) + splines.penalty
        projections = np.ravel([splines.project(gradient * slope) for slope in slopes])
        return Step(np.linalg.solve(system, projections - splines.penalty @ coefficients))

    def move(self, coefficients: np.ndarray, direction: np.ndarray, stride: float) -> np.ndarray:
        return coefficients + stride * direction
