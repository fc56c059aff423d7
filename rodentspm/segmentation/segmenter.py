"""Segmenting scans with one template set's tissue maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.reading import digest
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.pose import find_pose
from rodentspm.segmentation.classify import Classes, classify
from rodentspm.segmentation.priors import Priors
from rodentspm.segmentation.unified import Model, SegmentationOptions, fit_unified
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.errors import InputError

_BLUR = 0.015  # brain sizes
_GAUSSIANS = (2, 1, 1, 3, 4, 2)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A fitted model, the classes that it gives, and the `channels` that it was fitted to."""

    model: Model
    classes: Classes
    channels: Sequence[Volume]
    stripped: bool

    def corrected(self, channel: int = 0) -> Volume:
        """A channel without its bias field."""
        volume = self.channels[channel]
        return Volume(volume.data * self.model.correction(channel, volume.grid), volume.grid)

    def brain_mask(self) -> Volume:
        """The brain, on the scan's grid."""
        return resample(Volume(self.classes.brain, self.classes.grid), self.channels[0].grid, "nearest")

    def extracted(self) -> Volume:
        """The first channel, corrected, with zeros outside the brain, in a box around it."""
        grid = self.classes.grid
        values = resample(self.channels[0], grid, "nearest").data * self.model.correction(0, grid)
        brain = Volume(np.where(self.classes.brain, np.nan_to_num(values), np.float32(0)), grid)
        return brain if self.stripped else brain.cropped(*bounding_box(np.nan_to_num(values) != 0))

    def volumes(self) -> np.ndarray:
        """The volume (mm3) of each of the brain's classes."""
        inner = self.classes.probabilities[: self.model.priors.brain_classes]
        return inner.sum(axis=(1, 2, 3), dtype=float) * self.classes.grid.voxel_volume

    def to_scan(self, grid: Grid) -> PositionField:
        """The model's own warp: where each voxel of a grid in the priors' space lies in the scan."""
        warp = self.model.warp
        return PositionField(warp.positions(warp.grid), warp.grid).inverse(grid, extend=True)


def default_gaussians(classes: int, brain_classes: int) -> list[int]:
    """How many Gaussians each class gets."""
    outer = _GAUSSIANS[3:] if classes - brain_classes == 3 else [4] * (classes - brain_classes)
    return [*_GAUSSIANS[:brain_classes], *outer]


def without_bias(volume: Volume, label: str) -> Volume:
    """An extracted brain without its bias field, found with no priors but the brain's own outline."""
    removed = find_foreground(volume.data, label).removed(np.nan_to_num(volume.data))
    priors = Priors([Volume(part.astype(np.float32), volume.grid) for part in (~removed, removed)], 1)
    model = fit_unified([volume], removed, priors, np.eye(4), SegmentationOptions((3, 1), warped=False))
    return Volume(volume.data * model.correction(0, volume.grid), volume.grid)


class Segmenter:
    """Segments any number of scans. See `classify` for `mrf` and `cleanup`."""

    def __init__(
        self,
        template: TemplateSet,
        tuning: SegmentationOptions | None = None,
        *,
        mrf: float = 1.0,
        cleanup: int = 1,
    ) -> None:
        self.template, self._mrf, self._cleanup = template, mrf, cleanup
        self._tuning = tuning or SegmentationOptions(
            default_gaussians(len(template.tissues), template.brain_classes)
        )

    def segment(
        self, channels: Sequence[Volume], label: str, *, stripped: bool, pose: np.ndarray | None
    ) -> Segmentation:
        """Segment channels on one grid in true mm, from the matrix `pose`, which a whole head needs."""
        first, empty, fitted = channels[0], None, channels
        if stripped:
            empty = find_foreground(first.data, label).removed(np.nan_to_num(first.data)) & np.isfinite(
                first.data
            )
        else:  # exact zeros are padding, not measurements
            fitted = [
                Volume(np.where(one.data == 0, np.float32(np.nan), one.data), one.grid) for one in channels
            ]
        if pose is None:
            moving = prepare_brain(first, label)
            pose = refine_affine(moving, self._fixed, find_pose(moving, self._fixed))
        try:
            model = fit_unified(fitted, empty, self._priors, pose, self._tuning)
        except InputError as error:
            raise InputError(f"{label}: {error}") from error
        removed = first.data == 0 if empty is None else empty
        classes = classify(model, fitted, removed, mrf=self._mrf, cleanup=self._cleanup)
        if np.count_nonzero(classes.brain) * classes.grid.voxel_volume < 0.05 * self._priors.size**3:
            raise InputError(
                f"No brain was found in {label}: hardly a voxel fits its tissues. Check the scan."
            )
        return Segmentation(model, classes, channels, stripped)

    @cached_property
    def content(self) -> str:
        """A digest of all that decides its results."""
        return digest(*(one.data for one in self.template.tissues.values())) + repr(
            (self._tuning, self._mrf, self._cleanup)
        )

    @cached_property
    def _fixed(self) -> Brain:
        return prepare_template(self.template)

    @cached_property
    def _priors(self) -> Priors:
        template = self.template
        return Priors(list(template.tissues.values()), template.brain_classes, _BLUR * template.sharp_tissues)
