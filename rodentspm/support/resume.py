"""The one way to resume a job, and to protect a finished one.

Each piece of finished work is stored with a fingerprint of all that decided it: the inputs' contents and the
settings, but no path, so that a study can be moved. The fingerprint is written last. Before a job works, it
makes a `Checkpoint` from its own fingerprint and the stored one:

- the same: the stored work is used again;
- none: the work is done;
- another: the work is done again, unless the job protects that output and may not overwrite it.

Where the fingerprint lies is part of each stored format: the header of a y_ file, the record of a folder,
or the name of a file of cached arrays.
"""

import hashlib
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write
from rodentspm.support.notices import log
from rodentspm.support.version import METHODS_REVISION, __version__

Result = TypeVar("Result")

WORK = "work"  # the subfolder of cached arrays
_NAME_DIGITS = 24  # hexadecimal digits of a fingerprint in a file's name: 96 bits, which never collide
_UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)  # ValueError includes InputError


def fingerprint_of(*parts: object) -> str:
    """Digest this version of rodentspm and `parts`, whose reprs must be the same in every process."""
    return hashlib.sha256(repr([__version__, *parts]).encode()).hexdigest()


@dataclass(frozen=True)
class Checkpoint:
    """The work that is asked for, beside the work that a file or folder holds.

    Attributes
    ----------
    place
        The file or folder, for messages.
    wanted
        The fingerprint of the work that is asked for.
    stored
        The fingerprint that `place` holds, or None if it holds no finished work.
    """

    place: Path
    wanted: object
    stored: object | None

    @property
    def is_done(self) -> bool:
        """Whether the very work that is asked for is stored."""
        return self.stored is not None and self.stored == self.wanted

    @property
    def holds_other_work(self) -> bool:
        """Whether finished work of other inputs or settings is stored."""
        return self.stored is not None and not self.is_done

    def protect(self, other_work: str, *, overwrite: bool, way_out: str | None = None) -> None:
        """Refuse to replace other finished work, which the message calls `other_work`."""
        if self.holds_other_work and not overwrite:
            usual = f"Give {argument('overwrite', True)}, or choose another {argument('out')}."
            raise InputError(f"{self.place} holds {other_work}. {way_out or usual}")

    def resume(self, *, load: Callable[[], Result], work: Callable[[], Result], notice: str = "") -> Result:
        """Load the stored result and say `notice`, or else do the work, which must store its own result.

        A stored result that cannot be read, as after a full disk, is made again.
        """
        if self.is_done:
            try:
                result = load()
            except _UNREADABLE:
                log.info("%s cannot be read, and is made again.", self.place)
            else:
                if notice:
                    log.info("%s", notice)
                return result
        return work()


def cached_arrays(
    folder: Path | None, kind: str, key: Sequence[object], work: Callable[[], dict[str, Any]]
) -> dict[str, np.ndarray]:
    """Return the named arrays that `work` gives, resuming from a file in `folder` if there is one.

    `key` lists all that decides the arrays, and `kind` starts the file's name. With no folder, nothing is
    stored.
    """

    def compute() -> dict[str, Any]:
        return {name: np.asarray(value) for name, value in work().items()}

    if folder is None:
        return compute()
    fingerprint = fingerprint_of(METHODS_REVISION, *key)
    path = folder / f"{kind}-{fingerprint[:_NAME_DIGITS]}.npz"

    def load() -> dict[str, np.ndarray]:
        with np.load(path) as saved:
            return dict(saved)

    def compute_and_store() -> dict[str, np.ndarray]:
        arrays = compute()
        with atomic_write(path) as temporary:
            np.savez(temporary, **arrays)
        return arrays

    checkpoint = Checkpoint(path, wanted=fingerprint, stored=fingerprint if path.exists() else None)
    return checkpoint.resume(load=load, work=compute_and_store)
