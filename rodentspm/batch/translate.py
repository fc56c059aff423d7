"""Writing a saved batch as a Python script."""

import math
import os
from pathlib import Path
from typing import Any

from rodentspm.batch.reading import read_batch
from rodentspm.batch.runner import run
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log

_WIDTH, _INDENT = 100, "    "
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
    """The text of a script that runs the batch in `job`, to be saved as `script` if that is known."""
    steps = read_batch(job)
    try:
        run(steps, check=True, folder=job.parent)
    except InputError as error:
        log.warning("The script will not run until this is mended:\n%s", error)
    folder = f"Path({_literal(str(job.parent.absolute()))})"
    if script:
        relative = Path(os.path.relpath(job.parent, script.parent)).as_posix()
        folder = "Path(__file__).parent" + f" / {_literal(relative)}" * (relative != ".")
    replacements = {old: str(new.absolute()) for old, new in replace_paths.items()}
    return _SCRIPT.format(
        folder=folder,
        steps="".join(f"{_INDENT}# Step {number}\n{_step(step)}" for number, step in enumerate(steps, 1)),
        options=f", replace_paths={_literal(replacements)}" if replacements else "",
    )


def _step(step: dict[str, Any]) -> str:
    """The keys that lead to the module go on one line, so that its fields are not far indented."""
    opening, fields, depth = "", step, 0
    while len(fields) == 1 and isinstance(inner := next(iter(fields.values())), dict):
        opening, fields = f"{opening}{{{_literal(next(iter(fields)))}: ", inner
        depth += 1
    return f"{_INDENT}{opening}{_laid_out(fields, 1, _WIDTH)}{'}' * depth},\n"


def _laid_out(value: Any, depth: int, used: int) -> str:
    """A value on the rest of a line of which `used` characters are taken, or else over several."""
    line, margin = _literal(value), _INDENT * (depth + 1)
    if used + len(line) < _WIDTH or not value or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        leads, items = [f"{margin}{_literal(name)}: " for name in value], list(value.values())
    else:
        leads, items = [margin] * len(value), value
    rows = (
        f"{lead}{_laid_out(item, depth + 1, len(lead))},\n" for lead, item in zip(leads, items, strict=True)
    )
    return f"{line[0]}\n{''.join(rows)}{_INDENT * depth}{line[-1]}"


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(name)}: {_literal(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, str) and not {"'", '"'} & set(value):
        return f'"{repr(value)[1:-1]}"'
    return f'float("{value}")' if isinstance(value, float) and not math.isfinite(value) else repr(value)
