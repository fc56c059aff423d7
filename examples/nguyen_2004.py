"""A film study by the steps of Nguyen et al. 2004 (NeuroImage 23:252).

usage: python examples/nguyen_2004.py FOLDER

All the animals are first matched to one reference animal, and their mean then becomes the template. The
reference and the template are smoothed by three voxels along each axis, as the scans are. The warp is made of
7 x 8 x 7 cosines.

The paper's animals were rats. This example simulates six mice into FOLDER, of which the treated ones take up
more tracer in the left caudoputamen. For your own study, give your own table of animals.
"""

import logging
import sys
from pathlib import Path

import rodentspm
from rodentspm.simulation.films import simulate_film_study


def main(folder: Path) -> rodentspm.Analysis:
    """Simulate the study into `folder`, and return its analysis."""
    table = simulate_film_study(folder, "CP", "left", effect=0.25, per_group=3)
    return rodentspm.analyse(
        table,
        ("group", "treated", "control"),
        species="mouse",
        out=folder / "results",
        sections={"pixel_size": 0.07, "spacing": 0.3, "left": "left"},  # lengths in mm
        reference_brain="control1",
        then_mean=True,
        warp="cosine",
        fwhm_voxels=3,
        relative_threshold=0.8,  # of each animal's global mean
        scaling="proportional",
        variance="equal",
        threshold=0.01,  # uncorrected p
        extent=100,  # voxels
    )


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    print(main(Path(sys.argv[1])))
