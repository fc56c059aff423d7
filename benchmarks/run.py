"""Run each peer beside rodentspm, and print the table of docs/validation.md. It takes about half an hour."""

import argparse
import importlib.metadata
import logging
import os
import platform
import re
import subprocess
import tempfile
from importlib import import_module
from pathlib import Path

from bench import Bench, Row
from processes import Cost

ROOT = Path(__file__).resolve().parent.parent
# Each benchmark, and the module that has a function of its name.
BENCHMARKS = {
    **dict.fromkeys(("pair", "analyse", "segment", "template", "label"), "mice"),
    **{
        name: name
        for name in (
            "coregistration",
            "large_model",
            "permutation",
            "report",
            "sections",
            "blockface",
            "plates",
        )
    },
    **dict.fromkeys(("ex_vivo", "animals"), "scale"),
}
HEAD = (
    "| task | result | seconds | peak MB | beside | its result | seconds | peak MB | time ratio |\n"
    + "|---" * 9
    + "|\n"
)
TABLE = re.compile(r"(?<=<!-- benchmarks -->\n).*(?=<!-- end -->)", re.DOTALL)


def cells(cost: Cost | None) -> list[str]:
    return [f"{cost.seconds:.3g}", f"{cost.megabytes:,.0f}" if cost.megabytes else ""] if cost else ["", ""]


def line(name: str, row: Row) -> str:
    ratio = f"{row.ours.seconds / row.theirs.seconds:.2f}" if row.theirs else ""
    return (
        "| "
        + " | ".join(
            [
                f"{row.task} (`{name}`)",
                row.accuracy,
                *cells(row.ours),
                row.peer,
                row.their_accuracy,
                *cells(row.theirs),
                ratio,
            ]
        )
        + " |\n"
    )


def conditions(bench: Bench) -> str:
    """The hardware and the versions."""
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = next(iter(re.findall(r"model name\s*: (.*)", described)), platform.processor())
    versions = [
        f"{name} {importlib.metadata.version(name)}"
        for name in ("rodentspm", "numba", "numpy", "nilearn", "SimpleITK", "pystackreg")
    ]
    if bench.ants_python.exists():
        asked = [
            bench.ants_python,
            "-c",
            "import importlib.metadata as m; print('antspyx', m.version('antspyx'))",
        ]
        versions.append(subprocess.check_output(asked, text=True).strip())
    hardware = f"{platform.system()}, {os.cpu_count()} cores of an {processor}"
    return f"\n{hardware}; Python {platform.python_version()}, {', '.join(versions)}.\n"


def main(work: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="extracted mouse brains, and labels*.nii.gz for each; default: simulated",
    )
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS, help="these benchmarks")
    parser.add_argument(
        "--write",
        action="store_true",
        help="put the rows into docs/validation.md, in place of the earlier ones",
    )
    parser.add_argument(
        "--ants-python", type=Path, default=ROOT / ".venv-ants/bin/python", help="a Python that has antspyx"
    )
    given, page = parser.parse_args(), ROOT / "docs/validation.md"
    bench, os.environ["RODENTSPM_HOME"] = Bench(work, given.folder, given.ants_python), str(work)
    logging.disable(logging.WARNING)
    print(HEAD, end="")
    for name in given.only:
        lines = "".join(line(name, row) for row in getattr(import_module(BENCHMARKS[name]), name)(bench))
        print(lines, end="", flush=True)
        if given.write:
            text = page.read_text(encoding="utf-8")
            earlier = TABLE.findall(text)[0].splitlines(keepends=True)
            table = "".join(
                lines if one == name else "".join(old for old in earlier if f"(`{one}`)" in old)
                for one in BENCHMARKS
            )
            page.write_text(
                TABLE.sub((HEAD + table + conditions(bench)).replace("\\", "\\\\"), text), encoding="utf-8"
            )
    print(conditions(bench), end="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
