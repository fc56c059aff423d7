"""Listing, testing, making, copying and packing files and folders."""

import re
from collections.abc import Callable
from datetime import datetime
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.context import UNKNOWN, WINDOWS_ROOT
from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.disk import Disk
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.library.calls import FUNCTIONS, Call, function, split_flags
from rodentspm.batch.matlab.library.dates import as_text, day_number
from rodentspm.batch.matlab.library.paths import SPM_FOLDER, join_path, path_if_here
from rodentspm.batch.matlab.values import (
    COLUMN,
    Container,
    Value,
    cell,
    char_matrix,
    structs,
    text_of,
    texts_of,
)
from rodentspm.support.errors import InputError
from rodentspm.support.gzip_files import pack, unpack

_ENTRY_FIELDS = ("name", "folder", "date", "bytes", "isdir", "datenum")
# The numbers that `exist` answers with.
_VARIABLE, _FILE, _BUILT_IN, _FOLDER = 1, 2, 5, 7


def _has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def matching_paths(disk: Disk, text: str) -> list[Path]:
    """List what a path with wildcards matches. ** stands for any depth of folders.

    For a path that was written on Windows, letter case counts neither in matching nor in the order.
    """
    path = disk.path(text)
    if not _has_wildcard(text):
        return [path] if disk.test(path) else []
    fold: Callable[[str], str] = str.lower if WINDOWS_ROOT.match(text) else str
    plain_count = next(index for index, part in enumerate([*path.parts, "*"]) if _has_wildcard(part))
    top = Path(*path.parts[:plain_count])
    patterns = path.parts[plain_count:]
    found = [top]
    for pattern in patterns:
        if pattern == "**":
            found = [below for folder in found for below in disk.folders_under(folder)]
            continue
        literal = fold(pattern).replace("[", "[[]")
        listed = ((folder, name) for folder in found for name in sorted(disk.names(folder), key=fold))
        found = [folder / name for folder, name in listed if fnmatchcase(fold(name), literal)]
    if disk.searched(top, "/".join(patterns), found=bool(found)):
        return [top.joinpath(*(re.sub(r"[*?]+", UNKNOWN, pattern) for pattern in patterns))]
    return found


def _listing(disk: Disk, text: str) -> list[tuple[Path, str]]:
    """List the folder and the name of each entry that `dir` gives."""
    path = disk.path(text)
    if not _has_wildcard(text) and disk.kind(path) != "file" and (disk.kind(path) or not path.suffix):
        text = join_path([text or ".", "*"])
    if text.endswith("**"):
        text += "/*"
    paths = matching_paths(disk, text)
    if not re.search(r"(^|[/\\])\*(\.\*)?$", text):
        return [(path.parent, path.name) for path in paths]
    # A whole folder is listed with . and .., which scripts skip by starting at the third entry.
    names_by_folder: dict[Path, list[str]] = {}
    if not _has_wildcard(str(disk.path(text).parent)) and disk.kind(disk.path(text).parent):
        names_by_folder[disk.path(text).parent] = []
    for path in paths:
        names_by_folder.setdefault(path.parent, []).append(path.name)
    return [(folder, name) for folder, names in names_by_folder.items() for name in (".", "..", *names)]


def _entry(disk: Disk, folder: Path, name: str) -> dict[str, Any]:
    spend(10)
    is_folder = name in (".", "..") or disk.kind(folder / name) == "folder"
    try:
        status = (folder / name).stat()
        size, changed = status.st_size, datetime.fromtimestamp(status.st_mtime)
    except OSError:  # a file that only a trial has made
        size, changed = 1, datetime.now()
    values = (name, str(folder), as_text(changed), 0 if is_folder else size, is_folder, day_number(changed))
    return dict(zip(_ENTRY_FIELDS, values, strict=True))


@function("dir")
def _dir(pattern: Value | None = None, *, call: Call) -> Any:
    text = "." if pattern is None else text_of(pattern)
    listing = _listing(call.disk, text)
    path = call.disk.path(text)
    folder = (
        next(parent for parent in path.parents if not _has_wildcard(str(parent))) if path.parents else path
    )
    call.interpreter.host.searched(
        call.token, text, folder, partial(_finds_any, call.disk, path), found=bool(listing)
    )
    if not call.output_count:
        call.interpreter.host.show("".join(f"{name}\n" for _, name in listing))
        return None
    return structs((_entry(call.disk, *entry) for entry in listing), _ENTRY_FIELDS, (len(listing), 1))


def _finds_any(disk: Disk, path: Path) -> bool:
    return any(UNKNOWN not in name for _, name in _listing(disk, str(path)))


@function("ls")
def _ls(pattern: Value | None = None, *, call: Call) -> Any:
    """List names as the rows of a matrix, as MATLAB does on Windows, where scripts use it so."""
    text = "." if pattern is None else text_of(pattern)
    if text.startswith("/") and call.output_count:
        raise Unsupported("what it gives differs from one system to another. Use dir or spm_select.")
    return char_matrix([name for _, name in _listing(call.disk, text)])


def _kind_at(text: str, call: Call) -> str | None:
    path = path_if_here(text, call) if text else None
    if path is None:
        call.disk.missing[text] = None
        return None
    return "folder" if str(path) == SPM_FOLDER else call.disk.test(path)


@function("exist")
def _exist(wanted: Value, kind: Value | None = None, *, call: Call) -> Value:
    name = text_of(wanted)
    only = "" if kind is None else text_of(kind).lower()
    if only in ("", "var") and call.interpreter.workspace.get(name) is not None:
        return _VARIABLE
    if only in ("var", "class"):
        return 0
    stem = name.removesuffix(".m")
    if only != "dir" and stem.isidentifier():
        if stem in FUNCTIONS:
            return _FILE if stem.startswith(("spm", "cfg_")) or only == "file" else _BUILT_IN
        if only != "builtin" and call.interpreter.programs.file_of(stem):
            return _FILE
    found = None if only == "builtin" else _kind_at(name, call)
    if found == "folder":
        return _FOLDER
    return _FILE if found and only != "dir" else 0


@function("isfolder", "isdir", "isfile")
def _is_kind(value: Value, *, call: Call) -> Value:
    wanted = "file" if call.token.word == "isfile" else "folder"
    found = np.array([_kind_at(text, call) == wanted for text in texts_of(value)], bool)
    return found.reshape(value.shape if isinstance(value, Container) else COLUMN, order="F")


def _with_status(call: Call, action: Callable[[], None]) -> Any:
    """Carry out an action. A script that asks for the status gets that, and no error."""
    try:
        action()
    except Misuse as error:
        if not call.output_count:
            raise
        call.note(f"{call.token.word} failed, and the script goes on: {error}", is_warning=True)
        return False, str(error), ""
    return (True, "", "") if call.output_count else None


@function("mkdir")
def _mkdir(first: Value, name: Value | None = None, *, call: Call) -> Any:
    path = call.disk.path(join_path([text_of(first), "" if name is None else text_of(name)]))
    return _with_status(call, lambda: call.disk.make_folder(path))


@function("copyfile", "movefile")
def _transfer(source: Value, target: Value | None = None, *force: Value, call: Call) -> Any:
    split_flags(force, "f")
    target_text = "." if target is None else text_of(target)
    move = call.token.word == "movefile"
    return _with_status(call, lambda: _transfer_all(call.disk, text_of(source), target_text, move))


def _transfer_all(disk: Disk, source_text: str, target_text: str, move: bool) -> None:
    if not source_text.strip():
        raise Misuse("the name of the source is empty.")
    target = disk.path(target_text)
    sources = matching_paths(disk, source_text) or [disk.path(source_text)]
    is_several = _has_wildcard(source_text)
    if is_several and len(sources) == 1 and target.suffix and disk.kind(target) != "folder":
        is_several = False
    if is_several or target_text.endswith(("/", "\\")):
        disk.make_folder(target)
    into_folder = disk.kind(target) == "folder"
    for source in sources:
        if disk.kind(source) != "folder":
            disk.copy(source, target / source.name if into_folder else target, move=move)
        elif target.is_relative_to(source):
            raise Misuse(f"the folder {source} cannot be put into itself.")
        elif move:
            _move_folder(disk, source, target / source.name if into_folder else target)
        else:
            _copy_folder(disk, source, target / source.name if is_several else target)


def _move_folder(disk: Disk, source: Path, target: Path) -> None:
    if disk.kind(target):
        raise Misuse(f"{target} exists already.")
    disk.make_folder(target.parent)
    disk.rename_folder(source, target)


def _copy_folder(disk: Disk, source: Path, target: Path) -> None:
    for folder in disk.folders_under(source):
        new_folder = target / folder.relative_to(source)
        disk.make_folder(new_folder)
        for name in disk.names(folder):
            if disk.kind(folder / name) == "file":
                disk.copy(folder / name, new_folder / name)


@function("gunzip", "gzip")
def _pack_or_unpack(patterns: Value, folder: Value | None = None, *, call: Call) -> Value:
    """Unpack or pack files. As in MATLAB, the sources stay."""
    disk = call.disk
    unpacks = call.token.word == "gunzip"
    made = []
    for text in texts_of(patterns):
        if "://" in text:
            raise Unsupported("a script may not use the network. Fetch the files beforehand.")
        for source in _files_to_pack(disk, text, unpacks):
            target_folder = source.parent if folder is None else disk.path(text_of(folder))
            disk.make_folder(target_folder)
            made.append(target_folder / (source.stem if unpacks else f"{source.name}.gz"))
            disk.require_file(source)
            disk.produce(made[-1], partial(_unpack if unpacks else pack, source))
    return cell(map(str, made))


def _files_to_pack(disk: Disk, text: str, unpacks: bool) -> list[Path]:
    path = disk.path(text)
    if disk.kind(path) == "folder":
        files = [folder / name for folder in disk.folders_under(path) for name in disk.names(folder)]
        return [file for file in files if disk.kind(file) == "file" and (file.suffix == ".gz") == unpacks]
    files = matching_paths(disk, text) or [path]
    return [file for file in files if file.suffix == ".gz" or not unpacks]


def _unpack(source: Path, target: Path) -> None:
    try:
        unpack(source, target)
    except InputError as error:  # a damaged file is an error in MATLAB too, which `try` may catch
        raise Misuse(str(error)) from None
