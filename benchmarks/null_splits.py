"""Count false positives: how often a split of like animals into two halves shows a significant result.

It reuses the smoothed scans of a finished analysis, whose groups should not truly differ.
"""

import argparse
import logging
import tempfile
from itertools import combinations
from pathlib import Path

import pandas as pd

import rodentspm

LEVEL = 0.05  # a corrected p-value under this counts as a finding
CORRECTED_COLUMNS = ["peak_p_fwe", "cluster_p_fwe", "cluster_q_fdr"]


def analyse_split(scans: list[Path], first_half: list[Path]) -> list[pd.Series]:
    """Compare `first_half` with the other scans. Tell, for each direction, which columns have a finding."""
    table = pd.DataFrame({"image": scans, "half": ["A" if scan in first_half else "B" for scan in scans]})
    with tempfile.TemporaryDirectory() as out:
        analysis = rodentspm.analyse(table, ("half", "A", "B"), out=out, normalised=True, fwhm=0)
    return [(contrast.table[CORRECTED_COLUMNS] < LEVEL).any() for contrast in analysis.contrasts]


def main() -> None:
    """Analyse every split, and print how often each corrected column has a finding."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a results folder")
    scans = sorted((parser.parse_args().folder / "animals").glob("sw*.nii"))
    logging.getLogger("rodentspm").setLevel(logging.ERROR)

    findings = []
    # The first scan is always in the first half, since each analysis tests both directions.
    for companions in combinations(scans[1:], len(scans) // 2 - 1):
        findings += analyse_split(scans, [scans[0], *companions])
    total = len(findings)
    for column, count in pd.DataFrame(findings).sum().items():
        print(f"{column} < {LEVEL} in {count} of {total} one-sided tests ({count / total:.0%})")


if __name__ == "__main__":
    main()
