"""Turning MATLAB's values into the plain dicts, lists, text and numbers of a batch."""

from typing import Any, NamedTuple

import numpy as np

from rodentspm.batch.forms import BATCH_VARIABLES, Batch, as_steps
from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.values import Cell, Strings, Struct, Value, class_of, is_char, numbers_of, rows_of
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.limits import DEEPEST_BATCH, MOST_BATCH_VALUES

# A whole number below this becomes an int. A double holds every digit of a number up to about here.
_LARGEST_INTEGER = 1e15
# The fields of a contrast's weights, which are the only ones where a column means other than a row.
_CONTRAST_FIELDS = (".weights", ".convec")


def batch_among(variables: dict[str, Value], label: str) -> Batch:
    """Return the batch among the variables of a .m or .mat file. `label` names the file in errors."""
    for name in BATCH_VARIABLES:
        if name in variables:
            return batch_of(variables[name], label, name)
    contents = f" It has {quoted(variables)}." if variables else ""
    raise InputError(f"{label} has no variable matlabbatch.{contents} Save it from SPM's batch editor.")


def batch_of(value: Value, label: str, name: str = BATCH_VARIABLES[0]) -> Batch:
    """Return the steps in the value of the variable `name`."""
    return as_steps(_Converter(label).convert(value, [name]), label)


def plain_value(value: Value, name: str) -> Any:
    """Convert any value. `name` stands for it in errors."""
    return _Converter("the script").convert(value, [name])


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


class _Converter:
    """A converter of one value and all that it holds.

    A short script can make a huge tree by nesting a value in itself again and again. So the converter counts
    the values, and stops at the limit.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._value_count = 0

    def convert(self, value: Value, path: list[str]) -> Any:
        """Convert a value. `path` leads to it, as ["matlabbatch", "{1}", ".spm"]."""
        self._count(value, path)
        if isinstance(value, Cell):
            cells = enumerate(value.contents(), 1)
            return [self.convert(content, [*path, f"{{{number}}}"]) for number, content in cells]
        if isinstance(value, Struct):
            return self._convert_structs(value, path)
        if isinstance(value, Strings):
            return value.contents()[0] if value.size == 1 else value.contents()
        if not isinstance(value, np.ndarray) or value.ndim > 2:
            kind = (
                "an array of more than two dimensions"
                if isinstance(value, np.ndarray)
                else f"a {class_of(value)}"
            )
            raise self._error(path, f"holds {kind}, or a kind of value that only MATLAB can read")
        if is_char(value):
            lines = rows_of(value)
            return [line.rstrip() for line in lines] if len(lines) > 1 else "".join(lines)
        return _plain_numbers(numbers_of(value), keep_column=path[-1] in _CONTRAST_FIELDS)

    def _convert_structs(self, value: Struct, path: list[str]) -> Any:
        converted = []
        for number, item in enumerate(value.contents(), 1):
            place = path if value.size == 1 else [*path, f"({number})"]
            if "src_exbranch" in item:
                converted.append(self._convert_dependency(item, place))
            else:
                converted.append(
                    {name: self.convert(field, [*place, f".{name}"]) for name, field in item.items()}
                )
        return converted[0] if value.size == 1 else converted

    def _count(self, value: Value, path: list[str]) -> None:
        """Count a value and its elements, and refuse a batch that has grown too large or too deep."""
        count = 1 + (len(value) if is_char(value) else value.size)
        spend(count / 10)
        self._value_count += count
        if self._value_count > MOST_BATCH_VALUES or len(path) > DEEPEST_BATCH:
            raise self._error(path, "is larger or more deeply nested than any batch")

    def _convert_dependency(self, fields: dict[str, Value], path: list[str]) -> dict[str, Any]:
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

    def _selections(self, substruct: Value, path: list[str]) -> list[_Selection]:
        """Convert a MATLAB `substruct` into its chain of selections."""
        links = self.convert(substruct, path)
        return [
            _Selection(link["type"], link["subs"]) for link in (links if isinstance(links, list) else [links])
        ]

    def _error(self, path: list[str], fault: str) -> InputError:
        return InputError(f"In {self._label}, {''.join(path)} {fault}.")


def _plain_numbers(matrix: np.ndarray, *, keep_column: bool) -> Any:
    """Convert a matrix into a list of rows, a vector into a flat list, and a 1 x 1 matrix into its number.

    With `keep_column`, a column stays a list of rows.
    """
    rows = []
    for row in matrix.tolist() if matrix.size else []:
        rows.append(list(map(_int_if_whole, row)))
    has_several_rows = matrix.size > 1 and matrix.shape[0] > 1
    if has_several_rows and (matrix.shape[1] > 1 or keep_column):
        return rows
    flat = [number for row in rows for number in row]
    return flat[0] if len(flat) == 1 else flat


def _int_if_whole(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < _LARGEST_INTEGER else number
