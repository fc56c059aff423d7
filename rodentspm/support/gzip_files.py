"""Packing and unpacking one file with gzip. The caller makes the write atomic."""

import gzip
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rodentspm.support.errors import InputError

_COMPRESSION_LEVEL = 6  # of 9, as in the gzip program: higher levels take far longer and gain little


def pack(source: Path, target: Path, name_in_header: str = "") -> None:
    """Write `source` packed. With no time in its header, the same content always gives the same bytes."""
    with (
        source.open("rb") as original,
        target.open("wb") as stream,
        gzip.GzipFile(name_in_header, "wb", _COMPRESSION_LEVEL, stream, mtime=0) as packed,
    ):
        shutil.copyfileobj(original, packed)


def unpack(source: Path, target: Path) -> None:
    """Write the content of the gzip file `source`."""
    with unpacked(source) as content, target.open("wb") as stream:
        shutil.copyfileobj(content, stream)


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """Open a gzip file's content for reading, and turn any damage to it into an error that names it."""
    try:
        with gzip.open(path) as content:
            yield content
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot unpack {path} ({error}). It is cut short, damaged or no gzip file: copy it again."
        ) from error
