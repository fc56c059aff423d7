"""Registering one scan to a template, whether it shows a whole head or an extracted brain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import translation
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.absent_parts import find_gaps
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import BrainRegistration, RegisteredBrain
from rodentspm.registration.deformation import Deformation, field_of
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality
from rodentspm.segmentation.segmenter import Segmentation, Segmenter
from rodentspm.spaces.library import installed
from rodentspm.spatial.extraction import Extraction, extract
from rodentspm.spatial.inputs.heads import priors_for
from rodentspm.spatial.inputs.scans import Scan


@dataclass(frozen=True, eq=False)
class RegisteredScan:
    """The results of registering one scan, in memory.

    Attributes
    ----------
    deformation
        The deformation from the scan to the template.
    quality
        The scores of the registration.
    segmentation
        The scan's tissue classes, if they were asked for or the registration needed them.
    extraction
        The scan's brain, mask and bias correction, if it is a whole head or was segmented.
    """

    deformation: Deformation
    quality: Quality
    segmentation: Segmentation | None = None
    extraction: Extraction | None = None


class ScanRegistration:
    """The registration of anatomical scans as they come, whole heads too, to one template.

    It is the middle one of three layers:

    - `BrainRegistration` warps the voxels of a brain that is extracted already. It knows nothing of files,
      heads or header scales.
    - `ScanRegistration` takes a `Scan`. It fills any lesion, extracts the brain from a head, segments it if
      asked, and hands the brain to its `BrainRegistration`. It returns the results, and writes no output.
    - `NormalisedFolder` runs a `ScanRegistration`, writes the results into a folder, and resumes from them.

    Parameters
    ----------
    brain_registration
        The template, the grid of the results and the kind of warp.
    scale
        Header units to a true millimetre in the scans.
    segmenter
        What segments the scans. By default it has the usual settings and the template's tissue maps.
    """

    def __init__(
        self, brain_registration: BrainRegistration, scale: float, segmenter: Segmenter | None = None
    ) -> None:
        self.brain_registration = brain_registration
        self.scale = scale
        self._given_segmenter = segmenter

    def align(
        self, scan: Scan, channels: Sequence[Volume], *, segment: bool = False, pose: np.ndarray | None = None
    ) -> RegisteredScan:
        """Register a scan, whose contrasts are read as `channels` in true mm, to the template.

        With `segment`, the result has the scan's tissue classes. A whole head is always segmented, to extract
        its brain. A `pose` (4, 4) says where the tissue maps lie in the scan, in place of the search for it.
        """
        template = self.brain_registration.template
        frame = scan.file.frame(channels[0].data, self.scale)
        filled, lesion = scan.fill_lesion(channels[0])
        if not (segment or scan.head):
            deformation, quality, _ = self.brain_registration.register(
                filled, frame, self._known_pose(scan), lesion, scan.is_section_stack
            )
            return RegisteredScan(deformation, quality)

        if segment or pose is not None or not template.anatomy:
            segmentation = self._segment(scan, [filled, *channels[1:]], pose)
            extraction = Extraction.from_segmentation(segmentation)
        else:  # only the brain is needed, and that may be cached
            segmentation = None
            extraction = extract(scan, filled, self._segmenter)

        if segmentation and not template.anatomy:
            deformation, quality = self._accept_tissue_warp(scan, segmentation, extraction, frame)
        else:
            # The template's image aligns what lies within a tissue, which the tissue maps cannot see.
            brain = extraction.brain if scan.head else filled
            start = extraction.pose if self._tissue_maps_share_space else None
            registered = self.brain_registration.register(brain, frame, start, lesion)
            deformation, quality, _ = registered
            if segmentation:
                to_scan = self._tissue_maps_to_scan(registered, segmentation)
                segmentation = self._segmenter.with_partial_volumes(segmentation, to_scan)
                extraction = Extraction.from_segmentation(segmentation)

        if segmentation:
            if lesion:
                segmentation = segmentation.with_fluid_in(lesion)
            # The corrected images must show the lesion, and not what filled it.
            segmentation = replace(segmentation, channels=channels)
        return RegisteredScan(deformation, with_head_border(quality, scan), segmentation, extraction)

    def extracts(self, scan: Scan) -> bool:
        """Tell whether aligning this scan gives its brain mask, even if no segmentation is asked for."""
        return bool(scan.head)

    def _known_pose(self, scan: Scan) -> np.ndarray | None:
        """Return the pose of a stack of sections in an installed space, or None if it must be sought."""
        template = self.brain_registration.template
        if scan.is_section_stack and template.frame.key in installed("templates"):
            return translation(-template.bregma)
        return None

    def _segment(self, scan: Scan, channels: Sequence[Volume], pose: np.ndarray | None) -> Segmentation:
        """Segment a scan's channels, starting from `pose` or else from where its brain was found."""
        if pose is None and scan.head:
            pose = scan.head.matrix
        return self._segmenter.segment(channels, scan.file.label, stripped=scan.size.stripped, pose=pose)

    def _accept_tissue_warp(
        self, scan: Scan, segmentation: Segmentation, extraction: Extraction, frame: Frame
    ) -> tuple[Deformation, Quality]:
        """Take the segmentation's warp as the deformation, for a template of tissue maps alone."""
        brain = prepare_brain(extraction.brain, scan.file.label)
        warp = segmentation.to_scan(self.brain_registration.fixed.grid).as_warp()
        warp = replace(warp, converged=segmentation.model.converged)
        return self.brain_registration.accept(brain, warp, frame)

    def _tissue_maps_to_scan(self, registered: RegisteredBrain, segmentation: Segmentation) -> PositionField:
        """Map the tissue maps' space to the scan: by the registration, if that leads to their space."""
        template = self.brain_registration.template
        maps = self._segmenter.template
        if maps is template.target:
            return PositionField(registered.warp.positions(registered.warp.grid), registered.warp.grid)
        if maps is template:
            return field_of(registered.deformation)
        return segmentation.to_scan(maps.image.grid)

    @property
    def _tissue_maps_share_space(self) -> bool:
        """Whether the tissue maps lie where the template does, so that their pose is the template's too."""
        template = self.brain_registration.template
        return self._segmenter.template in (template, template.target)

    @cached_property
    def _segmenter(self) -> Segmenter:
        """The segmenter, made on first use: extracted brains may go to a template with no tissue maps."""
        return self._given_segmenter or Segmenter(priors_for(self.brain_registration.template))


def warped_scan(
    scan: Scan,
    volume: Volume,
    field: PositionField,
    template_mask: np.ndarray,
    brain_mask: Volume | None = None,
) -> np.ndarray:
    """Resample a scan, read as `volume`, by its `field`. NaN marks brain that it did not reach, or lacks.

    What a whole head lacks is known only from its `brain_mask`.
    """
    warped = field.resample_averaged(volume)
    unscanned = np.isnan(warped)
    present = None
    if scan.head and brain_mask:
        present = field.resample_averaged(brain_mask) > 0.5
    elif scan.size.stripped:
        present = find_foreground(volume.data, scan.file.label).holds_anything(warped)
    if present is not None:
        brain_size = Volume(template_mask, field.grid).cube_side()
        warped[find_gaps(template_mask, present, field.grid, brain_size)] = np.nan
    warped[unscanned & ~template_mask] = 0
    return warped


def with_head_border(quality: Quality, scan: Scan) -> Quality:
    """Add to a registration's scores how well the brain stands out from the head, if the scan shows one."""
    return replace(quality, border=scan.head.edge_contrast if scan.head else None)
