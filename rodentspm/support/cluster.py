"""Sending work to a Dask cluster. If a worker dies, another worker does its items again."""

import os
import pickle
import threading
import uuid
import warnings
import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

from rodentspm.support.arguments import Spelling, argument, current_spelling, spelling_arguments
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.outcome import Outcome, Starter, Waiter, attempt
from rodentspm.support.version import __version__

_CONNECTION_TIMEOUT = 10  # seconds: a wrong address is reported after this long
_FEWEST_WORKERS = 4  # work is queued for at least so many, since an adaptive cluster grows only if work waits
_FASTEST_COMPRESSION = 1  # zlib's level

_working_folder_lock = threading.Lock()


class Cluster:
    """A connection to the Dask scheduler at `address`, which a `with` block closes."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                f"{argument('scheduler')} needs Dask. Run: pip install 'dask[distributed]'"
            ) from error
        try:
            self._client = Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out "
                f"{argument('scheduler')}."
            ) from error
        if not self._client.nthreads():
            log.info("The cluster has no workers yet. Its work waits for them.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()

    @property
    def size(self) -> int:
        """The number of workers to keep busy."""
        return max(len(self._client.nthreads()), _FEWEST_WORKERS)

    def starter(self, function: Callable[[Any], Any]) -> Starter:
        """Send `function` to the cluster, and return a function that starts it there on one item."""
        import cloudpickle

        # As a task's result, the function is sent once, and the scheduler can restore it if its worker dies.
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that a template is large
            packed_function = self._client.submit(
                bytes,
                zlib.compress(cloudpickle.dumps(function), _FASTEST_COMPRESSION),
                key=f"rodentspm-{uuid.uuid4()}",
            )

        def start(item: Any) -> Waiter:
            future = self._client.submit(
                _run_on_worker,
                packed_function,
                cloudpickle.dumps(item),
                Path.cwd(),
                __version__,
                current_spelling(),
                pure=False,
            )
            return partial(_wait_for, future)

        return start


def _wait_for(future: Any) -> Outcome:
    """Wait until a worker has done an item, and return the outcome."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise InputError(
            "Several of the cluster's workers died on one piece of work. Give them more memory, then run "
            "the same command."
        ) from error


def _run_on_worker(
    packed_function: bytes, packed_item: bytes, folder: Path, version: str, spelling: Spelling
) -> Outcome:
    """Do one item on a worker, with the client's working `folder`, `version` and `spelling` of arguments."""
    import numba
    from distributed import get_worker

    advice = "The cluster needs the same version, and the same files under the same paths."
    if version != __version__:
        return Outcome(None, f"A worker has rodentspm {__version__} and needs {version}. {advice}", [])
    if not folder.is_dir():
        return Outcome(None, f"A worker cannot see {folder}. {advice}", [])
    # The working folder belongs to the whole process. So a worker does one item at a time, and gives all
    # its threads to the kernels.
    with _working_folder_lock, spelling_arguments(spelling):
        os.chdir(folder)
        numba.set_num_threads(min(get_worker().state.nthreads, numba.config.NUMBA_NUM_THREADS))
        return attempt(_unpack_function(packed_function), pickle.loads(packed_item))


@lru_cache(maxsize=1)
def _unpack_function(packed_function: bytes) -> Callable[[Any], Any]:
    """Unpack a job's function, once for all the items that this worker gets."""
    return pickle.loads(zlib.decompress(packed_function))
