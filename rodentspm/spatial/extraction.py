"""Extracting the brain from a whole head, once for all the steps that need it."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.segmentation.segmenter import Segmentation, Segmenter
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.resume import cached_arrays


@dataclass(frozen=True, eq=False)
class Extraction:
    """The results of a segmentation that a registration needs, which are small enough to cache.

    Attributes
    ----------
    brain
        The bias-corrected brain alone, in a box around it.
    mask
        The brain mask, on the scan's grid.
    correction
        The factor that removes the bias field from each voxel of the scan.
    pose
        The matrix (4, 4) from the space of the tissue maps to the scan, in true mm.
    """

    brain: Volume
    mask: Volume
    correction: np.ndarray
    pose: np.ndarray

    @classmethod
    def from_segmentation(cls, segmentation: Segmentation) -> "Extraction":
        """Take the brain, its mask, the bias correction and the pose from a segmentation's first channel."""
        return cls(
            brain=segmentation.extracted(),
            mask=segmentation.brain_mask(),
            correction=segmentation.model.correction(0, segmentation.channels[0].grid),
            pose=np.linalg.inv(segmentation.model.warp.matrix),
        )


def extract(scan: Scan, volume: Volume, segmenter: Segmenter) -> Extraction:
    """Extract the brain of a whole head, read as `volume` in true mm, unless the result is cached."""
    assert scan.head
    pose = scan.head.matrix

    def segment_head() -> dict[str, np.ndarray]:
        extraction = Extraction.from_segmentation(
            segmenter.segment([volume], scan.file.label, stripped=scan.size.stripped, pose=pose)
        )
        return {
            "brain": extraction.brain.data,
            "affine": extraction.brain.grid.affine,
            "mask": extraction.mask.data,
            "correction": extraction.correction,
            "pose": extraction.pose,
        }

    key = [scan.digest, segmenter.content, pose.tolist(), volume.grid.affine.tolist()]
    arrays = cached_arrays(scan.work, "brain", key, segment_head)
    return Extraction(
        brain=Volume(arrays["brain"], Grid(arrays["brain"].shape, arrays["affine"])),
        mask=Volume(arrays["mask"], volume.grid),
        correction=arrays["correction"],
        pose=arrays["pose"],
    )
