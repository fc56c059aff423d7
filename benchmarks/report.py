"""What the report adds to an analysis of eight mice, beside the rest of the same run.

usage: report.py [SCAN...]    With no scans, eight are simulated.

The threshold is lax, so that both directions have clusters to draw. The report's share is the time spent in
importing its code, drawing each animal, finding the animals' values and writing the page.
"""

import logging
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import nibabel as nib
import pandas as pd

from rodentspm.workflows.simulation import MouseSimulator

PARTS = {"finishing": ("report_findings", "describe"), "normalise": ("save_scan_check",)}
spent: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def wrapper(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **options)
        spent.append(time.perf_counter() - start)
        return result

    return wrapper


def main(work: Path, scans: list[Path]) -> None:
    logging.disable(logging.WARNING)
    if not scans:
        simulator, scans = MouseSimulator(seed=0), [work / f"m{number}.nii" for number in range(8)]
        for path in scans:
            nib.save(simulator.scan().image, path)
    start = time.perf_counter()
    timed(import_module)("rodentspm.reporting.report")
    for name, functions in PARTS.items():
        module = import_module(f"rodentspm.workflows.{name}")
        vars(module).update({function: timed(getattr(module, function)) for function in functions})
    table = pd.DataFrame({"image": scans, "group": ["AB"[number % 2] for number in range(len(scans))]})
    analysis = import_module("rodentspm").analyse(
        table, ("group", "A", "B"), species="mouse", threshold=0.005, out=work / "out"
    )
    rest = time.perf_counter() - start - sum(spent)
    print(
        f"The report takes {sum(spent):.1f} s, and the rest {rest:.1f} s: a ratio of {sum(spent) / rest:.2f}."
    )
    print(f"It has {analysis.report.stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), [Path(name).absolute() for name in sys.argv[1:]])
