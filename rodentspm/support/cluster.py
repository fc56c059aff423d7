"""Sending work to a Dask cluster. A worker that dies has its items done again by another."""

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

from rodentspm.support.arguments import Spelling, current_spelling, spelling_arguments
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.outcome import Outcome, attempt
from rodentspm.support.version import __version__

_PATIENCE = 10  # seconds
_one_at_a_time = threading.Lock()


class Cluster:
    """A connection to the scheduler at `address`."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from error
        try:
            self._client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out "
                "--scheduler."
            ) from error
        if not self._client.nthreads():
            log.info("The cluster has no workers yet. Its work waits for them.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._client.close()

    @property
    def size(self) -> int:
        """How many workers to keep busy. An adaptive cluster grows only if work waits."""
        return max(len(self._client.nthreads()), 4)

    def starter(self, function: Callable[[Any], Any]) -> Callable[[Any], Callable[[], Outcome]]:
        """A function that starts `function` on an item, and gives the one that waits for it."""
        import cloudpickle

        # As a task's result it is sent once, and the scheduler can make it again if its worker dies.
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that a template is large
            shared = self._client.submit(
                bytes, zlib.compress(cloudpickle.dumps(function), 1), key=f"rodentspm-{uuid.uuid4()}"
            )

        def start(item: Any) -> Callable[[], Outcome]:
            return partial(
                _wait,
                self._client.submit(
                    _work,
                    shared,
                    cloudpickle.dumps(item),
                    Path.cwd(),
                    __version__,
                    current_spelling(),
                    pure=False,
                ),
            )

        return start


def _wait(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise InputError(
            "Several of the cluster's workers died on one piece of work. Give them more memory, then run "
            "the same command."
        ) from error


def _work(function: bytes, item: bytes, folder: Path, version: str, spelling: Spelling) -> Outcome:
    import numba
    from distributed import get_worker

    if version != __version__ or not folder.is_dir():
        fault = (
            f"A worker has rodentspm {__version__} and needs {version}"
            if version != __version__
            else f"A worker cannot see {folder}"
        )
        return Outcome(
            None, f"{fault}. The cluster needs the same version, and the same files under the same paths.", []
        )
    # The working folder belongs to the whole process, so its threads go to the kernels and not to other
    # items.
    with _one_at_a_time, spelling_arguments(spelling):
        os.chdir(folder)
        numba.set_num_threads(min(get_worker().state.nthreads, numba.config.NUMBA_NUM_THREADS))
        return attempt(_unpacked(function), pickle.loads(item))


@lru_cache(maxsize=1)
def _unpacked(function: bytes) -> Callable[[Any], Any]:
    return pickle.loads(zlib.decompress(function))
