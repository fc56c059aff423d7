"""Finding a brain in a whole head, in any pose and contrast.

In every MRI contrast the brain is a large, evenly bright body inside a dark shell of bone or air. The
template's outline is tried at many places and rotations, and the best tries are fitted and compared.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.kernels.sampling import sample_linear
from rodentspm.kernels.search import pattern_scores
from rodentspm.registration.brain import Brain
from rodentspm.registration.pose import right_angle_turns, rotation_degrees

# Lengths are in brain sizes: the side of a cube with the brain's volume.
_FINE, _COARSE = 1 / 36, 1 / 12
_ROTATIONS, _PLACES, _TRIES, _FINALISTS = 1200, 300, 96, 16
_SCOUTS = 19  # every so many rotations are tried everywhere
_STAGES = ((0.09, 25), (0.05, 25), (0.025, 30))  # how far from the outline it is probed, and the steps
_UNSEEN_CREDIT, _LEAST_SEEN = 0.12, 0.4
_STIFFNESS = 3.0
_ANATOMY, _DETAIL_VOXELS = 1 / 24, 3.0
_AS_STORED = 0.04  # a near tie goes to the pose that the header claims


@dataclass(frozen=True, eq=False)
class BrainCandidate:
    """`matrix` takes the template's millimetres to the scan's header coordinates.

    `edge_contrast` is how much darker the outline's outside is than its inside, and `similarity` how well the
    inside matches. Each is up to 1.
    """

    matrix: np.ndarray
    edge_contrast: float
    similarity: float

    @property
    def score(self) -> float:
        """All the evidence for a brain."""
        return self.edge_contrast + self.similarity + _AS_STORED * (rotation_degrees(self.matrix) < 30)


class Outline:
    """Points on a template's outline, with their normals, and points inside. Centred, in brain sizes."""

    def __init__(self, template: Brain) -> None:
        grid = template.grid.with_voxel_size(template.size * _FINE)
        inside = scipy.ndimage.binary_fill_holes(template.mask_on(grid) > 0.5)
        depth = gaussian(
            scipy.ndimage.distance_transform_edt(inside) - scipy.ndimage.distance_transform_edt(~inside),
            1.0,
            extend=True,
        )
        self.size = template.size
        self.from_template = scaling(1 / template.size) @ translation(-template.moments[0])
        to_points, random = self.from_template @ grid.affine, np.random.default_rng(0)
        rim = random.permutation(np.argwhere(np.abs(depth) < 0.5))[:500]
        normals = -weighted_gradient(depth)[:, *rim.T].T @ to_points[:3, :3].T
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-9)
        self._rim = transform_points(to_points, rim)
        self._core = transform_points(to_points, random.permutation(np.argwhere(depth > 3))[:250])

        self._template = template

    def similarity(self, scan: Volume, matrix: np.ndarray) -> float:
        """The share of the detail inside the outline that the template's anatomy explains, under `matrix`."""
        grid, inside, layers = self._anatomy
        values = resample(scan, Grid(grid.shape, matrix @ grid.affine), fill=np.nan).data
        seen = inside & np.isfinite(values)
        level, weight = gaussian(np.stack([np.where(seen, values, 0), seen]), _DETAIL_VOXELS)
        observed = (values * weight / np.maximum(level, 1e-20))[seen].clip(0, 2) - 1.0
        if observed.size < 100:
            return 0.0
        design = layers[:, seen].astype(float)
        moment = np.einsum("an,n->a", design, observed)
        explained = moment @ np.linalg.lstsq(np.einsum("an,bn->ab", design, design), moment, rcond=1e-8)[0]
        return float(explained / max(np.square(observed).sum(), 1e-20) * observed.size / inside.sum())

    @cached_property
    def _anatomy(self) -> tuple[Grid, np.ndarray, np.ndarray]:
        template, spacing = self._template, self.size * _ANATOMY
        grid = template.grid.with_voxel_size(spacing)
        inside = template.interior(grid)
        maps = (
            blur_to(Volume(one, template.grid), 2 * spacing)
            for one in (template.volume.data, *template.tissues)
        )
        layers = np.array([resample(one, grid).data for one in maps])
        return (
            grid,
            inside,
            layers - gaussian(layers * inside, _DETAIL_VOXELS) / gaussian(inside, _DETAIL_VOXELS).clip(1e-6),
        )

    def probes(self, distance: float, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Points (N, 3) and the weights that make their darkness a score. `share` thins them out."""
        rim, core = (int(len(points) * share) for points in (self._rim, self._core))
        step = distance * self._normals[:rim]
        points = [self._rim[:rim] + step, self._rim[:rim] - step, self._core[:core]]
        weights = np.repeat([1 / rim, -0.5 / rim, -1 / core], [rim, rim, core])
        return np.vstack(points), weights.astype(np.float32)


class _Head:
    """How dark each place of a scan is beside the tissue near it, for a brain of `size` header units."""

    def __init__(self, scan: Volume, size: float) -> None:
        self._size = size
        grid = scan.grid.with_voxel_size(_FINE * size)
        values = np.nan_to_num(resample(blur_to(scan, _FINE * size), grid, fill=None).data).clip(0)
        # Opening passes over what is thin and bright, such as ventricles and fat.
        tissue = scipy.ndimage.grey_opening(gaussian(values, 0.7, extend=True), 5)
        floor = 0.1 * np.percentile(tissue[::2, ::2, ::2], 99) or 1
        relative = values / np.maximum(scipy.ndimage.grey_dilation(tissue, 7), floor)
        self._darkness = Volume(((0.8 - relative) / 0.3).clip(0, 1), grid)

    def starts(self, outline: Outline) -> np.ndarray:
        """The matrices (tries, 3, 4) that best lay the outline's probes on the scan."""
        darkness, grid = self._darkness, self._darkness.grid.with_voxel_size(_COARSE * self._size)
        widened = Volume(scipy.ndimage.grey_dilation(darkness.data, 2), darkness.grid)
        coarse = resample(blur_to(widened, grid.spacing), grid, fill=None).data
        points, weights = outline.probes(_STAGES[0][0], 0.3)
        reach = int(np.linalg.norm(points, axis=1).max() * self._size / grid.voxel_size.min()) + 2
        padded = np.pad(coarse, reach, constant_values=np.nan)
        strides = np.array(padded.strides) // padded.itemsize
        axes = np.linalg.qr(grid.affine[:3, :3])[0]
        turns = self._size * (axes * np.linalg.det(axes)) @ _rotations()
        offsets = np.rint(points @ (grid.to_voxels[:3, :3] @ turns).transpose(0, 2, 1)).astype(int) @ strides

        def tried(voxels: np.ndarray, turned: np.ndarray) -> np.ndarray:
            return pattern_scores(
                padded.ravel(), (voxels + reach) @ strides, turned, weights, _credit(weights)
            )

        # A few rotations are enough to tell the brain's middle from that of a muscle.
        inside = gaussian(coarse, 2.0, extend=True)
        voxels = np.argwhere(inside <= max(0.5, np.quantile(inside, 0.02)))
        voxels = voxels[voxels.sum(axis=1) % 2 == 0]
        voxels = voxels[np.argsort(-tried(voxels, offsets[::_SCOUTS]).max(axis=0))[:_PLACES]]
        scores = tried(voxels, offsets)
        best = np.argsort(-scores.max(axis=1))[:_TRIES]
        centres = transform_points(grid.affine, voxels[scores[best].argmax(axis=1)])
        return np.concatenate([turns[best], centres[:, :, None]], axis=2)

    def fit(
        self, outline: Outline, matrices: np.ndarray, distance: float, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Climb from each of `matrices` (tries, 3, 4), all at once. Returns them and their scores."""
        grid, (points, weights) = self._darkness.grid, outline.probes(distance)
        blurred = gaussian(self._darkness.data, 0.6 * distance / _FINE, extend=True)
        layers = np.concatenate([blurred[None], weighted_gradient(blurred)])
        to_voxels, points = grid.to_voxels, np.c_[points, np.ones(len(points))].astype(np.float32)
        evening = np.linalg.inv(points.T @ points / len(points))
        for step in range(steps + 1):
            placing = (to_voxels[:3, :3] @ matrices + to_voxels[:3] * (0, 0, 0, 1)).astype(np.float32)
            voxels = (placing @ points.T).swapaxes(0, 1)
            sampled = sample_linear(
                layers, (len(matrices), 1, len(points)), np.zeros((4, 4)), voxels[:, :, None], fill=np.nan
            )[:, :, 0]
            strain, strain_slope = _strain(matrices[:, :, :3] / self._size)
            if step < steps:
                slope = np.where(np.isnan(sampled[0]), 0, sampled[1:]).swapaxes(0, 1) @ (
                    weights[:, None] * points
                )
                slope = self._size * to_voxels[:3, :3].T @ slope
                slope[:, :, :3] -= strain_slope
                direction = slope @ evening
                length = np.sqrt((direction * slope).sum(axis=(1, 2), keepdims=True)).clip(1e-9)
                matrices = matrices + self._size * 0.4 * distance * (1 - step / steps) * direction / length
        seen = np.isfinite(sampled[0])
        scores = np.where(seen, sampled[0] * weights, _credit(weights)).sum(axis=1) - strain
        return matrices, np.where(seen.mean(axis=1) > _LEAST_SEEN, scores, -1)


def _credit(weights: np.ndarray) -> np.ndarray:
    """What a probe beyond the scan earns: enough that a brain is not squeezed to fit into a slab."""
    return _UNSEEN_CREDIT * weights.clip(0)


def _strain(linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A penalty on each matrix's stretch, and its derivative.

    A change of size costs less than one of shape.
    """
    left, axes, right = np.linalg.svd(linear)
    logs = np.log(axes)
    pull = _STIFFNESS * (logs - 0.8 * logs.mean(axis=1, keepdims=True))
    return (pull * logs).sum(axis=1), 2 * left * (pull / axes)[:, None] @ right


def _rotations() -> np.ndarray:
    """The right-angle turns, and rotations spread evenly by Alexa's (2022) super-Fibonacci spiral."""
    index = np.arange(_ROTATIONS) + 0.5
    inner, outer = np.sqrt(index / _ROTATIONS), np.sqrt(1 - index / _ROTATIONS)
    first, second = 2 * np.pi * index / np.sqrt(2), 2 * np.pi * index / 1.533751168755204
    w, *vector = inner * np.sin(first), inner * np.cos(first), outer * np.sin(second), outer * np.cos(second)
    cross = np.cross(np.eye(3), np.transpose(vector)[:, None])
    return np.concatenate([right_angle_turns(), np.eye(3) + 2 * w[:, None, None] * cross + 2 * cross @ cross])


def search_head(scan: Volume, outline: Outline, scale: float) -> list[BrainCandidate]:
    """The likeliest places of a brain in a scan, in header units of about `scale` to a millimetre."""
    scan = scan.without_blank_faces()
    head = _Head(scan, outline.size * scale)
    matrices = head.starts(outline)
    for (distance, steps), kept in zip(_STAGES, (_TRIES // 2, _FINALISTS, _FINALISTS), strict=True):
        matrices, scores = head.fit(outline, matrices, distance, steps)
        best = _distinct(matrices, scores, outline.size * scale)[:kept]
        matrices, scores = matrices[best], scores[best]
    # An outline alone can fit nearly as well upside down or back to front.
    blurred = blur_to(Volume(np.nan_to_num(scan.data), scan.grid), _ANATOMY * outline.size * scale)
    full = [np.vstack([matrix, (0, 0, 0, 1)]) @ outline.from_template for matrix in matrices]
    found = (
        BrainCandidate(one, float(score), outline.similarity(blurred, one))
        for one, score in zip(full, scores, strict=True)
    )
    return sorted(found, key=lambda sighting: -sighting.score)


def _distinct(matrices: np.ndarray, scores: np.ndarray, size: float) -> list[int]:
    """The tries from best to worst, without those that have reached the same place as a better one."""
    kept: list[int] = []
    for index in np.argsort(-scores):
        if all(np.abs(matrices[index] - matrices[other]).max() > 0.15 * size for other in kept):
            kept.append(int(index))
    return kept
