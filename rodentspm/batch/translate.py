"""Writing a saved batch, or a MATLAB script, as a Python script."""

import math
import os
from pathlib import Path
from typing import Any

from rodentspm.batch.context import Context
from rodentspm.batch.fillings import Typed
from rodentspm.batch.reading import NotOneBatch, list_steps
from rodentspm.batch.runner import read_fillings, run
from rodentspm.batch.scripts.job import open_job
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_LINE_WIDTH = 100  # characters: a list or dict that would reach this gets a line for each item
_INDENT = "    "
_SCRIPT = """\
# An SPM batch for rodentspm. Fields have SPM's names, and steps count from 1.
from pathlib import Path

import rodentspm

# Relative paths start here.
folder = {folder}

batch = [
{steps}]

if __name__ == "__main__":
    for step in rodentspm.run(batch, folder=folder{options}):
        print(step.module, *step.outputs.get("tables", []), sep="\\n  ")
"""
_RUNNING_SCRIPT = """\
# A MATLAB script for rodentspm. It does more than a list of steps can, so rodentspm interprets it.
from pathlib import Path

import rodentspm

folder = {folder}

if __name__ == "__main__":
    for step in rodentspm.run(folder / {name}{options}):
        print(step.module, *step.outputs.get("tables", []), sep="\\n  ")
"""


def translate(
    job: Path,
    script: Path | None,
    replace_paths: dict[str, Path],
    fill: dict[str, Typed] | None = None,
    fill_table: Path | None = None,
) -> str:
    """Return the text of a Python script that does what the batch or the script in the file `job` does.

    `script` is where the text will be saved, if that is known. A batch with faults or blanks is translated
    too, with a warning. A script's loops are written out, for the files as they are now.
    """
    opened = open_job(job)
    context = Context.for_run(opened.folder, replace_paths, files_needed=False)
    fillings = read_fillings(opened, context, fill, fill_table)
    options: dict[str, Any] = {"replace_paths": dict(context.replacements)}
    try:
        steps, options["spm_defaults"] = list_steps(opened, fillings, replace_paths)
    except NotOneBatch as reason:
        log.warning("%s So the Python script runs that file, which you must keep.", reason)
        options["fill"] = fillings[0].as_python()
        options["fill_table"] = str(fill_table.absolute()) if fill_table else None
        return _RUNNING_SCRIPT.format(
            folder=_folder_expression(job, script), name=_literal(job.name), options=_keywords(options)
        )
    fillings[0].require_all_used()
    try:
        run(steps, check=True, folder=job.parent)
    except InputError as error:
        log.warning("The script will not run until this is mended:\n%s", error)
    step_texts = [f"{_INDENT}# Step {number}\n{_format_step(step)}" for number, step in enumerate(steps, 1)]
    return _SCRIPT.format(
        folder=_folder_expression(job, script), steps="".join(step_texts), options=_keywords(options)
    )


def _keywords(options: dict[str, Any]) -> str:
    """Write the options that have a value as the further arguments of a call."""
    return "".join(f", {name}={_literal(value)}" for name, value in options.items() if value)


def _folder_expression(job: Path, script: Path | None) -> str:
    """Write the batch's folder in Python: relative to the script if possible, so that both can be moved."""
    if script is None:
        return f"Path({_literal(str(job.parent.absolute()))})"
    relative = Path(os.path.relpath(job.parent, script.parent)).as_posix()
    if relative == ".":
        return "Path(__file__).parent"
    return f"Path(__file__).parent / {_literal(relative)}"


def _format_step(step: dict[str, Any]) -> str:
    """Write a step with the keys that lead to its module on one line, so that its fields are not far in."""
    opening = ""
    closing = ""
    fields = step
    while len(fields) == 1:
        ((key, content),) = fields.items()
        if not isinstance(content, dict):
            break
        opening += f"{{{_literal(key)}: "
        closing += "}"
        fields = content
    # With the whole line taken, each field gets a line of its own.
    return f"{_INDENT}{opening}{_format_value(fields, depth=1, taken=_LINE_WIDTH)}{closing},\n"


def _format_value(value: Any, depth: int, taken: int) -> str:
    """Write a value on the rest of a line of which `taken` characters are used, or else over several lines.

    `depth` is the number of indents of that line.
    """
    one_line = _literal(value)
    can_be_split = isinstance(value, dict | list) and bool(value)
    if taken + len(one_line) < _LINE_WIDTH or not can_be_split:
        return one_line
    margin = _INDENT * (depth + 1)
    if isinstance(value, dict):
        entries = [(f"{margin}{_literal(name)}: ", item) for name, item in value.items()]
    else:
        entries = [(margin, item) for item in value]
    lines = [f"{lead}{_format_value(item, depth + 1, len(lead))},\n" for lead, item in entries]
    opening, closing = one_line[0], one_line[-1]
    return f"{opening}\n{''.join(lines)}{_INDENT * depth}{closing}"


def _literal(value: Any) -> str:
    """Write a value as Python on one line, with text in double quotes unless it holds a quote."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(name)}: {_literal(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, str) and "'" not in value and '"' not in value:
        return f'"{repr(value)[1:-1]}"'
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    return repr(value)
