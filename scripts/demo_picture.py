"""Rebuild docs/demo.png from the demo's first contrast."""

import tempfile
from pathlib import Path

import rodentspm
from rodentspm.analysis.demo import run_demo

with tempfile.TemporaryDirectory() as scratch:
    figure = rodentspm.plot_slices(run_demo(scratch).analysis.contrasts[0], 4)
figure.savefig(Path(__file__).resolve().parent.parent / "docs/demo.png", dpi=150)
