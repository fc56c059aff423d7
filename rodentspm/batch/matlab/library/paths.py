"""Putting paths together and taking them apart. Both kinds of slash part folders, on every system."""

import os
import re
from pathlib import Path
from typing import Any

from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.library.text import combine_texts
from rodentspm.batch.matlab.values import Container, Value, cell, is_char, map_texts, text_of, texts_of
from rodentspm.support.errors import InputError

# What spm('Dir') gives. Nothing is there, since SPM's templates are of humans; `replace_paths` can move it.
SPM_FOLDER = "/SPM_FOLDER"


def path_if_here(text: str, call: Call) -> Path | None:
    """Return the path that a text means, or None if it lies on another computer's drive."""
    try:
        return call.disk.path(text)
    except InputError:
        return None


def join_path(names: list[str]) -> str:
    """Join folders and a name. Doubled separators are merged, but for the two that start a network path."""
    filled = list(filter(None, names))
    start = "/" if filled and filled[0].startswith("//") else ""
    return start + re.sub(r"[/\\]/+", "/", "/".join(filled))


def split_path(text: str) -> tuple[str, str, str]:
    """Split a path into its folder, its stem and its last ending, as `fileparts` does."""
    cut = max(text.rfind("/"), text.rfind("\\"))
    folder, name = text[: max(cut, 0)], text[cut + 1 :]
    if cut == 0 or re.fullmatch(r"[A-Za-z]:", folder):
        folder = text[: cut + 1]
    stem, dot, ending = name.rpartition(".")
    return (folder, stem, dot + ending) if dot else (folder, name, "")


@function("fullfile")
def _fullfile(first: Value, *more: Value) -> Value:
    parts = (first, *more)
    # The rows of a character matrix give a cell for each.
    lists = tuple(
        cell(texts_of(part), (-1, 1)) if is_char(part) and len(part) > 1 else part for part in parts
    )
    return combine_texts(lists, join_path)


@function("fileparts")
def _fileparts(value: Value) -> Any:
    if not isinstance(value, Container):
        return split_path(text_of(value))
    return tuple(map_texts(lambda text, part=part: split_path(text)[part], value) for part in range(3))  # type: ignore[misc]


@function("filesep")
def _filesep() -> Value:
    return "/"


@function("pathsep")
def _pathsep() -> Value:
    return os.pathsep


@function("pwd")
def _pwd(*, call: Call) -> Value:
    return str(call.disk.folder)


@function("cd", "chdir")
def _cd(folder: Value | None = None, *, call: Call) -> Any:
    earlier = str(call.disk.folder)
    if folder is not None:
        call.disk.change_folder(call.disk.path(text_of(folder)))
    return earlier if call.output_count else None
