"""Sharing one job's animals among this computer's cores, or among the workers of a cluster."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress
from rodentspm.support.outcome import Starter, Waiter, attempt

Item = TypeVar("Item")
Result = TypeVar("Result")

# Voxels of all the scans that one computer works on at once. More keeps more cores busy, and takes more
# memory.
_VOXELS_AT_ONCE = 40e6
_MOST_FAULTS = 5  # that one error spells out: the rest are only counted

_active_cluster: ContextVar[Any] = ContextVar("cluster", default=None)


@contextmanager
def workers(*, threads: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Choose where the work inside a `with` block is done.

    Results do not depend on the choice.

    Parameters
    ----------
    threads : int, optional
        How many of this computer's cores to use. By default, all of them.
    scheduler : str, optional
        The address of a Dask scheduler, which gets the per-animal work and the permutations. Its workers
        need this version of rodentspm, and the same files under the same paths.

    Returns
    -------
    context manager
        At the end of its block, the earlier number of threads is restored and the scheduler is disconnected.

    Examples
    --------
    >>> import rodentspm
    >>> with rodentspm.workers(threads=1):
    ...     rodentspm.load_atlas().where(2, 0.5, -3.2).region
    'Caudoputamen'
    """
    with ExitStack() as stack:
        if threads is not None:
            import numba

            if threads < 1:
                raise InputError(f"{argument('threads')} takes 1 or more, not {threads}.")
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
        if scheduler is not None:
            from rodentspm.support.cluster import Cluster

            cluster = stack.enter_context(Cluster(scheduler))
            token = _active_cluster.set(cluster)
            stack.callback(_active_cluster.reset, token)
        yield


def on_cluster() -> bool:
    """Tell whether work goes to a cluster."""
    return _active_cluster.get() is not None


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    names: Sequence[str] = (),
    action: str = "",
    *,
    voxels: float = 0,
) -> Generator[Result, None, None]:
    """Apply `function` to several items at once, and yield the results in the order of the items.

    The items' messages are printed in that order too. With `names`, one for each item, progress is shown
    under the heading `action`. `voxels` is the size of one item, and limits how many are worked on at once.

    If an item raises an `InputError`, the remaining items are still done, so that their work is stored.
    Nothing more is yielded, and one error at the end lists the faults.

    The threads end when the generator does. So loop over the call itself or, where the generator needs a
    name, use `contextlib.closing`: after an error in the loop, the traceback would keep it alive.
    """
    faults: list[str] = []
    started: deque[Waiter] = deque()
    with _open_queue(function, len(items), voxels) as queue:
        upcoming = iter(items)
        for _ in with_progress(items, names, action) if names else items:
            for item in upcoming:
                started.append(queue.start(item))
                if len(started) >= queue.length:
                    break
            outcome = started.popleft()()  # waits for the oldest item
            for level, message in outcome.messages:
                log.log(level, "%s", message)
            if outcome.fault:
                faults.append(outcome.fault)
            elif not faults:
                yield outcome.result
    if faults:
        raise InputError(_summarise_faults(faults))


def _summarise_faults(faults: list[str]) -> str:
    """Put the first few distinct faults on a line each, and count the rest."""
    distinct = list(dict.fromkeys(faults))
    lines = distinct[:_MOST_FAULTS]
    if len(distinct) > _MOST_FAULTS:
        lines.append(f"And {len(distinct) - _MOST_FAULTS} more.")
    return "\n".join(lines)


class _Queue(NamedTuple):
    """A way to `start` items, and how many of them to keep started (`length`)."""

    start: Starter
    length: int


@contextmanager
def _open_queue(function: Callable, item_count: int, voxels: float) -> Iterator[_Queue]:
    """Yield a queue that runs `function` on the cluster, in a pool of threads, or in this thread."""
    cluster = _active_cluster.get()
    if cluster:
        yield _Queue(cluster.starter(function), length=2 * cluster.size)
        return
    import numba

    cores = numba.get_num_threads()
    items_in_memory = max(1, _VOXELS_AT_ONCE // max(voxels, 1))
    threads = int(min(cores, item_count, items_in_memory))
    # numba's simplest threading layer cannot be entered from two threads.
    if threads < 2 or numba.threading_layer() == "workqueue":
        yield _Queue(lambda item: partial(attempt, function, item, hold=False), length=1)
        return
    from threadpoolctl import threadpool_limits

    pool = ThreadPoolExecutor(threads, initializer=numba.set_num_threads, initargs=(cores // threads,))
    try:
        # Threads that each set a warning filter for a while would leave one another's filters behind.
        with threadpool_limits(1, "blas"), warnings.catch_warnings():
            yield _Queue(lambda item: pool.submit(attempt, function, item).result, length=threads + 1)
    finally:
        pool.shutdown(cancel_futures=True)
