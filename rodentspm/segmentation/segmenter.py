"""Segmenting scans with one template set's tissue maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from rodentspm.segmentation.model import Model
from rodentspm.segmentation.priors import Priors
from rodentspm.segmentation.registered_maps import classify_with_registered_maps
from rodentspm.segmentation.unified import SegmentationOptions, fit_unified
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.support.errors import InputError

_SHARP_PRIORS_BLUR = 0.015  # brain sizes: maps from one annotation have edges that no warp will match
_BRAIN_GAUSSIANS = (2, 1, 1)  # grey, white and CSF: grey matter is most of the brain, and varies most
_OUTER_GAUSSIANS = (3, 4, 2)  # skull, soft tissue and background, each of which mixes several materials
_UNKNOWN_CLASS_GAUSSIANS = 4  # for other outer classes, which may be as mixed as soft tissue
_OUTLINE_GAUSSIANS = (3, 1)  # with no tissue maps: three for the brain's tissues, and one for the outside
_SMALLEST_BRAIN = 0.05  # of the priors' brain volume: less is a failed fit, and not a slab


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A fitted `model`, the `classes` that it gives, and the `channels` that it was fitted to.

    `stripped` says that the channels show an extracted brain.
    """

    model: Model
    classes: Classes
    channels: Sequence[Volume]
    stripped: bool

    def corrected(self, channel: int = 0) -> Volume:
        """Return a channel without its bias field."""
        volume = self.channels[channel]
        return Volume(volume.data * self.model.correction(channel, volume.grid), volume.grid)

    def brain_mask(self) -> Volume:
        """Return the brain's mask on the scan's grid."""
        return resample(Volume(self.classes.brain, self.classes.grid), self.channels[0].grid, "nearest")

    def extracted(self) -> Volume:
        """Return the first channel, corrected, with zeros outside the brain, in a box around the brain."""
        grid = self.classes.grid
        values = resample(self.channels[0], grid, "nearest").data * self.model.correction(0, grid)
        brain = Volume(np.where(self.classes.brain, np.nan_to_num(values), np.float32(0)), grid)
        if self.stripped:
            return brain
        # The zeros around a head were not scanned, and must not pass for the background of a whole brain.
        return brain.cropped(*bounding_box(np.nan_to_num(values) != 0))

    def volumes(self) -> np.ndarray:
        """Return the volume (mm3) of each of the brain's classes."""
        in_brain = self.classes.probabilities[: self.model.priors.brain_classes]
        return in_brain.sum(axis=(1, 2, 3), dtype=float) * self.classes.grid.voxel_volume

    def with_fluid_in(self, lesion: Volume) -> "Segmentation":
        """Give the brain within the mask `lesion` to the last of the brain's classes, which is CSF."""
        probabilities = self.classes.probabilities.copy()
        inside = resample(lesion, self.classes.grid, "nearest").data
        last = self.model.priors.brain_classes - 1
        probabilities[last, inside] += probabilities[:last, inside].sum(axis=0)
        probabilities[:last, inside] = 0
        return replace(self, classes=replace(self.classes, probabilities=probabilities))

    def to_scan(self, grid: Grid) -> PositionField:
        """Map each voxel of a `grid` in the priors' space to the scan, by the model's own warp."""
        warp = self.model.warp
        return PositionField(warp.positions(warp.grid), warp.grid).inverse(grid, extend=True)


def default_gaussians(classes: int, brain_classes: int) -> list[int]:
    """List how many Gaussians each of so many `classes` gets, of which the first are `brain_classes`."""
    outer_count = classes - brain_classes
    if outer_count == len(_OUTER_GAUSSIANS):
        outer = list(_OUTER_GAUSSIANS)
    else:
        outer = [_UNKNOWN_CLASS_GAUSSIANS] * outer_count
    return [*(_BRAIN_GAUSSIANS + _OUTER_GAUSSIANS)[:brain_classes], *outer]


def without_bias(volume: Volume, label: str) -> Volume:
    """Remove the bias field of an extracted brain, with no priors but the brain's own outline.

    `label` names the volume in errors.
    """
    empty = _removed_by_extraction(volume, label)
    priors = Priors(
        [Volume(mask.astype(np.float32), volume.grid) for mask in (~empty, empty)], brain_classes=1
    )
    options = SegmentationOptions(_OUTLINE_GAUSSIANS, warped=False)
    model = fit_unified([volume], empty, priors, np.eye(4), options)
    return Volume(volume.data * model.correction(0, volume.grid), volume.grid)


class Segmenter:
    """The segmentation of any number of scans with the tissue maps of one `template`.

    See `classify` for `mrf` and `cleanup`.
    """

    def __init__(
        self,
        template: TemplateSet,
        options: SegmentationOptions | None = None,
        *,
        mrf: float = 1.0,
        cleanup: int = 1,
    ) -> None:
        self.template = template
        self._mrf = mrf
        self._cleanup = cleanup
        if options is None:
            options = SegmentationOptions(default_gaussians(len(template.tissues), template.brain_classes))
        self._options = options

    def segment(
        self, channels: Sequence[Volume], label: str, *, stripped: bool, pose: np.ndarray | None
    ) -> Segmentation:
        """Segment one animal's `channels`, which lie on one grid in true mm.

        `label` names the scan in errors, and `stripped` says that it is an extracted brain. `pose` is the
        affine matrix from the template to the scan. A whole head needs it; for a brain it can be found.
        """
        scan = channels[0]
        if stripped:
            empty = _removed_by_extraction(scan, label) & np.isfinite(scan.data)
            measured = channels
        else:
            empty = None
            measured = [_without_padding(channel) for channel in channels]
        if pose is None:
            moving = prepare_brain(scan, label)
            pose = refine_affine(moving, self._fixed, find_pose(moving, self._fixed))
        try:
            model = fit_unified(measured, empty, self._priors, pose, self._options)
        except InputError as error:
            raise InputError(f"{label}: {error}") from error

        background = scan.data == 0 if empty is None else empty
        has_nose = self.template.anatomy and not stripped
        classes = classify(
            model, measured, background, mrf=self._mrf, cleanup=self._cleanup, has_nose=has_nose
        )
        brain_volume = np.count_nonzero(classes.brain) * classes.grid.voxel_volume
        if brain_volume < _SMALLEST_BRAIN * self._priors.size**3:
            raise InputError(
                f"No brain was found in {label}: hardly a voxel fits its tissues. Check the scan."
            )
        return Segmentation(model, classes, channels, stripped)

    def with_partial_volumes(self, segmentation: Segmentation, to_scan: PositionField) -> Segmentation:
        """Divide a segmented brain among its tissues again, where the field `to_scan` puts their maps.

        The model's own warp is too stiff to follow a disease, and its Gaussians too free to mean the same in
        every animal. See `partial_volume`.
        """
        maps = list(self.template.tissues.values())[: self.template.brain_classes]
        classes = classify_with_registered_maps(
            segmentation.model,
            segmentation.classes,
            segmentation.channels,
            maps,
            to_scan,
            stripped=segmentation.stripped,
        )
        return replace(segmentation, classes=classes)

    @cached_property
    def content(self) -> str:
        """A digest of the tissue maps and the settings, which with a scan decide its results."""
        maps = digest(*(tissue.data for tissue in self.template.tissues.values()))
        options = self._options
        # The text names the files of stored work, so it does not follow the names in the code.
        settings = (
            f"Tuning(gaussians={options.gaussians!r}, bias_fwhm={options.bias_fwhm!r}, "
            f"bias_penalty={options.bias_penalty!r}, stiffness={options.regularisation!r}, "
            f"sampling={options.sampling!r}, warped={options.warped!r})"
        )
        return f"{maps}({settings}, {self._mrf!r}, {self._cleanup!r})"

    @cached_property
    def _fixed(self) -> Brain:
        """The template, prepared for registration."""
        return prepare_template(self.template)

    @cached_property
    def _priors(self) -> Priors:
        """The template's tissue maps, prepared for the model."""
        template = self.template
        blur = _SHARP_PRIORS_BLUR if template.sharp_tissues else 0.0
        return Priors(list(template.tissues.values()), template.brain_classes, blur)


def _removed_by_extraction(volume: Volume, label: str) -> np.ndarray:
    """Return the mask of what lies outside an extracted brain."""
    return find_foreground(volume.data, label).removed(np.nan_to_num(volume.data))


def _without_padding(channel: Volume) -> Volume:
    """Mark a head's exact zeros as missing, since they are padding and not measurements."""
    return Volume(np.where(channel.data == 0, np.float32(np.nan), channel.data), channel.grid)
