"""Reading a batch from a .m, .mat or .json file into plain lists and dicts."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.matlab.script import read_variables
from rodentspm.batch.matlab.tokens import MatlabError
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.files import PathLike
from rodentspm.support.limits import DEEPEST_BATCH, MOST_BATCH_VALUES, MOST_STEPS
from rodentspm.support.mat_files import read_mat, unpacked_size
from rodentspm.support.mat_values import Structs, elements, is_cell, is_numeric
from rodentspm.support.text import read_text, require_small

Batch = list[dict[str, Any]]


def read_batch(path: PathLike) -> Batch:
    """Read a saved SPM batch (.m, .mat or .json) as a list of dicts, one for each step.

    Structs become dicts, and cell arrays, struct arrays and vectors become lists. A dependency
    becomes `{"step": 1, "output": "spmmat"}`. Paths stay as they were written. A `.m` file is parsed,
    never executed. The fields are not checked: `run(batch, check=True)` does that.
    """
    file = Path(path)
    kind = file.suffix.lower()
    if kind == ".m":
        return batch_from_script(read_text(file, "batch"), str(file))
    if kind == ".mat":
        require_small(unpacked_size(file), file, "batch")
        return _from_variables(read_mat(file), str(file))
    if kind == ".json":
        return _from_json(read_text(file, "batch"), str(file))
    raise InputError(f"{file} is not a batch. Give a .m, .mat or .json file.")


def batch_from_script(text: str, label: str) -> Batch:
    """The batch that a `.m` file's text assigns. `label` names it in errors."""
    try:
        return _from_variables(read_variables(text), label)
    except MatlabError as error:
        raise InputError(f"{label}, line {error.line}, {error}") from None


def as_steps(content: Any, label: str) -> Batch:
    """A list of steps, from that, from one step, or from a dict that holds `matlabbatch`."""
    if isinstance(content, dict) and list(content) == ["matlabbatch"]:
        content = content["matlabbatch"]
    steps = list(content) if isinstance(content, list | tuple) else [content]
    if not steps:
        raise InputError(f"{label} has no steps.")
    _require_within_limits(steps, label)
    for number, step in enumerate(steps, 1):
        if not isinstance(step, dict):
            fault = "is empty. Is a step's number skipped?" if step == [] else "is not a struct or a dict."
            raise InputError(f"In {label}, matlabbatch{{{number}}} {fault}")
    return steps


def _require_within_limits(steps: list[Any], label: str) -> None:
    if len(steps) > MOST_STEPS:
        raise InputError(f"{label} has {len(steps):,} steps, above the limit of {MOST_STEPS:,}. Split it.")
    level, count = steps, 0
    for _ in range(DEEPEST_BATCH):
        holders = [item for item in level if isinstance(item, dict | list | tuple)]
        if (count := count + sum(map(len, holders))) > MOST_BATCH_VALUES:
            raise InputError(f"{label} has more than the limit of {MOST_BATCH_VALUES:,} values. Split it.")
        level = [part for item in holders for part in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise InputError(f"{label} is nested deeper than the limit of {DEEPEST_BATCH}. Does it hold itself?")


def _from_json(text: str, label: str) -> Batch:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise ValueError(f"the field '{max(names, key=names.count)}' is given twice")
        return dict(pairs)

    try:
        content = json.loads(text, object_pairs_hook=without_repeats)
    except (RecursionError, ValueError) as error:
        raise InputError(f"Cannot read {label} as JSON: {error}.") from None
    return as_steps(content, label)


def _from_variables(variables: dict[str, Any], label: str) -> Batch:
    if "matlabbatch" not in variables:
        found = f" It has {quoted(variables)}." if variables else ""
        raise InputError(f"{label} has no variable matlabbatch.{found} Save it from SPM's batch editor.")
    return as_steps(_Simplifier(label).plain(variables["matlabbatch"], ["matlabbatch"]), label)


class _Simplifier:
    """Turns MATLAB's values into plain ones. A script can nest a value in itself, so the work is bounded."""

    def __init__(self, label: str) -> None:
        self._label, self._count = label, 0

    def plain(self, value: Any, path: list[str]) -> Any:
        self._count += value.size + 1 if isinstance(value, np.ndarray) else 1
        if self._count > MOST_BATCH_VALUES or len(path) > DEEPEST_BATCH:
            raise self._error(path, "is larger or more deeply nested than any batch")
        if isinstance(value, str):
            return value
        if isinstance(value, dict):
            if "src_exbranch" in value:
                return self._dependency(value, path)
            return {name: self.plain(field, [*path, f".{name}"]) for name, field in value.items()}
        if isinstance(value, Structs) or is_cell(value):
            opening, closing = "{}" if is_cell(value) else "()"
            items = [
                self.plain(item, [*path, f"{opening}{number}{closing}"])
                for number, item in enumerate(elements(value), 1)
            ]
            return items[0] if len(items) == 1 and not is_cell(value) else items
        if not is_numeric(value) or value.ndim > 2:
            raise self._error(path, "holds a kind of value that only MATLAB can read. Save the batch as .m")
        rows = [[int(n) if n.is_integer() and abs(n) < 1e15 else n for n in row] for row in value.tolist()]
        # Only a contrast tells a column from a row.
        if (
            value.size > 1
            and value.shape[0] > 1
            and (value.shape[1] > 1 or path[-1] in (".weights", ".convec"))
        ):
            return rows
        flat = [n for row in rows for n in row]
        return flat[0] if len(flat) == 1 else flat

    def _dependency(self, fields: dict[str, Any], path: list[str]) -> dict[str, Any]:
        try:
            source, output = (self._subscripts(fields[name], path) for name in ("src_exbranch", "src_output"))
            step = next(int(subscripts[0]) for kind, subscripts in source if kind == "{}")
            name = "".join(
                f".{subscripts}" if kind == "." else f"{kind[0]}{','.join(map(str, subscripts))}{kind[1]}"
                for kind, subscripts in output
            )
        except (IndexError, KeyError, OverflowError, StopIteration, TypeError, ValueError):
            raise self._error(path, "is a dependency that names no step and output. Set it again") from None
        return {"step": step, "output": name.removeprefix(".").removesuffix("(:)")}

    def _subscripts(self, structs: Any, path: list[str]) -> list[tuple[str, Any]]:
        return [(part["type"], self.plain(part["subs"], path)) for part in elements(structs)]

    def _error(self, path: list[str], fault: str) -> InputError:
        return InputError(f"In {self._label}, {''.join(path)} {fault}.")
