"""What the benchmarks share: running a whole process and measuring it, and the peer's command."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).resolve().parent
RODENTSPM = [sys.executable, "-m", "rodentspm"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*command: object) -> Cost:
    """Run a command to its end: the time on the clock, and the peak resident memory."""
    # A child starts with its parent's peak memory, so a small process stands in between.
    done = subprocess.run([sys.executable, __file__, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(*map(float, done.stdout.split()))


def add_ants_option(parser: argparse.ArgumentParser) -> None:
    default = _HERE.parent / ".venv-ants/bin/python"
    parser.add_argument("--ants-python", default=default, help="a Python that has antspyx")


def ants_command(python: Path, task: str, *arguments: Path) -> list[Path]:
    """The command that runs `ants_TASK.py`."""
    if not Path(python).exists():
        sys.exit(f"{python} does not exist. Run 'make benchmark', or give --ants-python.")
    return [python, _HERE / f"ants_{task}.py", *arguments]


if __name__ == "__main__":
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
    print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
    sys.exit(os.waitstatus_to_exitcode(status))
