"""Rebuild docs/demo.png from the demo's first contrast."""

import tempfile
from pathlib import Path

import rodentspm
from rodentspm.analysis.demo import run_demo

PICTURE = Path(__file__).resolve().parent.parent / "docs/demo.png"
SLICES = 4  # one row of the figure
DPI = 150  # more is sharper, in a larger file


def main() -> None:
    """Run the demo in a temporary folder, and save the slices of its first contrast."""
    with tempfile.TemporaryDirectory() as scratch:
        contrast = run_demo(scratch).analysis.contrasts[0]
        figure = rodentspm.plot_slices(contrast, SLICES)
    figure.savefig(PICTURE, dpi=DPI)


if __name__ == "__main__":
    main()
