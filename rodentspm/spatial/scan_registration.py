"""One scan's way into a template's space, whether it is a whole head or an extracted brain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rodentspm.images.grid import translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.quality import Quality
from rodentspm.segmentation.segmenter import Segmentation, Segmenter
from rodentspm.spaces.library import installed
from rodentspm.spatial.extraction import Extraction, extract
from rodentspm.spatial.inputs.heads import priors_for
from rodentspm.spatial.inputs.scans import Scan


@dataclass(frozen=True, eq=False)
class RegisteredScan:
    """A scan's deformation and its scores, its brain if it had to be found, and its segmentation if one
    was asked for.
    """

    deformation: Deformation
    quality: Quality
    segmentation: Segmentation | None = None
    extraction: Extraction | None = None


class ScanRegistration:
    """Aligns anatomical scans that have `scale` header units to a millimetre."""

    def __init__(
        self, brain_registration: BrainRegistration, scale: float, segmenter: Segmenter | None = None
    ) -> None:
        self.brain_registration, self.scale, self._given = brain_registration, scale, segmenter

    def align(
        self, scan: Scan, channels: Sequence[Volume], *, segment: bool = False, pose: np.ndarray | None = None
    ) -> RegisteredScan:
        """Align a scan, read in true millimetres. A head is always segmented, to extract its brain.

        `pose` takes the place of the search for where the tissue maps lie in the scan.
        """
        brain_registration, label = self.brain_registration, scan.file.label
        frame = scan.file.frame(channels[0].data, self.scale)
        healed, lesion = scan.fill_lesion(channels[0])
        if not (segment or scan.head):
            near_bregma = scan.is_section_stack and brain_registration.template.frame.key in installed(
                "templates"
            )
            return RegisteredScan(
                *brain_registration.register(
                    healed,
                    frame,
                    translation(-brain_registration.template.bregma) if near_bregma else None,
                    lesion,
                    scan.is_section_stack,
                ),
                None,
            )
        found = None
        if segment or pose is not None or not brain_registration.template.anatomy:
            pose = scan.head.matrix if scan.head and pose is None else pose
            found = self._segmenter.segment(
                [healed, *channels[1:]], label, stripped=scan.size.stripped, pose=pose
            )
        extraction = Extraction.of(found) if found else extract(scan, healed, self._segmenter)
        if found and not brain_registration.template.anatomy:
            deformation, quality = brain_registration.accept(
                prepare_brain(extraction.brain, label),
                found.to_scan(brain_registration.fixed.grid).as_warp(),
                frame,
            )
        else:
            # The template's own image aligns what lies within a tissue, which the tissue maps cannot see.
            placed = self._segmenter.template in (
                brain_registration.template,
                brain_registration.template.target,
            )
            deformation, quality = brain_registration.register(
                extraction.brain if scan.head else healed, frame, extraction.pose if placed else None, lesion
            )
        quality = replace(quality, border=scan.head.edge_contrast if scan.head else None)
        return RegisteredScan(deformation, quality, found and replace(found, channels=channels), extraction)

    def extracts(self, scan: Scan) -> bool:
        """Whether aligning a scan gives its brain mask."""
        return bool(scan.head)

    @cached_property
    def _segmenter(self) -> Segmenter:
        return self._given or Segmenter(priors_for(self.brain_registration.template))
