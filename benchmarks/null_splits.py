"""False positives: how often a split of like animals into two halves shows a significant result.

It reuses the smoothed scans of a finished analysis, whose groups should not truly differ.
"""

import argparse
import logging
import tempfile
from itertools import combinations
from pathlib import Path

import pandas as pd

import rodentspm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="a results folder")
scans = sorted((parser.parse_args().folder / "animals").glob("sw*.nii"))
logging.getLogger("rodentspm").setLevel(logging.ERROR)

hits = []
for companions in combinations(scans[1:], len(scans) // 2 - 1):
    table = pd.DataFrame(
        {"image": scans, "half": ["A" if scan in (scans[0], *companions) else "B" for scan in scans]}
    )
    with tempfile.TemporaryDirectory() as out:
        analysis = rodentspm.analyse(table, ("half", "A", "B"), out=out, normalised=True, fwhm=0)
    hits += [
        (one.table[["peak_p_fwe", "cluster_p_fwe", "cluster_q_fdr"]] < 0.05).any()
        for one in analysis.contrasts
    ]
for column, count in pd.DataFrame(hits).sum().items():
    print(f"{column} < 0.05 in {count} of {len(hits)} one-sided tests ({count / len(hits):.0%})")
