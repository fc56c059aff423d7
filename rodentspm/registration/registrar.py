"""Registering extracted brains to a template set."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.brain import Brain, prepare
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality, assess
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import TemplateSet


class Registrar:
    """Registers any number of scans to one template, with results on one grid (true millimetres)."""

    def __init__(self, template: TemplateSet, grid: Grid, *, affine_only: bool = False) -> None:
        self.template, self.grid, self.affine_only = template, grid, affine_only

    def register(
        self, scan: Volume, frame: Frame, pose: np.ndarray | None = None, lesion: Volume | None = None
    ) -> tuple[Deformation, Quality]:
        """Register one brain, in true millimetres, whose header's space is `frame`."""
        moving = prepare(scan, frame.label, lesion=lesion)
        return self.accept(
            moving, estimate_warp(moving, self.fixed, affine_only=self.affine_only, pose=pose), frame
        )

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
    brain = prepare(template.image, template.frame.label, mask=template.mask.data, tissues=tissues)
    return replace(brain, own_average=template.own_average)
