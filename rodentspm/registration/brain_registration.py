"""Registering extracted brains to a template set."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.basis_warp import fit_basis_warp, spline_basis
from rodentspm.registration.quality import Quality, assess
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import TemplateSet

WARPS = ("diffeomorphic", "bspline", "cosine")
_COSINES = (7, 8, 7)  # those of Nguyen et al. 2004, with the most from front to back
_KNOTS_APART = 0.22  # brain sizes


class BrainRegistration:
    """Registers any number of scans to one template, with results on one grid (true millimetres)."""

    def __init__(
        self, template: TemplateSet, grid: Grid, *, affine_only: bool = False, warp: str = WARPS[0]
    ) -> None:
        self.template, self.grid, self.affine_only = template, grid, affine_only
        self.warp = warp

    def register(
        self,
        scan: Volume,
        frame: Frame,
        pose: np.ndarray | None = None,
        lesion: Volume | None = None,
        stack: bool = False,
    ) -> tuple[Deformation, Quality]:
        """Register one brain, in true millimetres, whose header's space is `frame`."""
        moving = prepare_brain(scan, frame.label, lesion=lesion, stack=stack)
        return self.accept(moving, self.estimate(moving, pose), frame)

    def estimate(self, moving: Brain, pose: np.ndarray | None = None) -> Warp:
        """The warp to the template, of the chosen kind."""
        fixed, diffeomorphic = self.fixed, self.warp == WARPS[0]
        warp = estimate_warp(moving, fixed, affine_only=self.affine_only or not diffeomorphic, pose=pose)
        if self.affine_only or diffeomorphic:
            return warp
        target, grid = imitate_contrast(moving, fixed, warp), fixed.grid.with_voxel_size(fixed.size / 40)
        if self.warp == "cosine":
            return fit_basis_warp(moving, target, warp.matrix, grid, _COSINES)
        knots = (
            np.rint(np.multiply(grid.shape, grid.voxel_size) / (_KNOTS_APART * fixed.size))
            .astype(int)
            .clip(1, 8)
            + 3
        )
        return fit_basis_warp(moving, target, warp.matrix, grid, tuple(knots.tolist()), basis=spline_basis)

    def accept(self, moving: Brain, warp: Warp, frame: Frame) -> tuple[Deformation, Quality]:
        """A finished warp as a deformation on the results' grid, and its scores."""
        if self.template.route:  # joined before any image is resampled
            positions = PositionField(warp.positions(self.fixed.grid), self.fixed.grid).at(
                self._in_target, extend=True
            )
        else:
            positions = warp.positions(self.grid)
        field = PositionField(positions, self.grid)
        return Deformation(field, frame, self.template.frame), assess(moving, self.fixed, warp)

    @cached_property
    def fixed(self) -> Brain:
        """The template, prepared."""
        return prepare_template(self.template.target)

    @cached_property
    def _in_target(self) -> np.ndarray:
        assert self.template.route
        return (
            PositionField(self.template.route.positions, self.template.image.grid)
            .on(self.grid, extend=True)
            .positions
        )


def prepare_template(template: TemplateSet) -> Brain:
    """A template's brain, with its own tissues."""
    tissues = tuple(template.tissues.values())[: template.brain_classes]
    brain = prepare_brain(template.image, template.frame.label, mask=template.mask.data, tissues=tissues)
    return replace(brain, own_average=template.own_average)
