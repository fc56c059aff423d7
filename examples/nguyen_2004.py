"""A film study by the steps of Nguyen et al. 2004 (NeuroImage 23:252).

usage: python examples/nguyen_2004.py FOLDER

One animal is the first reference, and the mean on it the template; both are smoothed by three voxels along
each axis, as the scans are. The warp is of 7 x 8 x 7 cosines. The paper's animals were rats: this simulates
six mice into FOLDER, of which the treated take up more in the left caudoputamen. For your own, change the
table.
"""

import logging
import sys
from pathlib import Path

import rodentspm
from rodentspm.simulation.films import simulate_film_study


def main(folder: Path) -> rodentspm.Analysis:
    table = simulate_film_study(folder, "CP", "left", effect=0.25, per_group=3)
    analysis = rodentspm.analyse(
        table,
        ("group", "treated", "control"),
        species="mouse",
        out=folder / "results",
        sections={"pixel_size": 0.07, "spacing": 0.3, "left": "left"},
        reference_brain="control1",
        then_mean=True,
        warp="cosine",
        fwhm_voxels=3,
        relative_threshold=0.8,
        scaling="proportional",
        variance="equal",
        threshold=0.01,
        extent=100,
    )
    return analysis


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    print(main(Path(sys.argv[1])))
