"""Where template sets and atlases are kept: in the package, and in the user's data folder."""

import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from rodentspm.images.reading import open_image
from rodentspm.images.volume import Volume
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.files import make_folder
from rodentspm.support.leftovers import temporary_prefix

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the data inside the package; a checkout has it beside the package.
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
_RECORDS = {"templates": "space.json", "atlases": "atlas.json"}
_VALID_NAME = re.compile(r"[^\W_][\w.+-]{0,79}(?<!\.)")


def user_atlases() -> Path:
    """Return the folder of the user's own atlases: under RODENTSPM_HOME, or the system's data folder."""
    if home := os.environ.get("RODENTSPM_HOME"):
        return Path(home).expanduser().absolute() / "atlases"
    return _system_data_folder() / "rodentspm" / "atlases"


def _system_data_folder() -> Path:
    """Return the folder in which this operating system keeps the user's data for programs."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local")
    if sys.platform == "darwin":
        return Path.home() / "Library/Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")


def installed(kind: Literal["templates", "atlases"]) -> dict[str, Path]:
    """Find the folder of each atlas by its name, or of each template set by the key of its space."""
    bundled_records = sorted(BUNDLED.glob(f"{kind}/*/{_RECORDS[kind]}"))
    folders = {record.parent.name: record.parent for record in bundled_records}
    for record in sorted(user_atlases().glob(f"[!.]*/{_RECORDS[kind]}")):
        # One damaged atlas must not stop work with the others. Opening it says what is wrong.
        with suppress(OSError, ValueError, LookupError, TypeError):
            key = record.parent.name if kind == "atlases" else json.loads(record.read_bytes())["key"]
            folders.setdefault(key, record.parent)
    return folders


def read_installed(path: Path, dtype: type | None) -> Volume:
    """Read an image of an atlas or a template set. The caller gets an array of its own."""
    if path.is_relative_to(user_atlases()):
        return open_image(path).volume(dtype=dtype)
    cached = _read_bundled(path, dtype)
    return Volume(cached.data.copy(order="K"), cached.grid)


@cache
def _read_bundled(path: Path, dtype: type | None) -> Volume:
    """Read a bundled image only once, since these are small and never change."""
    return open_image(path).volume(dtype=dtype)


def require_free_name(name: str, overwrite: bool) -> None:
    """Refuse a name for an atlas that is no plain folder name, or that is taken in any letter case."""
    if not _VALID_NAME.fullmatch(name):
        raise InputError(
            f"'{name}' cannot name an atlas. Use up to 80 letters, digits, '-', '_' and '.', starting with "
            "a letter or a digit."
        )
    for taken_name, folder in installed("atlases").items():
        if taken_name.casefold() != name.casefold():
            continue
        if folder.parent != user_atlases():
            raise InputError(f"{taken_name} is a bundled atlas. Choose another {argument('name')}.")
        if taken_name != name or not overwrite:
            way_out = f"give {argument('overwrite', True)}" if taken_name == name else "remove it first"
            raise InputError(
                f"There is an atlas {taken_name} already. Choose another {argument('name')}, or {way_out}."
            )


@contextmanager
def installing(name: str) -> Iterator[Path]:
    """Yield an empty folder, which becomes the atlas `name` only if the `with` block succeeds."""
    final = make_folder(user_atlases()) / name
    with TemporaryDirectory(prefix=temporary_prefix(), dir=final.parent) as scratch:
        new = make_folder(Path(scratch, "new"))
        old = Path(scratch, "old")
        yield new
        try:
            if final.exists():
                final.rename(old)
            new.rename(final)
        finally:
            if old.exists() and not final.exists():  # the swap was interrupted
                old.rename(final)


def uninstall(folder: Path) -> None:
    """Remove one of the user's atlases. It is first moved out of sight, so that it is never half there."""
    with TemporaryDirectory(prefix=temporary_prefix(), dir=folder.parent) as scratch:
        folder.rename(Path(scratch, "old"))
