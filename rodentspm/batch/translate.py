"""Writing a saved batch as a Python script."""

import math
import os
from pathlib import Path
from typing import Any

from rodentspm.batch.reading import read_batch
from rodentspm.batch.runner import run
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


def translate(job: Path, script: Path | None, replace_paths: dict[str, Path]) -> str:
    """Return the text of a Python script that runs the batch in the file `job`.

    `script` is where the text will be saved, if that is known. A batch with faults is translated too, with a
    warning.
    """
    steps = read_batch(job)
    try:
        run(steps, check=True, folder=job.parent)
    except InputError as error:
        log.warning("The script will not run until this is mended:\n%s", error)
    step_texts = [f"{_INDENT}# Step {number}\n{_format_step(step)}" for number, step in enumerate(steps, 1)]
    replacements = {old: str(new.absolute()) for old, new in replace_paths.items()}
    return _SCRIPT.format(
        folder=_folder_expression(job, script),
        steps="".join(step_texts),
        options=f", replace_paths={_literal(replacements)}" if replacements else "",
    )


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
