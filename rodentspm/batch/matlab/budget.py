"""The limits on a script's time and memory.

Time is counted in operations and not in seconds, so that a script passes or fails alike on every computer.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from rodentspm.batch.matlab.errors import TooMuch
from rodentspm.support.limits import (
    MOST_SCRIPT_BYTES,
    MOST_SCRIPT_CELLS,
    MOST_SCRIPT_ELEMENTS,
    MOST_SCRIPT_OPERATIONS,
)

ELEMENTS_PER_OPERATION = (
    1000  # numpy works through about this many in the time of one step of the interpreter
)
_SMALLEST_WATCHED = 1024  # bytes: all the operations allowed could not fill the memory with smaller arrays


class Budget:
    """What one run of a script has left."""

    def __init__(self) -> None:
        self.operations = float(MOST_SCRIPT_OPERATIONS)
        self._bytes_held = 0
        self._watched: set[int] = set()

    def watch(self, array: np.ndarray) -> None:
        """Count an array's memory for as long as the array lives."""
        owner = array.base if isinstance(array.base, np.ndarray) else array
        if owner.nbytes < _SMALLEST_WATCHED or id(owner) in self._watched:
            return
        self._watched.add(id(owner))
        self._bytes_held += owner.nbytes
        weakref.finalize(owner, self._release, id(owner), owner.nbytes)
        spend(owner.size / ELEMENTS_PER_OPERATION)
        if self._bytes_held > MOST_SCRIPT_BYTES:
            raise TooMuch(
                f"the script holds more than the limit of {MOST_SCRIPT_BYTES // 2**30} GB. "
                "Clear what it no longer needs, or use ImCalc for images."
            )

    def _release(self, identity: int, size: int) -> None:
        self._watched.discard(identity)
        self._bytes_held -= size


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextmanager
def spending(budget: Budget) -> Iterator[None]:
    """Charge the work of a `with` block to this budget."""
    earlier = _current.set(budget)
    try:
        yield
    finally:
        _current.reset(earlier)


def spend(operations: float = 1) -> None:
    """Count work, and refuse to go on once the limit is passed."""
    budget = _current.get()
    if budget is None:
        return
    budget.operations -= operations
    if budget.operations < 0:
        raise TooMuch(
            f"the script takes more than the limit of {MOST_SCRIPT_OPERATIONS:,} operations. "
            "Does a loop never end? For a loop over voxels, use ImCalc."
        )


def require_size(count: float, *, cells: bool = False) -> None:
    """Refuse a value of `count` elements before it is built, if it is above the limit."""
    limit = MOST_SCRIPT_CELLS if cells else MOST_SCRIPT_ELEMENTS
    if not count <= limit:  # a count of NaN is refused too
        raise TooMuch(f"the value is too large: the limit is {limit:,} {'cells' if cells else 'elements'}.")
