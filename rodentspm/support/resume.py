"""Keeping finished pieces of work on disk, so that a run which was stopped can go on."""

import hashlib
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.support.files import atomic_write
from rodentspm.support.version import __version__

WORK = "work"


def cached_arrays(
    folder: Path | None, kind: str, key: Sequence[object], work: Callable[[], dict[str, Any]]
) -> dict[str, np.ndarray]:
    """The arrays that `work` gives, from `folder` if this version made them there before under the same
    `key`.
    """
    name = f"{kind}-{hashlib.sha256(repr([__version__, *key]).encode()).hexdigest()[:24]}.npz"
    if folder:
        with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(folder / name) as saved:
            return dict(saved)
    arrays: dict[str, Any] = {title: np.asarray(value) for title, value in work().items()}
    if folder:
        with atomic_write(folder / name) as temporary:
            np.savez(temporary, **arrays)
    return arrays
