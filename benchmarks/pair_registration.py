"""One mouse onto another: rodentspm against ANTs SyN at its defaults, each as a whole process."""

import argparse
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from processes import RODENTSPM, add_ants_option, ants_command, measure

from rodentspm import Deformation, load_atlas
from rodentspm.images.grid import Grid
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.spaces.atlas import major_divisions
from rodentspm.workflows.simulation import MouseSimulator


def simulate(folder: Path) -> list[Path]:
    """Two scans, then their labels."""
    simulator, grid = MouseSimulator(seed=0), Grid.covering(np.array([[-6, -9, -8], [6, 7, 1]]), 0.05)
    divisions = Volume(major_divisions(load_atlas(), grid), grid)
    for name in ("fixed", "moving"):
        scan = simulator.scan()
        nib.save(scan.image, folder / f"{name}.nii.gz")
        labels = nib.Nifti1Image(sample_at(divisions, scan.truth, "nearest"), scan.image.affine)
        nib.save(labels, folder / f"{name}_labels.nii.gz")
    return [folder / f"{name}{kind}.nii.gz" for kind in ("", "_labels") for name in ("fixed", "moving")]


def mean_dice(target: nib.Nifti1Image, warped: nib.Nifti1Image) -> float:
    a, b = np.rint(target.get_fdata()), np.rint(warped.get_fdata())
    labels = np.unique(a[a > 0])
    return np.mean([2 * np.sum(b[a == n] == n) / (np.sum(a == n) + np.sum(b == n)) for n in labels])


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ("FIXED", "MOVING", "FIXED_LABELS", "MOVING_LABELS")
    parser.add_argument(
        "--pair", nargs=4, metavar=names, type=Path, action="append", help="default: simulated"
    )
    add_ants_option(parser)
    arguments = parser.parse_args()
    pairs = arguments.pair or [simulate(work)] * 3

    # Unmeasured, so that compiling is done and both tools' files are in the disk cache.
    measure(*RODENTSPM, "normalise", pairs[0][1], "--template", pairs[0][0], "--out", work / "warm")
    measure(*ants_command(arguments.ants_python, "syn", *pairs[0][:2], work / "warm"))
    ours, theirs = [], []
    for fixed, moving, fixed_labels, moving_labels in pairs:
        out, target = Path(tempfile.mkdtemp(dir=work)), nib.load(fixed_labels)
        cost = measure(*RODENTSPM, "normalise", moving, "--template", fixed, "--out", out)
        warped = Deformation.load(next(out.glob("y_*.nii"))).resample_labels(moving_labels)
        ours.append([*cost, mean_dice(target, warped)])
        peer = ants_command(arguments.ants_python, "syn", fixed, moving, out)
        cost = measure(*peer)
        measure(*peer, fixed_labels, moving_labels)
        theirs.append([*cost, mean_dice(target, nib.load(out / "labels.nii"))])

    means = {"rodentspm": np.mean(ours, axis=0), "ANTs SyN": np.mean(theirs, axis=0)}
    for tool, (seconds, megabytes, dice) in means.items():
        print(f"{tool:10} {seconds:5.1f} s {megabytes:5.0f} MB   Dice {dice:.3f}")
    time, memory, _ = means["rodentspm"] / means["ANTs SyN"]
    print(f"ratio      {time:5.2f}   {memory:5.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
