"""Writing files so that none is ever half-written under its final name."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from rodentspm.support.errors import InputError, describe_fault
from rodentspm.support.leftovers import remove_leftovers, temporary_prefix
from rodentspm.support.notices import log

PathLike = str | os.PathLike[str]


def find_path(folder: Path, text: str) -> Path:
    """The path from `folder` that `text` means: Windows and macOS spell separators and accents otherwise."""
    portable = text.replace("\\", "/")
    spellings = [text, portable, *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))]
    found = next((folder / one for one in spellings if os.path.exists(folder / one)), None)  # noqa: PTH110
    return found or _in_any_case(folder / portable) or folder / portable


def find_listed(folder: Path, text: str) -> Path:
    """Like `find_path`, but a path from a Windows drive may also end in one that `folder` holds."""
    path, written = find_path(folder, text), PureWindowsPath(text)
    if written.drive and not os.path.exists(path):  # noqa: PTH110
        for start in range(1, len(written.parts)):
            candidate = find_path(folder, "/".join(written.parts[start:]))
            if os.path.exists(str(candidate).rpartition(",")[0] or candidate) or os.path.exists(candidate):  # noqa: PTH110
                log.warning(
                    "%s is taken to be %s here.", PureWindowsPath(*written.parts[:start]), folder.absolute()
                )
                return candidate
        raise InputError(f"{text} lies on a Windows drive. Write the path from the table's own folder.")
    return path


def with_new_start(name: str, replacements: Mapping[str, str]) -> str:
    """A path from another computer, with the longest old beginning that fits replaced."""
    portable = name.replace("\\", "/")
    for old in sorted(replacements, key=len, reverse=True):
        prefix = old.replace("\\", "/").rstrip("/")
        # Windows ignores letter case.
        flags = re.IGNORECASE if PureWindowsPath(old).drive else re.NOFLAG
        if re.match(re.escape(prefix) + "(/|$)", portable, flags):
            return replacements[old] + portable[len(prefix) :]
    return name


def _in_any_case(path: Path) -> Path | None:
    """The one existing path that differs only in letter case, which Windows and macOS ignore."""
    if os.path.exists(path) or path == path.parent:  # noqa: PTH110
        return path
    parent, wanted = _in_any_case(path.parent), unicodedata.normalize("NFC", path.name).casefold()
    try:
        names = os.listdir(parent) if parent else []  # noqa: PTH208
    except (OSError, ValueError):
        return None
    same = [name for name in names if unicodedata.normalize("NFC", name).casefold() == wanted]
    return parent / same[0] if parent and len(same) == 1 else None


def make_folder(folder: PathLike) -> Path:
    """Create an output folder, which may already exist and hold files."""
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}. Choose another.") from error
    if not os.access(path, os.W_OK):
        raise InputError(f"The folder {path} is read-only. Choose another.")
    remove_leftovers(path.absolute())
    return path


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same ending, and rename it to `path` on success."""
    final = Path(path)
    temporary = make_folder(final.parent) / f"{temporary_prefix()}{final.name}"
    try:
        yield temporary
        temporary.replace(final)
    except OSError as error:
        raise InputError(f"Cannot write {final}: {describe_fault(error)}") from error
    finally:
        with suppress(OSError):  # it may never have been made
            temporary.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text with Unix line ends."""
    return write_bytes(path, text.encode())


def write_bytes(path: PathLike, content: bytes) -> Path:
    """Write a whole file."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)
    return Path(path)


def write_json(path: PathLike, content: Any) -> Path:
    """Write indented JSON."""
    return write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def require_known_version(content: dict[str, Any], newest: int, source: object) -> None:
    """Refuse one of our own formats if a later release wrote it."""
    version = content.get("format_version")
    if not isinstance(version, int) or version > newest:
        raise InputError(
            f"{source} has format version {version}, and this rodentspm reads up to {newest}. "
            "Upgrade rodentspm."
        )


def read_versioned_json(path: Path, newest: int) -> dict[str, Any]:
    """Read one of our own JSON records."""
    try:
        content = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore the file or make it again.") from error
    require_known_version(content, newest, path)
    return content


def protect_inputs(
    inputs: Iterable[Path], outputs: Iterable[Path], advice: str = "Choose another --out."
) -> None:
    """Refuse to start a job that would replace one of its own inputs."""
    replaced = {path.resolve() for path in inputs} & {path.resolve() for path in outputs}
    if replaced:
        raise InputError(f"The input {min(replaced)} would be replaced by an output. {advice}")


def paths_among(sources: Iterable[object]) -> list[Path]:
    """Those of `sources` that are paths, as opposed to images in memory or None."""
    return [Path(source) for source in sources if isinstance(source, str | os.PathLike)]
