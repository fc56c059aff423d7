"""The command as a process of its own. What is set here would not be a library's to set."""

import gc
import io
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD = -1  # glibc's number for this setting of mallopt
_M_MMAP_THRESHOLD = -3  # and for this one
_LARGEST_ON_HEAP = 2**25  # bytes; the most that glibc allows, and enough for a mouse's field of positions
_MOST_KEPT_FREE = 2**28  # bytes; several such arrays, and little beside a registration's own memory


def start() -> None:
    """Run the command, with the process set up for short bursts of work on large arrays."""
    # Imports make many objects and little garbage.
    gc.set_threshold(100_000, 10, 10)
    # Idle threads that spin starve other work on a shared computer.
    os.environ.setdefault("GOMP_SPINCOUNT", "20000")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
    keep_freed_memory()
    # A name that the output's code page lacks must not end the run.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    from rodentspm.cli.main import main

    try:
        main()
    finally:
        gc.freeze()  # collecting at exit would only take time


def keep_freed_memory() -> None:
    """Have freed arrays used again, and not handed back to be faulted in anew."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            import ctypes

            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGEST_ON_HEAP)
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_FREE)
