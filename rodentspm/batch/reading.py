"""Reading a batch from a .m, .mat or .json file into plain lists and dicts."""

import json
from pathlib import Path
from typing import Any, NamedTuple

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

# A whole number below this becomes an int. A double holds every digit of a number up to about here.
_LARGEST_INTEGER = 1e15
# The fields of a contrast's weights, which are the only ones where a column means other than a row.
_CONTRAST_FIELDS = (".weights", ".convec")


def read_batch(path: PathLike) -> Batch:
    """Read a saved SPM batch as a list of dicts, one for each step.

    A `.m` file is parsed, never executed. The fields are not checked: `run(batch, check=True)` does that.

    Parameters
    ----------
    path
        A .m or .mat file that holds the variable `matlabbatch`, as SPM's batch editor saves it, or a .json
        file.

    Returns
    -------
    list of dict
        The steps, which `run` takes. Structs become dicts, and cell arrays, struct arrays and vectors become
        lists. A dependency becomes `{"step": 1, "output": "spmmat"}`. Paths stay as they were written.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rodentspm
    >>> script = '''
    ... matlabbatch{1}.spm.spatial.smooth.data = {'mouse1.nii'; 'mouse2.nii'};
    ... matlabbatch{1}.spm.spatial.smooth.fwhm = [0.4 0.4 0.4];
    ... '''
    >>> _ = Path("job.m").write_text(script)
    >>> batch = rodentspm.read_batch("job.m")
    >>> batch[0]["spm"]["spatial"]["smooth"]
    {'data': ['mouse1.nii', 'mouse2.nii'], 'fwhm': [0.4, 0.4, 0.4]}
    """
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix == ".m":
        return batch_from_script(read_text(file, "batch"), str(file))
    if suffix == ".mat":
        require_small(unpacked_size(file), file, "batch")
        return _batch_from_variables(read_mat(file), str(file))
    if suffix == ".json":
        return _batch_from_json(read_text(file, "batch"), str(file))
    raise InputError(f"{file} is not a batch. Give a .m, .mat or .json file.")


def batch_from_script(text: str, label: str) -> Batch:
    """Return the batch that the text of a `.m` file assigns. `label` names the file in errors."""
    try:
        return _batch_from_variables(read_variables(text), label)
    except MatlabError as error:
        raise InputError(f"{label}, line {error.line}, {error}") from None


def as_steps(content: Any, label: str) -> Batch:
    """Return a list of steps, given such a list, a single step, or a dict that holds `matlabbatch`.

    `label` names the batch in errors.
    """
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
    """Refuse a batch with too many steps, values or levels of nesting.

    The batch is walked level by level, and each level is counted before it is listed. So even a batch that
    holds itself takes little time and memory.
    """
    if len(steps) > MOST_STEPS:
        raise InputError(f"{label} has {len(steps):,} steps, above the limit of {MOST_STEPS:,}. Split it.")
    level = steps
    value_count = 0
    for _ in range(DEEPEST_BATCH):
        containers = [value for value in level if isinstance(value, dict | list | tuple)]
        value_count += sum(map(len, containers))
        if value_count > MOST_BATCH_VALUES:
            raise InputError(f"{label} has more than the limit of {MOST_BATCH_VALUES:,} values. Split it.")
        level = []
        for container in containers:
            level.extend(container.values() if isinstance(container, dict) else container)
    if level:
        raise InputError(f"{label} is nested deeper than the limit of {DEEPEST_BATCH}. Does it hold itself?")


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


def _batch_from_variables(variables: dict[str, Any], label: str) -> Batch:
    """Return the batch among the MATLAB variables of a .m or .mat file."""
    if "matlabbatch" not in variables:
        contents = f" It has {quoted(variables)}." if variables else ""
        raise InputError(f"{label} has no variable matlabbatch.{contents} Save it from SPM's batch editor.")
    content = _MatlabConverter(label).convert(variables["matlabbatch"], ["matlabbatch"])
    return as_steps(content, label)


class _Selection(NamedTuple):
    """One link of a MATLAB `substruct`: the kind "." with a field's name, or "()" or "{}" with indices."""

    kind: str
    subscripts: Any

    def as_matlab(self) -> str:
        """Write the selection as in MATLAB: ".files", "(1)" or "{1,2}"."""
        if self.kind == ".":
            return f".{self.subscripts}"
        opening, closing = self.kind[0], self.kind[1]
        return f"{opening}{','.join(map(str, self.subscripts))}{closing}"


class _MatlabConverter:
    """A converter of MATLAB's values into plain dicts, lists, text and numbers.

    A short script can make a huge tree by nesting a value in itself again and again. So the converter counts
    the values, and stops at the limit.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._value_count = 0

    def convert(self, value: Any, path: list[str]) -> Any:
        """Convert a value and all that it holds. `path` leads to it, as ["matlabbatch", "{1}", ".spm"]."""
        self._count(value, path)
        if isinstance(value, str):
            return value
        if isinstance(value, dict):
            if "src_exbranch" in value:
                return self._convert_dependency(value, path)
            return {name: self.convert(field, [*path, f".{name}"]) for name, field in value.items()}
        if is_cell(value):
            cells = enumerate(elements(value), 1)
            return [self.convert(content, [*path, f"{{{number}}}"]) for number, content in cells]
        if isinstance(value, Structs):
            structs = [self.convert(struct, [*path, f"({number})"]) for number, struct in enumerate(value, 1)]
            return structs[0] if len(structs) == 1 else structs
        if not is_numeric(value) or value.ndim > 2:
            raise self._error(path, "holds a kind of value that only MATLAB can read. Save the batch as .m")
        return _plain_numbers(value, keep_column=path[-1] in _CONTRAST_FIELDS)

    def _count(self, value: Any, path: list[str]) -> None:
        """Count a value and its elements, and refuse a batch that has grown too large or too deep."""
        self._value_count += 1
        if isinstance(value, np.ndarray):
            self._value_count += value.size
        if self._value_count > MOST_BATCH_VALUES or len(path) > DEEPEST_BATCH:
            raise self._error(path, "is larger or more deeply nested than any batch")

    def _convert_dependency(self, fields: dict[str, Any], path: list[str]) -> dict[str, Any]:
        """Convert a `cfg_dep` into the number of the step that it depends on, and the name of the output."""
        try:
            way_to_step = self._selections(fields["src_exbranch"], path)
            way_to_output = self._selections(fields["src_output"], path)
            # The first cell index on the way to the step is the N of matlabbatch{N}.
            step = next(int(link.subscripts[0]) for link in way_to_step if link.kind == "{}")
            output = "".join(link.as_matlab() for link in way_to_output)
        except (IndexError, KeyError, OverflowError, StopIteration, TypeError, ValueError):
            raise self._error(path, "is a dependency that names no step and output. Set it again") from None
        return {"step": step, "output": output.removeprefix(".").removesuffix("(:)")}

    def _selections(self, substruct: Any, path: list[str]) -> list[_Selection]:
        """Convert a MATLAB `substruct` into its chain of selections."""
        return [_Selection(link["type"], self.convert(link["subs"], path)) for link in elements(substruct)]

    def _error(self, path: list[str], fault: str) -> InputError:
        return InputError(f"In {self._label}, {''.join(path)} {fault}.")


def _plain_numbers(matrix: np.ndarray, *, keep_column: bool) -> Any:
    """Convert a matrix into a list of rows, a vector into a flat list, and a 1 x 1 matrix into its number.

    With `keep_column`, a column stays a list of rows.
    """
    rows = []
    for row in matrix.tolist():
        rows.append(list(map(_int_if_whole, row)))
    has_several_rows = matrix.size > 1 and matrix.shape[0] > 1
    if has_several_rows and (matrix.shape[1] > 1 or keep_column):
        return rows
    flat = [number for row in rows for number in row]
    return flat[0] if len(flat) == 1 else flat


def _int_if_whole(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < _LARGEST_INTEGER else number
