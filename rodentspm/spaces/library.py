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
from rodentspm.support.errors import InputError
from rodentspm.support.files import make_folder
from rodentspm.support.leftovers import temporary_prefix

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the data inside the package; a checkout has it beside the package.
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
_RECORDS = {"templates": "space.json", "atlases": "atlas.json"}
_NAME = re.compile(r"[^\W_][\w.+-]{0,79}(?<!\.)")


def user_atlases() -> Path:
    """The folder of the user's own atlases."""
    if home := os.environ.get("RODENTSPM_HOME"):
        return Path(home).expanduser().absolute() / "atlases"
    variable, usual = {
        "win32": ("LOCALAPPDATA", "AppData/Local"),
        "darwin": ("", "Library/Application Support"),
    }.get(sys.platform, ("XDG_DATA_HOME", ".local/share"))
    return Path(os.environ.get(variable) or Path.home() / usual) / "rodentspm" / "atlases"


def installed(kind: Literal["templates", "atlases"]) -> dict[str, Path]:
    """The folder of each atlas by its name, or of each template set by the key of its space."""
    found = {
        record.parent.name: record.parent for record in sorted(BUNDLED.glob(f"{kind}/*/{_RECORDS[kind]}"))
    }
    for record in sorted(user_atlases().glob(f"[!.]*/{_RECORDS[kind]}")):
        # One damaged atlas must not stop work with the others. Opening it says what is wrong.
        with suppress(OSError, ValueError, LookupError, TypeError):
            key = record.parent.name if kind == "atlases" else json.loads(record.read_bytes())["key"]
            found.setdefault(key, record.parent)
    return found


def read_installed(path: Path, dtype: type | None) -> Volume:
    """An image of an atlas or a template set. Bundled ones are small and never change, so are read once."""
    if path.is_relative_to(user_atlases()):
        return open_image(path).volume(dtype=dtype)
    kept = _read_bundled(path, dtype)
    return Volume(kept.data.copy(order="K"), kept.grid)


@cache
def _read_bundled(path: Path, dtype: type | None) -> Volume:
    return open_image(path).volume(dtype=dtype)


def require_free_name(name: str, overwrite: bool) -> None:
    """Refuse a name that is no plain folder name, or that an atlas has."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"'{name}' cannot name an atlas. Use up to 80 letters, digits, '-', '_' and '.', starting with "
            "a letter or a digit."
        )
    for other, folder in installed("atlases").items():
        if other.casefold() == name.casefold():
            if folder.parent != user_atlases():
                raise InputError(f"{other} is a bundled atlas. Choose another --name.")
            if other != name or not overwrite:
                way = "give --overwrite" if other == name else "remove it first"
                raise InputError(f"There is an atlas {other} already. Choose another --name, or {way}.")


@contextmanager
def installing(name: str) -> Iterator[Path]:
    """Yield an empty folder, which becomes the atlas `name` only if all goes well."""
    final = make_folder(user_atlases()) / name
    with TemporaryDirectory(prefix=temporary_prefix(), dir=final.parent) as scratch:
        new, old = make_folder(Path(scratch, "new")), Path(scratch, "old")
        yield new
        try:
            if final.exists():
                final.rename(old)
            new.rename(final)
        finally:
            if old.exists() and not final.exists():
                old.rename(final)


def uninstall(folder: Path) -> None:
    """Remove one of the user's atlases: first from sight, so that none is ever half there."""
    with TemporaryDirectory(prefix=temporary_prefix(), dir=folder.parent) as scratch:
        folder.rename(Path(scratch, "old"))
