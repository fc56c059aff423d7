"""Registering extracted brains to a template set."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.absent_parts import name_absent_part, with_gaps_filled
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.deformation import Deformation, field_of
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.basis_warp import fit_basis_warp, spline_basis
from rodentspm.registration.quality import LEAST_DETAIL, Quality, assess, fine_detail
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import TemplateSet

WARPS = ("diffeomorphic", "bspline", "cosine")

_COSINE_COUNTS = (7, 8, 7)  # those of Nguyen et al. 2004, with the most from front to back
_KNOT_SPACING = 0.22  # brain sizes: closer knots follow finer anatomy, in a larger system
_MOST_SPLINE_CELLS = 8  # along an axis, which bounds the size of the system that is factored
_BASIS_GRID_DIVISIONS = 40  # voxels to a brain size, on which a smooth warp is interpolated well


class RegisteredBrain(NamedTuple):
    """A brain's `deformation` to the results' grid, its `quality`, and its `warp` from the fixed template."""

    deformation: Deformation
    quality: Quality
    warp: Warp


class BrainRegistration:
    """The registration of any number of scans to one `template`, with results on one `grid` (true mm).

    `warp` is one of `WARPS`. With `affine_only`, no warp follows the affine.
    """

    def __init__(
        self, template: TemplateSet, grid: Grid, *, affine_only: bool = False, warp: str = WARPS[0]
    ) -> None:
        self.template = template
        self.grid = grid
        self.affine_only = affine_only
        self.warp = warp

    def register(
        self,
        scan: Volume,
        frame: Frame,
        pose: np.ndarray | None = None,
        lesion: Volume | None = None,
        stack: bool = False,
    ) -> RegisteredBrain:
        """Register one extracted brain, in true millimetres.

        `frame` is the space of the scan's header. `pose` is a starting matrix from the template to the scan.
        See `prepare_brain` for `lesion` and `stack`.
        """
        moving = prepare_brain(scan, frame.label, lesion=lesion, stack=stack)
        warp = self.estimate(moving, pose)
        return RegisteredBrain(*self.accept(moving, warp, frame), warp)

    def estimate(self, moving: Brain, pose: np.ndarray | None = None) -> Warp:
        """Estimate a prepared brain's warp to the template, of the chosen kind."""
        fixed = self.fixed
        if self.warp == "diffeomorphic" and not fixed.tissues:
            return estimate_warp(moving, fixed, affine_only=self.affine_only, pose=pose)
        affine = estimate_warp(moving, fixed, affine_only=True, pose=pose)
        if self.affine_only:
            return affine
        if self.warp == "diffeomorphic":
            # A free warp would follow a tracer's uptake, and place it worse than the affine does.
            detail = fine_detail(moving, fixed, affine)
            shows_anatomy = detail is None or detail >= LEAST_DETAIL
            return estimate_warp(moving, fixed, pose=affine.matrix) if shows_anatomy else affine
        target = imitate_contrast(moving, fixed, affine)
        grid = fixed.grid.with_voxel_size(fixed.size / _BASIS_GRID_DIVISIONS)
        if self.warp == "cosine":
            return fit_basis_warp(moving, target, affine.matrix, grid, _COSINE_COUNTS)
        counts = _spline_counts(grid, fixed.size)
        return fit_basis_warp(moving, target, affine.matrix, grid, counts, basis=spline_basis)

    def accept(self, moving: Brain, warp: Warp, frame: Frame) -> tuple[Deformation, Quality]:
        """Turn a finished warp into a deformation on the results' grid, and score it."""
        if self.template.route:  # the two mappings are joined before any image is resampled
            to_scan = PositionField(warp.positions(self.fixed.grid), self.fixed.grid)
            positions = to_scan.at(self._positions_in_target, extend=True)
        else:
            positions = warp.positions(self.grid)
        deformation = Deformation(PositionField(positions, self.grid), frame, self.template.frame)
        moving = with_gaps_filled(moving, self.fixed, warp.matrix)
        absent_part = name_absent_part(moving, field_of(deformation), self.template)
        return deformation, replace(assess(moving, self.fixed, warp), absent_part=absent_part)

    @cached_property
    def fixed(self) -> Brain:
        """The template that scans are matched to, prepared for registration."""
        return prepare_template(self.template.target)

    @cached_property
    def _positions_in_target(self) -> np.ndarray:
        """The position (3, X, Y, Z) of each voxel of the results' grid in the `fixed` template."""
        assert self.template.route
        route = PositionField(self.template.route.positions, self.template.image.grid)
        return route.on(self.grid, extend=True).positions


def prepare_template(template: TemplateSet) -> Brain:
    """Prepare a template's brain for registration, with the maps of the brain's tissues."""
    tissues = tuple(template.tissues.values())[: template.brain_classes]
    brain = prepare_brain(template.image, template.frame.label, mask=template.mask.data, tissues=tissues)
    return replace(brain, own_average=template.own_average)


def _spline_counts(grid: Grid, brain_size: float) -> tuple[int, ...]:
    """Count the cubic B-splines along each axis of `grid`: three more than the cells between their knots."""
    extent = np.multiply(grid.shape, grid.voxel_size)
    cells = np.rint(extent / (_KNOT_SPACING * brain_size)).astype(int).clip(1, _MOST_SPLINE_CELLS)
    return tuple((cells + 3).tolist())
