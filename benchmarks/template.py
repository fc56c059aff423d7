"""A template of eight mice beside ants.build_template, and how its cost grows with the number of animals."""

import argparse
import tempfile
from pathlib import Path

import nibabel as nib
from processes import RODENTSPM, add_ants_option, ants_command, measure

from rodentspm.workflows.simulation import MouseSimulator


def simulate(folder: Path, count: int, voxel_size: float) -> list[Path]:
    simulator, paths = (
        MouseSimulator(seed=0, voxel_size=voxel_size),
        [folder / f"m{n}.nii" for n in range(count)],
    )
    for path in paths:
        nib.save(simulator.scan().image, path)
    return paths


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", type=Path, help="extracted mouse brains; default: simulated")
    parser.add_argument("--growth", action="store_true", help="instead, 8 and 80 simulated mice at 0.3 mm")
    add_ants_option(parser)
    arguments = parser.parse_args()

    def ours(label: str, scans: list[Path], *options: str) -> float:
        cost = measure(
            *RODENTSPM,
            "template",
            *scans,
            "--species",
            "mouse",
            "--out",
            tempfile.mkdtemp(dir=work),
            *options,
        )
        print(f"{label:30} {cost.seconds:6.1f} s {cost.megabytes:5.0f} MB", flush=True)
        return cost.seconds

    if arguments.growth:
        scans = simulate(work, 80, 0.3)
        few, many = (
            ours(f"rodentspm, {n} mice", scans[:n], "--voxel-size", "0.3", "--no-tissues") for n in (8, 80)
        )
        print(f"ratio {many / few:.1f}")
        return
    scans = arguments.scans or simulate(work, 8, 0.15)
    seconds = ours("rodentspm, intensity template", scans, "--no-tissues")
    ours("rodentspm, the whole set", scans)
    peer = measure(*ants_command(arguments.ants_python, "template", work / "ants.nii", *scans))
    print(
        f"{'ants.build_template':30} {peer.seconds:6.1f} s {peer.megabytes:5.0f} MB\nratio "
        f"{seconds / peer.seconds:.2f}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
