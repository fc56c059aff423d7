"""A whole analysis, beside one ANTs SyN registration of two of its scans: time and peak memory."""

import argparse
import tempfile
from pathlib import Path

from processes import RODENTSPM, add_ants_option, ants_command, measure

from rodentspm.workflows.demo import simulate_study


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", type=Path, help="extracted mouse brains; default: the demo's")
    add_ants_option(parser)
    arguments = parser.parse_args()
    scans = arguments.scans or sorted(simulate_study(work).parent.glob("*.nii.gz"))
    rows = [f"{scan.resolve()}\t{'AB'[number % 2]}" for number, scan in enumerate(scans)]
    (work / "table.tsv").write_text("\n".join(["image\tgroup", *rows]), encoding="utf-8")

    measure(*RODENTSPM, "normalise", scans[0], "--species", "mouse", "--out", work / "warm")
    options = ["--compare", "group", "A", "B", "--species", "mouse", "--out", work / "out"]
    ours = measure(*RODENTSPM, "analyse", work / "table.tsv", *options)
    peer = measure(*ants_command(arguments.ants_python, "syn", *scans[:2], work))
    print(f"rodentspm analyse, {len(scans):3} scans {ours.seconds:6.1f} s {ours.megabytes:5.0f} MB")
    print(f"ANTs SyN, one pair           {peer.seconds:6.1f} s {peer.megabytes:5.0f} MB")
    time, memory = ours.seconds / peer.seconds, ours.megabytes / peer.megabytes
    print(f"ratio                        {time:6.2f}   {memory:5.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
