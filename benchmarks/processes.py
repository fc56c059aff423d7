"""Running a whole process, and measuring its time and memory.

Run as a script, this file runs the command in its arguments, and prints the seconds and the peak megabytes.
"""

import os
import subprocess
import sys
import time
from typing import NamedTuple

BYTES_PER_MAXRSS = 1 if sys.platform == "darwin" else 1024  # macOS counts in bytes, and Linux in kibibytes


class Cost(NamedTuple):
    """The time on the clock, and the peak resident memory if a whole process was measured."""

    seconds: float
    megabytes: float | None


def measure(*command: object) -> Cost:
    """Run a command to its end, and return its cost. If it fails, exit with its error."""
    # A child starts with its parent's peak memory, so a small process stands in between.
    process = subprocess.run([sys.executable, __file__, *map(str, command)], capture_output=True, text=True)
    if process.returncode:
        sys.exit(process.stderr)
    seconds, megabytes = map(float, process.stdout.split())
    return Cost(seconds, megabytes)


def main(command: list[str]) -> int:
    """Run a command, print its cost, and return its exit code."""
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    print(time.perf_counter() - start, usage.ru_maxrss * BYTES_PER_MAXRSS / 1e6)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
