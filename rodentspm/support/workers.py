"""Sharing one job's animals among this computer's cores, or among the workers of a cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress
from rodentspm.support.outcome import Outcome, attempt

Item = TypeVar("Item")
Result = TypeVar("Result")

_VOXELS_AT_ONCE = 40e6  # of all the scans that are in work on one computer
_MOST_FAULTS = 5
_cluster: ContextVar[Any] = ContextVar("cluster", default=None)


@contextmanager
def workers(*, threads: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Say where the work inside a `with` block is done. Results do not depend on it.

    Parameters
    ----------
    threads
        How many of this computer's cores to use. By default, all.
    scheduler
        The address of a Dask scheduler, which gets the per-animal work and the permutations. Its workers
        need this version of rodentspm, and the same files under the same paths.
    """
    with ExitStack() as stack:
        if threads is not None:
            import numba

            if threads < 1:
                raise InputError(f"--threads takes 1 or more, not {threads}.")
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        if scheduler is not None:
            from rodentspm.support.cluster import Cluster

            stack.callback(_cluster.reset, _cluster.set(stack.enter_context(Cluster(scheduler))))
        yield


def on_cluster() -> bool:
    """Whether work goes to a cluster."""
    return _cluster.get() is not None


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    names: Sequence[str] = (),
    action: str = "",
    *,
    voxels: float = 0,
) -> Iterator[Result]:
    """Apply `function` to several items at once, and yield the results, and their messages, in order.

    With `names`, it shows its progress. `voxels` is an item's size, which bounds how many are in work. After
    an item's InputError the others are still done, so that their work is kept, and then it is raised.
    """
    faults, waiting = list[str](), deque[Callable[[], Outcome]]()
    with _starter(function, len(items), voxels) as (start, ahead):
        upcoming = iter(items)
        for _ in with_progress(items, names, action) if names else items:
            for item in upcoming:
                waiting.append(start(item))
                if len(waiting) >= ahead:
                    break
            outcome = waiting.popleft()()
            for level, message in outcome.messages:
                log.log(level, "%s", message)
            if outcome.fault:
                faults.append(outcome.fault)
            elif not faults:
                yield outcome.result
    if faults := list(dict.fromkeys(faults)):
        raise InputError(
            "\n".join(faults[:_MOST_FAULTS])
            + f"\nAnd {len(faults) - _MOST_FAULTS} more." * (len(faults) > _MOST_FAULTS)
        )


@contextmanager
def _starter(
    function: Callable, count: int, voxels: float
) -> Iterator[tuple[Callable[[Any], Callable[[], Outcome]], int]]:
    """A function that starts an item and gives the one that waits for it; and how many to keep started."""
    if cluster := _cluster.get():
        yield cluster.starter(function), 2 * cluster.size
        return
    import numba

    cores = numba.get_num_threads()
    lanes = int(min(cores, count, max(1, _VOXELS_AT_ONCE // max(voxels, 1))))
    # numba's simplest threading layer cannot be entered from two threads.
    if lanes < 2 or numba.threading_layer() == "workqueue":
        yield lambda item: partial(attempt, function, item, hold=False), 1
        return
    from threadpoolctl import threadpool_limits

    pool = ThreadPoolExecutor(lanes, initializer=numba.set_num_threads, initargs=(cores // lanes,))
    try:
        # Threads that each set a filter for a while would leave one another's behind.
        with threadpool_limits(1, "blas"), warnings.catch_warnings():
            yield lambda item: pool.submit(attempt, function, item).result, lanes + 1
    finally:
        pool.shutdown(cancel_futures=True)
