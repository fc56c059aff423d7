"""A template's outline and anatomy, prepared for the search in a head. Lengths are in brain sizes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from rodentspm.images.grid import Grid, scaling, transform_points, translation
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.fields import weighted_gradient
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.brain import Brain

OUTLINE_SPACING = 1 / 36  # brain sizes, 0.22 mm in a mouse: coarser voxels would blur the thin skull away
ANATOMY_SPACING = 1 / 24  # brain sizes: coarser, since an outline aligns the anatomy only roughly

_SURFACE_POINTS = 500  # more follow the outline more closely, and slow every try
_CORE_POINTS = 250  # fewer than on the surface, since they only check that the inside is bright
_CORE_DEPTH = 3  # voxels of the outline under the surface, clear of its partial volume
_INSIDE_WEIGHT = 0.5  # of darkness just inside the outline, against darkness just outside it
_DETAIL_SIGMA = 3.0  # voxels of the anatomy: what is smoother than this may be a coil's gain
_BRIGHTEST_DETAIL = 2  # times the local level: fat and vessels must not outweigh the anatomy
_FEWEST_VOXELS = 100  # in view: with fewer, the anatomy would explain noise by chance


class Probes(NamedTuple):
    """Points (N, 3) around an outline, and the `weights` (N,) that make a scan's darkness there a score."""

    points: np.ndarray
    weights: np.ndarray


class _Anatomy(NamedTuple):
    """On a coarse `grid`, the template's `interior`, and the `detail` of its image and tissue maps."""

    grid: Grid
    interior: np.ndarray
    detail: np.ndarray


class Outline:
    """Points on a template's surface, with their normals, and points in its core.

    Attributes
    ----------
    size
        The template's brain size, in mm.
    from_template
        The matrix from the template's millimetres to the points' coordinates, which are centred on the brain
        and in brain sizes.
    """

    def __init__(self, template: Brain) -> None:
        self._template = template
        self.size = template.size
        self.from_template = scaling(1 / template.size) @ translation(-template.moments.centre)

        grid = template.grid.with_voxel_size(template.size * OUTLINE_SPACING)
        depth = _signed_depth(template.mask_on(grid) > 0.5)
        to_points = self.from_template @ grid.affine
        random = np.random.default_rng(0)
        surface_voxels = random.permutation(np.argwhere(np.abs(depth) < 0.5))[:_SURFACE_POINTS]
        core_voxels = random.permutation(np.argwhere(depth > _CORE_DEPTH))[:_CORE_POINTS]
        outwards = -weighted_gradient(depth)[:, *surface_voxels.T].T @ to_points[:3, :3].T
        self._normals = outwards / np.linalg.norm(outwards, axis=1, keepdims=True).clip(1e-9)
        self._surface = transform_points(to_points, surface_voxels)
        self._core = transform_points(to_points, core_voxels)

    def probes(self, distance: float, share: float = 1.0) -> Probes:
        """Place probes at a `distance` outside and inside the surface, and in the core.

        Darkness earns a score outside the surface, and loses it elsewhere. A `share` below 1 thins the
        probes out.
        """
        surface_count = int(len(self._surface) * share)
        core_count = int(len(self._core) * share)
        surface = self._surface[:surface_count]
        outwards = distance * self._normals[:surface_count]
        points = np.vstack([surface + outwards, surface - outwards, self._core[:core_count]])
        weights = np.repeat(
            [1 / surface_count, -_INSIDE_WEIGHT / surface_count, -1 / core_count],
            [surface_count, surface_count, core_count],
        )
        return Probes(points, weights.astype(np.float32))

    def similarity(self, scan: Volume, matrix: np.ndarray) -> float:
        """Return the share of a scan's detail inside the outline that the template's anatomy explains.

        `matrix` takes the template's millimetres to the scan's coordinates. What lies beyond the scan counts
        as unexplained.
        """
        grid, interior, detail = self._anatomy
        values = resample(scan, Grid(grid.shape, matrix @ grid.affine), fill=np.nan).data
        in_view = interior & np.isfinite(values)
        local_sum, local_weight = gaussian(np.stack([np.where(in_view, values, 0), in_view]), _DETAIL_SIGMA)
        relative = (values * local_weight / np.maximum(local_sum, 1e-20))[in_view]
        observed = relative.clip(0, _BRIGHTEST_DETAIL) - 1.0
        if observed.size < _FEWEST_VOXELS:
            return 0.0
        design = detail[:, in_view].astype(float)
        normal_matrix = np.einsum("an,bn->ab", design, design)
        projection = np.einsum("an,n->a", design, observed)
        explained = projection @ np.linalg.lstsq(normal_matrix, projection, rcond=1e-8)[0]
        return float(explained / max(np.square(observed).sum(), 1e-20) * observed.size / interior.sum())

    @cached_property
    def _anatomy(self) -> _Anatomy:
        """The template's image and tissue maps, each less its local mean within the brain."""
        template = self._template
        spacing = self.size * ANATOMY_SPACING
        grid = template.grid.with_voxel_size(spacing)
        interior = template.interior(grid)
        blurred = (
            blur_to(Volume(layer, template.grid), 2 * spacing)
            for layer in (template.volume.data, *template.tissues)
        )
        layers = np.array([resample(layer, grid).data for layer in blurred])
        local_weight = gaussian(interior, _DETAIL_SIGMA).clip(1e-6)
        return _Anatomy(grid, interior, layers - gaussian(layers * interior, _DETAIL_SIGMA) / local_weight)


def _signed_depth(mask: np.ndarray) -> np.ndarray:
    """Return each voxel's smoothed depth in a filled `mask`, in voxels. It is negative outside."""
    inside = scipy.ndimage.binary_fill_holes(mask)
    depth = scipy.ndimage.distance_transform_edt(inside) - scipy.ndimage.distance_transform_edt(~inside)
    return gaussian(depth, 1.0, extend=True)
