"""One scan's way into a template's space, whether it is a whole head or an extracted brain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rodentspm.images.grid import translation
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import prepare
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.quality import Quality
from rodentspm.registration.registrar import Registrar
from rodentspm.segmentation.segmenter import Segmentation, Segmenter
from rodentspm.spaces.library import installed
from rodentspm.workflows.heads import priors_for
from rodentspm.workflows.scans import Scan


@dataclass(frozen=True, eq=False)
class Aligned:
    """A scan's deformation and its scores, and its segmentation if one was made."""

    deformation: Deformation
    quality: Quality
    segmentation: Segmentation | None


class Aligner:
    """Aligns anatomical scans that have `scale` header units to a millimetre."""

    def __init__(self, registrar: Registrar, scale: float, segmenter: Segmenter | None = None) -> None:
        self.registrar, self.scale, self._given = registrar, scale, segmenter

    def align(
        self, scan: Scan, channels: Sequence[Volume], *, segment: bool = False, pose: np.ndarray | None = None
    ) -> Aligned:
        """Align a scan, read in true millimetres. A head is always segmented, to extract its brain.

        `pose` takes the place of the search for where the tissue maps lie in the scan.
        """
        registrar, label = self.registrar, scan.file.label
        frame = scan.file.frame(channels[0].data, self.scale)
        healed, lesion = scan.healed(channels[0])
        if not (segment or scan.head):
            near_bregma = scan.placed and registrar.template.frame.key in installed("templates")
            return Aligned(
                *registrar.register(
                    healed,
                    frame,
                    translation(-registrar.template.bregma) if near_bregma else None,
                    lesion,
                    scan.placed,
                ),
                None,
            )
        pose = scan.head.matrix if scan.head and pose is None else pose
        found = self._segmenter.segment(
            [healed, *channels[1:]], label, stripped=scan.size.stripped, pose=pose
        )
        if not registrar.template.anatomy:
            grid = registrar.fixed.grid
            deformation, quality = registrar.accept(
                prepare(found.extracted(), label), found.to_scan(grid).as_warp(), frame
            )
        else:
            # The template's own image aligns what lies within a tissue, which the tissue maps cannot see.
            placed = self._segmenter.template in (registrar.template, registrar.template.target)
            start = found.model.warp.matrix if placed else None
            brain = found.extracted() if scan.head else healed
            deformation, quality = registrar.register(
                brain, frame, None if start is None else np.linalg.inv(start), lesion
            )
        found = replace(found, channels=channels)
        return Aligned(deformation, replace(quality, border=scan.head.border if scan.head else None), found)

    def extracts(self, scan: Scan) -> bool:
        """Whether aligning a scan gives its brain mask."""
        return bool(scan.head)

    @cached_property
    def _segmenter(self) -> Segmenter:
        return self._given or Segmenter(priors_for(self.registrar.template))
