"""The few MATLAB functions that a batch may call.

Each only builds a value, and raises ValueError on misuse.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from rodentspm.support.mat_values import Structs, cell, elements, empty, is_cell, is_numeric

LARGEST = 1_000_000  # elements in one value


def size_of(value: Any) -> int:
    """The number of elements."""
    return value.size if isinstance(value, np.ndarray) else 1 if isinstance(value, dict) else len(value)


def require_size(count: float) -> None:
    """Refuse a value before it is built, if no batch could need it."""
    if not count <= LARGEST:
        raise ValueError("the value is too large for a batch.")


def number(value: float) -> np.ndarray:
    """A number as a 1 x 1 matrix."""
    return np.full((1, 1), value, float)


def whole_numbers(value: Any, least: int) -> np.ndarray:
    """The elements as integers, for use as sizes or indices."""
    if (
        not is_numeric(value)
        or not ((value >= least) & (value <= LARGEST) & (value == np.floor(value))).all()
    ):
        raise ValueError(f"whole numbers from {least} to {LARGEST} are needed here.")
    return value.ravel(order="F").astype(int)


def concatenate(values: list[Any], axis: int) -> Any:
    """MATLAB's [a, b] for axis 1, and [a; b] for axis 0."""
    filled = [value for value in values if size_of(value)]
    if len(filled) < 2 and not any(map(is_cell, values)):
        return (filled or values or [empty()])[0]
    require_size(sum(map(size_of, filled)))
    if any(map(is_cell, values)):
        filled = [value if is_cell(value) else cell([value]) for value in filled] or [cell([], (0, 0))]
    elif all(isinstance(value, str) for value in filled):
        return "".join(filled) if axis else cell(filled)
    elif all(isinstance(value, dict | Structs) for value in filled):
        return Structs(item for value in filled for item in elements(value))
    elif not all(map(is_numeric, filled)):
        raise ValueError("numbers, text and structs cannot be joined with one another.")
    if len({value.shape[1 - axis] for value in filled}) > 1:
        raise ValueError("the rows differ in length." if axis == 0 else "the parts differ in height.")
    return np.concatenate(filled, axis)


def _shape(sizes: tuple[Any, ...]) -> tuple[int, int]:
    counts = [int(count) for size in sizes for count in whole_numbers(size, 0)] or [1]
    if len(counts) > 2:
        raise ValueError("only rows and columns are supported.")
    require_size(counts[0] * counts[-1])
    return counts[0], counts[-1]


def _cell(*sizes: Any) -> np.ndarray:
    rows, columns = _shape(sizes)
    return cell([empty()] * (rows * columns), (rows, columns))


def _lines(*values: Any) -> list[str]:
    lines = [line for value in values for line in elements(value)]
    if not all(isinstance(line, str) for line in lines):
        raise ValueError("it takes text, or cell arrays of text.")
    return lines


def _char(*values: Any) -> Any:
    lines = _lines(*values)
    return cell(lines) if len(lines) > 1 else "".join(lines)


def _fullfile(*parts: Any) -> Any:
    lists = [_lines(part) or [""] for part in parts]
    count = max(map(len, lists), default=1)
    if any(len(lines) not in (1, count) for lines in lists):
        raise ValueError("its cell arrays differ in length.")
    require_size(sum(len(line) * count // len(lines) for lines in lists for line in lines))
    joined = ("/".join(filter(None, (lines[n % len(lines)] for lines in lists))) for n in range(count))
    paths = [re.sub(r"(?<=.)[/\\]/+", "/", path) for path in joined]
    return cell(paths) if any(map(is_cell, parts)) else paths[0]


def _pairs(arguments: tuple[Any, ...]) -> list[tuple[str, Any]]:
    if len(arguments) % 2 or not all(isinstance(name, str) for name in arguments[::2]):
        raise ValueError("it takes pairs of a name and a value.")
    return list(zip(arguments[::2], arguments[1::2], strict=True))


def _struct(*arguments: Any) -> Any:
    if len(arguments) == 1 and not size_of(arguments[0]):
        return Structs()
    fields = {name: elements(value) if is_cell(value) else [value] for name, value in _pairs(arguments)}
    counts = {len(values) for values in fields.values()} - {1} or {1}
    if len(counts) > 1:
        raise ValueError("its cell arrays differ in length.")
    require_size(max(counts) * len(fields))
    items = [{name: values[n % len(values)] for name, values in fields.items()} for n in range(max(counts))]
    return items[0] if len(items) == 1 else Structs(items, fields)


def _substruct(*arguments: Any) -> Structs:
    return Structs({"type": kind, "subs": subscripts} for kind, subscripts in _pairs(arguments))


def _cfg_dep(*arguments: Any) -> dict[str, Any]:
    if len(arguments) not in (0, 3):
        raise ValueError("it takes a label, a source and an output, or nothing.")
    label, source, output = arguments or ("", Structs(), Structs())
    return {"sname": label, "src_exbranch": source, "src_output": output}


def _numbers(value: Any) -> np.ndarray:
    if not is_numeric(value):
        raise ValueError("it takes numbers.")
    return value


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "fullfile": _fullfile,
    "filesep": lambda: "/",
    "cellstr": lambda value: cell(line.rstrip() for line in _lines(value)),
    "char": _char,
    "cell": _cell,
    "struct": _struct,
    "substruct": _substruct,
    "cfg_dep": _cfg_dep,
    "eye": lambda *sizes: np.eye(*_shape(sizes)),
    "double": _numbers,
    "logical": lambda value: (_numbers(value) != 0).astype(float),
    "pi": lambda: number(np.pi),
}
_FILLS = {
    "zeros": 0,
    "ones": 1,
    "false": 0,
    "true": 1,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
}
FUNCTIONS |= {
    name: lambda *sizes, fill=fill: np.full(_shape(sizes), fill, float) for name, fill in _FILLS.items()
}
