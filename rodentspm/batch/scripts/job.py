"""What `run` is given: a script, or the steps of a .mat file, a .json file or a list of dicts."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rodentspm.batch.forms import Batch, as_steps
from rodentspm.batch.matlab.mat_variables import read_variables
from rodentspm.batch.matlab.plain_values import batch_among
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.text import read_small_file, read_text


@dataclass(frozen=True)
class Job:
    """The text of a .m file at `path`, or else `steps`. Relative paths start at `folder`."""

    label: str
    folder: Path
    steps: Batch | None = None
    text: str = ""
    path: Path = Path()


def open_job(source: PathLike | Batch | dict[str, Any], folder: PathLike | None = None) -> Job:
    """Read a job's file, or take its steps. `folder` defaults to the file's, or to the working directory."""
    if not isinstance(source, str | os.PathLike):
        return Job("the batch", Path(folder or ".").absolute(), as_steps(source, "the batch"))
    file = Path(source)
    label = str(file)
    start = Path(os.path.normpath(Path(folder or file.parent).absolute()))
    match file.suffix.lower():
        case ".m":
            path = Path(os.path.normpath(file.absolute()))
            return Job(label, start, text=read_text(file, "batch"), path=path)
        case ".mat":
            return Job(label, start, batch_among(read_variables(read_small_file(file, "batch"), file), label))
        case ".json":
            return Job(label, start, _batch_from_json(read_text(file, "batch"), label))
    raise InputError(f"{file} is not a batch. Give a .m, .mat or .json file.")


def _batch_from_json(text: str, label: str) -> Batch:
    """Return the batch in a JSON text."""
    try:
        content = json.loads(text, object_pairs_hook=_dict_without_repeats)
    except (RecursionError, ValueError) as error:
        raise InputError(f"Cannot read {label} as JSON: {error}.") from None
    return as_steps(content, label)


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of a JSON object, and refuse a repeated field, of which JSON would keep only the last."""
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise ValueError(f"the field '{max(names, key=names.count)}' is given twice")
    return dict(pairs)
