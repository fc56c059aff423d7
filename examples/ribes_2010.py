"""A film study by the steps of Ribes et al. 2010 (PLoS ONE 5:e14094).

usage: python examples/ribes_2010.py FOLDER

One animal, smoothed, is the reference. The other animals are matched to it by an affine and then a B-spline
warp, and the report shows their mean after each of the two steps. Increases and decreases are both tested,
with FWE and with FDR over voxels.

This example simulates six mice into FOLDER, of which the treated ones take up more tracer in the left
hippocampus. For your own study, give your own table of animals.
"""

import logging
import sys
from pathlib import Path

import rodentspm
from rodentspm.simulation.films import simulate_film_study


def main(folder: Path) -> rodentspm.Analysis:
    """Simulate the study into `folder`, print its corrected results, and return its analysis."""
    table = simulate_film_study(folder, "HIP", "left", effect=0.25, per_group=3)
    analysis = rodentspm.analyse(
        table,
        ("group", "treated", "control"),
        species="mouse",
        out=folder / "results",
        sections={"pixel_size": 0.07, "spacing": 0.3, "left": "left"},  # lengths in mm
        reference_brain="control1",
        warp="bspline",
        fwhm_voxels=3,
        variance="equal",
    )
    for correction in ("fwe", "fdr"):
        print(rodentspm.results(analysis.folder, correction=correction))
    return analysis


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s")
    print(main(Path(sys.argv[1])))
