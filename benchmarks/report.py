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

# The functions that make the report, by the module that calls them.
REPORTING = {
    "analysis.results.write_results": ("report_findings", "make_findings"),
    "spatial.normalise": ("save_scan_check",),
}
seconds_reporting: list[float] = []


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function so that its time counts towards the report's."""

    def wrapper(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds_reporting.append(time.perf_counter() - start)
        return result

    return wrapper


def report(bench: Bench) -> Iterator[Row]:
    """Time the report of one analysis against the rest of that run."""
    scans = [scan for scan, _ in bench.mice]
    table = pd.DataFrame({"image": scans, "group": ["AB"[number % 2] for number in range(len(scans))]})
    start = time.perf_counter()
    for name, functions in REPORTING.items():
        module = import_module(f"rodentspm.{name}")
        for function in functions:
            setattr(module, function, timed(getattr(module, function)))
    analysis = rodentspm.analyse(
        table, ("group", "A", "B"), species="mouse", threshold=0.005, out=bench.folder()
    )
    rest = time.perf_counter() - start - sum(seconds_reporting)
    megabytes = analysis.report.stat().st_size / 1e6
    yield Row(
        f"the report of {len(scans)} {bench.source} mice",
        Cost(sum(seconds_reporting), None),
        f"{megabytes:.1f} MB",
        "the rest of that run",
        Cost(rest, None),
    )
