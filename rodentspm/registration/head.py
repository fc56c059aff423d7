"""Finding a brain in a whole head, in any pose and contrast.

In every MRI contrast the brain is a large, evenly bright body inside a dark shell of bone or air. The
template's outline is tried at many places and rotations, and the best tries are fitted and compared.

A try is a 3 x 4 matrix from the outline's points to the scan's header coordinates. Lengths are in brain
sizes: the side of a cube with the brain's volume.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import transform_points
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear
from rodentspm.kernels.search import pattern_scores
from rodentspm.registration.outline import ANATOMY_SPACING, OUTLINE_SPACING, Outline
from rodentspm.registration.pose import right_angle_turns, rotation_degrees

# Real heads have a `BrainCandidate.score` of 0.37 to 0.62, and a scan of fruit 0.26.
FAINT_SCORE = 0.32  # below this, it is doubtful that there is a brain

# The scan's darkness.
_NOISE_SIGMA = 0.7  # voxels of smoothing, so that noise does not decide the tissue's level
_OPENING_WIDTH = 5  # voxels: bright things thinner than this, such as ventricles and fat, are not tissue
_NEIGHBOURHOOD_WIDTH = 7  # voxels around a place in which its tissue is sought; it must span the skull
_LEAST_TISSUE_LEVEL = 0.1  # of the scan's bright tissue, so that noise in the air does not pass for tissue
_DARKNESS_ONSET = 0.8  # of the nearby tissue's level: brighter than this is not dark at all
_DARKNESS_RAMP = 0.3  # of that level: so far below the onset, at half the level, a place is fully dark

# The exhaustive search. Each count trades the chance of missing the brain against time.
_SEARCH_SPACING = 1 / 12  # brain sizes between the places tried, about the reach of the first fit
_SPIRAL_ROTATIONS = 1200  # spread evenly, beside the 24 right-angle turns
_SCOUT_INTERVAL = 19  # every so many rotations are tried everywhere
_PLACES = 300  # the best of those places are tried at every rotation
_TRIES = 96  # the best rotations, each at its best place, are fitted
_SEARCH_PROBE_SHARE = 0.3  # of the probes are enough on the search's coarse grid
_CENTRE_SIGMA = 2.0  # voxels of the search, over which a brain's centre must be bright
_DARKEST_CENTRE = 0.5  # darkness: a place that is mostly dark is no brain's centre
_LEAST_CENTRE_SHARE = 0.02  # of the places are tried even if all are dark
_SPIRAL_RATIO = 1.533751168755204  # Alexa's (2022) psi, the root of x^4 = x + 4

# The fits.
_BLUR_PER_DISTANCE = 0.6  # the darkness's sigma over the probes' distance, so that a probe feels the edge
_STEP_PER_DISTANCE = 0.4  # the first step over the probes' distance: short enough not to jump the skull
_UNSEEN_CREDIT = 0.12  # the darkness of a probe beyond the scan: enough not to squeeze a brain into a slab
_LEAST_IN_VIEW = 0.4  # of the probes: a try with fewer in the scan is discarded
_STRAIN_WEIGHT = 3.0  # on the squared log stretches: with less, the outline can be bent to fit a muscle
_SIZE_DISCOUNT = 0.8  # of the strain's penalty is waived for a change of size that keeps the shape
_SAME_TRY = 0.15  # brain sizes: tries whose matrices differ by no more have reached one optimum
_AS_STORED_BONUS = 0.04  # on the score: a near tie goes to the pose that the header claims
_AS_STORED_DEGREES = 30  # a pose turned by less counts as the header's


class _Stage(NamedTuple):
    """One round of fitting: the probes' `distance` from the outline, its `steps`, and the tries it keeps."""

    distance: float
    steps: int
    survivors: int


# Distant probes feel the edge from afar, and near ones place it exactly.
_STAGES = (
    _Stage(distance=0.09, steps=25, survivors=48),
    _Stage(distance=0.05, steps=25, survivors=16),
    _Stage(distance=0.025, steps=30, survivors=16),
)


@dataclass(frozen=True, eq=False)
class BrainCandidate:
    """A place and pose at which a scan may hold a brain.

    Attributes
    ----------
    matrix
        The affine matrix from the template's millimetres to the scan's header coordinates.
    edge_contrast
        How much darker the outline's outside is than its inside, up to 1.
    similarity
        How well the inside matches the template's anatomy, up to 1.
    """

    matrix: np.ndarray
    edge_contrast: float
    similarity: float

    @property
    def score(self) -> float:
        """The sum of all the evidence for a brain."""
        bonus = _AS_STORED_BONUS if rotation_degrees(self.matrix) < _AS_STORED_DEGREES else 0.0
        return self.edge_contrast + self.similarity + bonus


def search_head(scan: Volume, outline: Outline, scale: float) -> list[BrainCandidate]:
    """List the likeliest places of a brain in a scan, from best to worst.

    The scan is in header units, of which about `scale` make a millimetre.
    """
    scan = scan.without_blank_faces()
    brain_size = outline.size * scale
    head = _Head(scan, brain_size)
    tries = head.starts(outline)
    for stage in _STAGES:
        tries, scores = head.fit(outline, tries, stage)
        best = _distinct(tries, scores, brain_size)[: stage.survivors]
        tries = tries[best]
        scores = scores[best]

    # An outline alone can fit nearly as well upside down or back to front.
    blurred = blur_to(Volume(np.nan_to_num(scan.data), scan.grid), ANATOMY_SPACING * outline.size * scale)
    candidates = []
    for fitted, edge_contrast in zip(tries, scores, strict=True):
        matrix = np.vstack([fitted, (0, 0, 0, 1)]) @ outline.from_template
        candidates.append(BrainCandidate(matrix, float(edge_contrast), outline.similarity(blurred, matrix)))
    return sorted(candidates, key=lambda candidate: -candidate.score)


class _Head:
    """A scan's darkness, in which an outline is sought, for a brain of `brain_size` header units."""

    def __init__(self, scan: Volume, brain_size: float) -> None:
        self._brain_size = brain_size
        self._darkness = _darkness(scan, OUTLINE_SPACING * brain_size)

    def starts(self, outline: Outline) -> np.ndarray:
        """Search all places and rotations, and return the tries (tries, 3, 4) that score best."""
        grid = self._darkness.grid.with_voxel_size(_SEARCH_SPACING * self._brain_size)
        # The thin skull is widened first, or the coarse grid would lose it.
        widened = Volume(scipy.ndimage.grey_dilation(self._darkness.data, 2), self._darkness.grid)
        darkness = resample(blur_to(widened, grid.spacing), grid, fill=None).data
        points, weights = outline.probes(_STAGES[0].distance, _SEARCH_PROBE_SHARE)

        # With NaN all around, every probe of every place is a plain offset in the flattened image.
        padding = int(np.linalg.norm(points, axis=1).max() * self._brain_size / grid.voxel_size.min()) + 2
        padded = np.pad(darkness, padding, constant_values=np.nan)
        strides = np.array(padded.strides) // padded.itemsize
        grid_axes = np.linalg.qr(grid.affine[:3, :3])[0]
        turns = self._brain_size * (grid_axes * np.linalg.det(grid_axes)) @ _search_rotations()
        offsets = np.rint(points @ (grid.to_voxels[:3, :3] @ turns).transpose(0, 2, 1)).astype(int) @ strides

        def scores_at(voxels: np.ndarray, patterns: np.ndarray) -> np.ndarray:
            centres = (voxels + padding) @ strides
            return pattern_scores(padded.ravel(), centres, patterns, weights, _unseen_credit(weights))

        # A few rotations are enough to tell the brain's middle from that of a muscle.
        places = _possible_centres(darkness)
        scout_scores = scores_at(places, offsets[::_SCOUT_INTERVAL]).max(axis=0)
        places = places[np.argsort(-scout_scores)[:_PLACES]]
        scores = scores_at(places, offsets)
        best_turns = np.argsort(-scores.max(axis=1))[:_TRIES]
        best_places = transform_points(grid.affine, places[scores[best_turns].argmax(axis=1)])
        return np.concatenate([turns[best_turns], best_places[:, :, None]], axis=2)

    def fit(self, outline: Outline, tries: np.ndarray, stage: _Stage) -> tuple[np.ndarray, np.ndarray]:
        """Improve all `tries` (tries, 3, 4) at once by gradient ascent, and return them and their scores."""
        points, weights = outline.probes(stage.distance)
        points = np.c_[points, np.ones(len(points))].astype(np.float32)
        blurred = gaussian(
            self._darkness.data, _BLUR_PER_DISTANCE * stage.distance / OUTLINE_SPACING, extend=True
        )
        layers = np.concatenate([blurred[None], weighted_gradient(blurred)])
        to_voxels = self._darkness.grid.to_voxels
        # Under this metric, a step's length is how far it moves the probes (root mean square).
        inverse_metric = np.linalg.inv(points.T @ points / len(points))
        first_step = self._brain_size * _STEP_PER_DISTANCE * stage.distance

        for step in range(stage.steps):
            sampled = _sample_probes(layers, to_voxels, tries, points)
            darkness_slopes = np.where(np.isnan(sampled[0]), 0, sampled[1:]).swapaxes(0, 1)
            gradient_in_voxels = darkness_slopes @ (weights[:, None] * points)
            gradient = self._brain_size * to_voxels[:3, :3].T @ gradient_in_voxels
            gradient[:, :, :3] -= self._strain(tries).gradient
            direction = gradient @ inverse_metric
            length = np.sqrt((direction * gradient).sum(axis=(1, 2), keepdims=True)).clip(1e-9)
            tries = tries + first_step * (1 - step / stage.steps) * direction / length

        darkness = _sample_probes(layers, to_voxels, tries, points)[0]
        in_view = np.isfinite(darkness)
        edge_contrast = np.where(in_view, darkness * weights, _unseen_credit(weights)).sum(axis=1)
        scores = edge_contrast - self._strain(tries).penalty
        return tries, np.where(in_view.mean(axis=1) > _LEAST_IN_VIEW, scores, -1)

    def _strain(self, tries: np.ndarray) -> "_Strain":
        """Penalise how far each try stretches the outline. A change of size costs less than one of shape."""
        left, stretches, right = np.linalg.svd(tries[:, :, :3] / self._brain_size)
        log_stretches = np.log(stretches)
        stress = _STRAIN_WEIGHT * (log_stretches - _SIZE_DISCOUNT * log_stretches.mean(axis=1, keepdims=True))
        return _Strain((stress * log_stretches).sum(axis=1), 2 * left * (stress / stretches)[:, None] @ right)


class _Strain(NamedTuple):
    """The `penalty` (tries,) on stretching an outline, and its `gradient` (tries, 3, 3) by the matrix."""

    penalty: np.ndarray
    gradient: np.ndarray


def _darkness(scan: Volume, spacing: float) -> Volume:
    """Map how dark each place of a scan is beside the tissue near it, from 0 to 1, at a `spacing`."""
    grid = scan.grid.with_voxel_size(spacing)
    values = np.nan_to_num(resample(blur_to(scan, spacing), grid, fill=None).data).clip(0)
    tissue = scipy.ndimage.grey_opening(gaussian(values, _NOISE_SIGMA, extend=True), _OPENING_WIDTH)
    least_level = _LEAST_TISSUE_LEVEL * np.percentile(tissue[::2, ::2, ::2], 99)
    if least_level == 0:
        least_level = 1
    relative = values / np.maximum(scipy.ndimage.grey_dilation(tissue, _NEIGHBOURHOOD_WIDTH), least_level)
    return Volume(((_DARKNESS_ONSET - relative) / _DARKNESS_RAMP).clip(0, 1), grid)


def _possible_centres(darkness: np.ndarray) -> np.ndarray:
    """List every other voxel (N, 3), as on a chessboard, whose surroundings are bright enough for a brain."""
    surroundings = gaussian(darkness, _CENTRE_SIGMA, extend=True)
    darkest = max(_DARKEST_CENTRE, np.quantile(surroundings, _LEAST_CENTRE_SHARE))
    voxels = np.argwhere(surroundings <= darkest)
    return voxels[voxels.sum(axis=1) % 2 == 0]


def _sample_probes(
    layers: np.ndarray, to_voxels: np.ndarray, tries: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Sample `layers` where each try puts `points` (N, 4), giving (layers, tries, N) with NaN outside."""
    tries_in_voxels = (to_voxels[:3, :3] @ tries + to_voxels[:3] * (0, 0, 0, 1)).astype(np.float32)
    voxels = (tries_in_voxels @ points.T).swapaxes(0, 1)
    shape = (len(tries), 1, len(points))
    return sample_linear(layers, shape, np.zeros((4, 4)), voxels[:, :, None], fill=np.nan)[:, :, 0]


def _unseen_credit(weights: np.ndarray) -> np.ndarray:
    """Return what each probe earns if it lies beyond the scan. Only those outside the outline earn any."""
    return _UNSEEN_CREDIT * weights.clip(0)


def _search_rotations() -> np.ndarray:
    """List the right-angle turns, and rotations spread evenly by Alexa's (2022) super-Fibonacci spiral."""
    index = np.arange(_SPIRAL_ROTATIONS) + 0.5
    first_radius = np.sqrt(index / _SPIRAL_ROTATIONS)
    second_radius = np.sqrt(1 - index / _SPIRAL_ROTATIONS)
    first_angle = 2 * np.pi * index / np.sqrt(2)
    second_angle = 2 * np.pi * index / _SPIRAL_RATIO
    # Unit quaternions (w, x, y, z), and their matrices by Rodrigues' formula.
    w = first_radius * np.sin(first_angle)
    x = first_radius * np.cos(first_angle)
    y = second_radius * np.sin(second_angle)
    z = second_radius * np.cos(second_angle)
    cross = np.cross(np.eye(3), np.transpose([x, y, z])[:, None])
    spiral = np.eye(3) + 2 * w[:, None, None] * cross + 2 * cross @ cross
    return np.concatenate([right_angle_turns(), spiral])


def _distinct(tries: np.ndarray, scores: np.ndarray, brain_size: float) -> list[int]:
    """List the tries' indices from best to worst, without those that have converged on a better try."""
    distinct: list[int] = []
    for index in np.argsort(-scores):
        if all(np.abs(tries[index] - tries[better]).max() > _SAME_TRY * brain_size for better in distinct):
            distinct.append(int(index))
    return distinct
