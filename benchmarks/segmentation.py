"""Segmenting one mouse, beside ANTs' N4, SyN and Atropos: time and peak memory."""

import argparse
import tempfile
from pathlib import Path

import nibabel as nib
from processes import RODENTSPM, add_ants_option, ants_command, measure

from rodentspm.spaces.library import installed
from rodentspm.workflows.simulation import MouseSimulator


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", nargs="?", type=Path, help="a mouse; default: a simulated head")
    add_ants_option(parser)
    arguments = parser.parse_args()
    scan = arguments.scan or work / "head.nii"
    if not arguments.scan:
        nib.save(MouseSimulator(seed=0).head().image, scan)
    command = [*RODENTSPM, "segment", scan, "--species", "mouse", "--out", work / "out"]
    measure(*command)  # compiles
    ours = measure(*command)
    peer = measure(
        *ants_command(arguments.ants_python, "segment", scan, installed("templates")["mouse"], work)
    )
    print(f"rodentspm segment     {ours.seconds:6.1f} s {ours.megabytes:5.0f} MB")
    print(f"ANTs N4, SyN, Atropos {peer.seconds:6.1f} s {peer.megabytes:5.0f} MB")
    print(
        f"ratio                 {ours.seconds / peer.seconds:6.2f}   {ours.megabytes / peer.megabytes:5.2f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
