"""A head's brain, extracted once and kept."""

from dataclasses import dataclass

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.segmentation.segmenter import Segmentation, Segmenter
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.support.resume import cached_arrays


@dataclass(frozen=True, eq=False)
class Extraction:
    """The `brain` alone; on the scan's grid its `mask` and the `correction` of its bias; the `pose` of
    the tissue maps.
    """

    brain: Volume
    mask: Volume
    correction: np.ndarray
    pose: np.ndarray

    @classmethod
    def of(cls, found: Segmentation) -> "Extraction":
        """What a segmentation gives."""
        return cls(
            found.extracted(),
            found.brain_mask(),
            found.model.correction(0, found.channels[0].grid),
            np.linalg.inv(found.model.warp.matrix),
        )


def extract(scan: Scan, volume: Volume, segmenter: Segmenter) -> Extraction:
    """Segment a scan that shows a head, read as `volume` in true mm, unless that was done before."""
    assert scan.head
    pose = scan.head.matrix

    def work() -> dict[str, np.ndarray]:
        found = Extraction.of(
            segmenter.segment([volume], scan.file.label, stripped=scan.size.stripped, pose=pose)
        )
        return {
            "brain": found.brain.data,
            "affine": found.brain.grid.affine,
            "mask": found.mask.data,
            "correction": found.correction,
            "pose": found.pose,
        }

    parts = cached_arrays(
        scan.work, "brain", [scan.digest, segmenter.content, pose.tolist(), volume.grid.affine.tolist()], work
    )
    return Extraction(
        Volume(parts["brain"], Grid(parts["brain"].shape, parts["affine"])),
        Volume(parts["mask"], volume.grid),
        parts["correction"],
        parts["pose"],
    )
