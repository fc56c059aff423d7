"""Large values kept on disk, so that memory does not grow with the number of animals."""

import pickle
import shutil
import tempfile
from pathlib import Path
from typing import Generic, Self, TypeVar

from rodentspm.support.leftovers import temporary_prefix

Value = TypeVar("Value")


class DiskList(Generic[Value]):
    """A list whose values are pickled to a temporary folder, which a `with` block removes.

    The temporary folder lies within `folder`, because the system's temporary folder may be held in memory.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix=temporary_prefix(), dir=folder))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def __setitem__(self, number: int, value: Value) -> None:
        with (self._folder / str(number)).open("wb") as stream:
            pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)

    def __getitem__(self, number: int) -> Value:
        with (self._folder / str(number)).open("rb") as stream:
            return pickle.load(stream)
