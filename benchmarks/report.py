"""What the report adds to an analysis of eight mice, beside the rest of the same run.

The threshold is lax, so that both directions have clusters to draw. The report's share is the time spent in
drawing each animal, finding the animals' values and writing the page.
"""

import time
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import pandas as pd
from bench import Bench, Row
from processes import Cost

import rodentspm

PARTS = {
    "analysis.results.write_results": ("report_findings", "make_findings"),
    "spatial.normalise": ("save_scan_check",),
}
spent: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    def wrapper(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **options)
        spent.append(time.perf_counter() - start)
        return result

    return wrapper


def report(bench: Bench) -> Iterator[Row]:
    scans = [scan for scan, _ in bench.mice]
    table = pd.DataFrame({"image": scans, "group": ["AB"[number % 2] for number in range(len(scans))]})
    start = time.perf_counter()
    for name, functions in PARTS.items():
        module = import_module(f"rodentspm.{name}")
        vars(module).update({function: timed(getattr(module, function)) for function in functions})
    analysis = rodentspm.analyse(
        table, ("group", "A", "B"), species="mouse", threshold=0.005, out=bench.folder()
    )
    size, rest = analysis.report.stat().st_size / 1e6, time.perf_counter() - start - sum(spent)
    yield Row(
        f"the report of {len(scans)} {bench.source} mice",
        Cost(sum(spent), None),
        f"{size:.1f} MB",
        "the rest of that run",
        Cost(rest, None),
    )
