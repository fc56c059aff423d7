"""SPM's functions that find files and change their names."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.context import UNKNOWN
from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse, Undecided, Unsupported
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.library.dialogs import ask
from rodentspm.batch.matlab.library.paths import join_path, split_path
from rodentspm.batch.matlab.library.patterns import compile_pattern, find_matches
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Container,
    Value,
    cell,
    char_matrix,
    flat_numbers,
    is_numeric,
    text_of,
    texts_of,
    whole_number_of,
)
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import load_image, volume_count

_LISTING = re.compile(r"(?P<frames>ext)?(?P<full>fp)?list(?P<below>rec)?")
_IMAGE = re.compile(r"\.(nii|img)(,\d+)?$", re.IGNORECASE)
_PARTS = ("path", "basename", "ext", "number")


def _matcher(pattern: str) -> Callable[[str], bool]:
    compiled = compile_pattern(pattern or ".*")
    return lambda name: bool(find_matches(compiled, name, {"once"}))


@function("spm_select")
def _spm_select(*arguments: Value, call: Call) -> Any:
    if not arguments or is_numeric(arguments[0]):
        return _select_by_dialog(arguments, call), True
    action = text_of(arguments[0]).lower()
    if listing := _LISTING.fullmatch(action):
        return _list(listing, list(arguments[1:]), call)
    if action == "expand":
        names = [name for text in texts_of(arguments[1]) for name in _with_frames(text, None, call)]
        return _as_given(names, arguments[1], COLUMN)
    if action == "cpath":
        return _as_given([str(call.disk.path(text)) for text in texts_of(arguments[1])], arguments[1])
    if action == "filter":
        return _filter(*arguments[1:])
    if action in ("init", "prevdirs", "clearvfiles"):
        return None
    raise Unsupported(f"its action '{action}' is not supported.")


def _select_by_dialog(arguments: tuple[Value, ...], call: Call) -> Value:
    paths = ask(call, "paths", *arguments[2:3])
    names = texts_of(paths)
    counts = flat_numbers(arguments[0]) if arguments else np.array([np.inf])
    is_open = counts.size == 1 and not np.isfinite(counts[0])
    if not is_open and UNKNOWN not in names[0] and not counts[0] <= len(names) <= counts[-1]:
        raise Misuse(f"it asks for {counts[0]:g} files, and is given {len(names)}.")
    if len(arguments) > 1 and text_of(arguments[1]) == "image":
        return char_matrix([name if split_volume_number(name)[1] else f"{name},1" for name in names])
    return paths


def _list(listing: re.Match[str], arguments: list[Value], call: Call) -> tuple[Value, Value]:
    """Return the matching files of folders, and the folders in those, each as the rows of a matrix."""
    disk = call.disk
    top_texts = texts_of(arguments.pop(0))
    wants_folders = bool(arguments) and text_of(arguments[0]) == "dir"
    if wants_folders:
        arguments.pop(0)
    pattern = text_of(arguments.pop(0)) if arguments else ".*"
    matches = _matcher(pattern)
    files: list[Path] = []
    folders: list[Path] = []

    def search(top: Path) -> tuple[list[Path], list[Path]]:
        places = disk.folders_under(top) if listing["below"] else [top]
        entries = [(place / name, disk.kind(place / name)) for place in places for name in disk.names(place)]
        wanted = "folder" if wants_folders else "file"
        found = [path for path, kind in entries if kind == wanted and matches(path.name)]
        found = [path for path in found if not listing["frames"] or _IMAGE.search(path.name)]
        return found, [path for path, kind in entries if kind == "folder"]

    def finds(top: Path) -> bool:
        return bool(search(top)[0])

    for text in top_texts:
        top = disk.path(text)
        found, inner_folders = search(top)
        if call.output_count < 2:  # a script that takes the folders may want no file
            call.interpreter.host.searched(
                call.token, join_path([text, pattern]), top, partial(finds, top), found=bool(found)
            )
        if disk.searched(top, pattern, found=bool(found)):
            found = [top / (UNKNOWN if wants_folders else f"{UNKNOWN}.nii")]
        files += found
        folders += inner_folders
    names = [str(path) for path in files]
    if listing["frames"]:
        frames = flat_numbers(arguments[0]) if arguments else None
        names = [volume for name in names for volume in _with_frames(name, frames, call)]
    folder_names = [str(path) for path in folders]
    if not listing["full"]:
        names = [Path(name).name for name in names]
        folder_names = [path.name for path in folders]
    return char_matrix(names), char_matrix(folder_names)


def _with_frames(name: str, frames: np.ndarray | None, call: Call) -> list[str]:
    """List `name,N` for those of an image's volumes that `frames` has. None and Inf stand for all."""
    if not name or split_volume_number(name)[1] or (frames is not None and np.isnan(frames).all()):
        return [name] if name else []
    try:
        count = volume_count(load_image(call.disk.source(call.disk.path(name))))
    except Undecided:
        return [f"{name},1{UNKNOWN}"]
    spend(count / 10 + 100)
    numbers = np.arange(1, count + 1)
    if frames is not None and np.isfinite(frames).all():
        numbers = numbers[np.isin(numbers, frames)]
    return [f"{name},{number}" for number in numbers]


def _filter(files: Value, kind: Value, pattern: Value | None = None, *frames: Value) -> tuple[Value, Value]:
    kinds = {"any": ".*", "image": _IMAGE.pattern, "extimage": _IMAGE.pattern, "mat": r"\.(mat|txt)$"}
    tests = [
        _matcher(kinds.get(text_of(kind), text_of(kind))),
        _matcher("" if pattern is None else text_of(pattern)),
    ]
    names = texts_of(files)
    kept = [
        index
        for index, name in enumerate(names)
        if all(test("".join(split_path(name)[1:])) for test in tests)
    ]
    return _as_given([names[index] for index in kept], files, COLUMN), np.array(kept, float)[:, None] + 1


def _as_given(names: list[str], given: Value, shape: tuple[int, ...] | None = None) -> Value:
    """Return names as a cell array if the script gave one, and else as the rows of a matrix."""
    return cell(names, shape or given.shape) if isinstance(given, Cell) else char_matrix(names)


def _parts(name: str) -> dict[str, str]:
    file, number = split_volume_number(name)
    return dict(zip(_PARTS, (*split_path(file), f",{number}" if number else ""), strict=True))


@function("spm_fileparts")
def _spm_fileparts(name: Value) -> Any:
    return tuple(_parts(text_of(name).rstrip()).values())


@function("spm_file")
def _spm_file(files: Value, *arguments: Value, call: Call) -> Value:
    """Give one part of each name, or with pairs of arguments, the names with those parts changed."""
    names = texts_of(files)
    if len(arguments) == 1:
        return _as_given([_part_of(name, text_of(arguments[0]).lower(), call) for name in names], files)
    changes = named_options(arguments, *_PARTS, "filename", "prefix", "suffix", "link")
    return _as_given([_changed(name, changes) for name in names], files)


def _part_of(name: str, part: str, call: Call) -> str:
    parts = _parts(name)
    if part in ("cpath", "fpath"):
        path = call.disk.path(name)
        return str(path if part == "cpath" else path.parent)
    if part.startswith("short"):
        return name
    parts |= {"ext": parts["ext"].lstrip("."), "filename": parts["basename"] + parts["ext"]}
    if part not in parts:
        raise Unsupported(f"its option '{part}' is not supported.")
    return parts[part]


def _changed(name: str, changes: dict[str, Value]) -> str:
    parts = _parts(name)
    for part, value in changes.items():
        if part == "number" and is_numeric(value):
            parts[part] = f",{whole_number_of(value)}" if value.size else ""
            continue
        text = texts_of(value)[0] if isinstance(value, Container) and value.size == 1 else text_of(value)
        if part == "filename":
            parts |= {key: piece for key, piece in _parts(text).items() if key in ("basename", "ext")}
        elif part == "ext":
            parts |= {"ext": f".{text.lstrip('.')}" if text else "", "number": ""}
        elif part == "prefix":
            parts["basename"] = text + parts["basename"]
        elif part == "suffix":
            parts["basename"] += text
        else:
            parts[part] = text
    return join_path([parts["path"], parts["basename"] + parts["ext"] + parts["number"]])


@function("spm_mkdir")
def _spm_mkdir(*parts: Value, call: Call) -> Value:
    """Make each folder that one name from each argument leads to."""
    folders = [""]
    for part in parts:
        spend(len(folders) * part.size)
        folders = [join_path([folder, name]) for folder in folders for name in texts_of(part)]
    for folder in folders:
        call.disk.make_folder(call.disk.path(folder))
    return True


@function("spm_existfile")
def _spm_existfile(name: Value, *, call: Call) -> Value:
    return call.disk.test(call.disk.path(text_of(name))) == "file"
