"""The few MATLAB functions that a batch may call, and MATLAB's rules for joining values.

Each function only builds a value, and raises ValueError on misuse.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from rodentspm.support.mat_values import Structs, cell, elements, empty, is_cell, is_numeric

_MOST_ELEMENTS = 1_000_000  # in one value: 8 MB of numbers, so that a slip such as 1:1e12 takes no memory


def size_of(value: Any) -> int:
    """Count a value's elements, as MATLAB's `numel` does. A struct is one, and text has one to a letter."""
    if isinstance(value, np.ndarray):
        return value.size
    return 1 if isinstance(value, dict) else len(value)


def require_size(count: float) -> None:
    """Refuse a value of `count` elements before it is built, if no batch could need it."""
    if not count <= _MOST_ELEMENTS:  # a count of NaN is refused too
        raise ValueError("the value is too large for a batch.")


def scalar(value: float) -> np.ndarray:
    """Return a number as a 1 x 1 matrix."""
    return np.full((1, 1), value, float)


def whole_numbers(value: Any, least: int) -> np.ndarray:
    """Return a value's elements, column by column, as integers of `least` or more, for sizes or indices."""
    if is_numeric(value):
        valid = (value >= least) & (value <= _MOST_ELEMENTS) & (value == np.floor(value))
        if valid.all():
            return value.ravel(order="F").astype(int)
    raise ValueError(f"whole numbers from {least} to {_MOST_ELEMENTS} are needed here.")


def is_matrix_algebra(operator: str, left: np.ndarray, right: np.ndarray) -> bool:
    """Tell whether MATLAB would take `left operator right` as matrix algebra, and not element by element."""
    if operator == "*":
        return left.size != 1 and right.size != 1
    if operator == "/":
        return right.size != 1
    if operator == "^":
        return left.size != 1 or right.size != 1
    return False


def concatenate(values: list[Any], axis: int) -> Any:
    """Join values as MATLAB's [a, b] does for axis 1, and as [a; b] does for axis 0.

    Empty values are passed over. Lines of text, one below another, become a cell array.
    """
    filled = [value for value in values if size_of(value)]
    has_cells = any(map(is_cell, values))
    if len(filled) < 2 and not has_cells:
        if filled:
            return filled[0]
        return values[0] if values else empty()
    require_size(sum(map(size_of, filled)))
    if has_cells:
        return _join_arrays(_as_cells(filled), axis)
    if all(isinstance(value, str) for value in filled):
        return "".join(filled) if axis == 1 else cell(filled)
    if all(isinstance(value, dict | Structs) for value in filled):
        return _join_structs(filled)
    if all(map(is_numeric, filled)):
        return _join_arrays(filled, axis)
    raise ValueError("numbers, text and structs cannot be joined with one another.")


def _as_cells(values: list[Any]) -> list[np.ndarray]:
    """Put each value that is no cell array into a cell. No values give one empty cell array."""
    if not values:
        return [cell([], (0, 0))]
    cells = []
    for value in values:
        cells.append(value if is_cell(value) else cell([value]))
    return cells


def _join_structs(values: list[Any]) -> Structs:
    """Join structs and struct arrays into one struct array."""
    structs = Structs()
    for value in values:
        structs.extend(elements(value))
    return structs


def _join_arrays(arrays: list[np.ndarray], axis: int) -> np.ndarray:
    """Join matrices, or cell arrays, whose lengths must agree on the other axis."""
    other_axis = 1 - axis
    if len({array.shape[other_axis] for array in arrays}) > 1:
        raise ValueError("the rows differ in length." if axis == 0 else "the parts differ in height.")
    return np.concatenate(arrays, axis)


def _shape(sizes: tuple[Any, ...]) -> tuple[int, int]:
    """Read rows and columns from the arguments of `zeros` and its like: (), (n), (m, n) or ([m n])."""
    lengths: list[int] = []
    for size in sizes:
        lengths += whole_numbers(size, least=0).tolist()
    if not lengths:
        return 1, 1
    if len(lengths) > 2:
        raise ValueError("only rows and columns are supported.")
    rows, columns = lengths[0], lengths[-1]
    require_size(rows * columns)
    return rows, columns


def _lines_of_text(*values: Any) -> list[str]:
    """List the lines in values that are text, or cell arrays of text."""
    lines = [line for value in values for line in elements(value)]
    if not all(isinstance(line, str) for line in lines):
        raise ValueError("it takes text, or cell arrays of text.")
    return lines


def _named_values(arguments: tuple[Any, ...]) -> list[tuple[str, Any]]:
    """Pair up the arguments name, value, name, value and so on."""
    names = arguments[::2]
    values = arguments[1::2]
    if len(names) != len(values) or not all(isinstance(name, str) for name in names):
        raise ValueError("it takes pairs of a name and a value.")
    return list(zip(names, values, strict=True))


def _common_length(lists: list[list[Any]]) -> int:
    """Return the length that the lists share. A list of one item fits any length, since it is repeated."""
    lengths = set(map(len, lists)) - {1}
    if len(lengths) > 1:
        raise ValueError("its cell arrays differ in length.")
    return lengths.pop() if lengths else 1


def _item_or_only(items: list[Any], index: int) -> Any:
    """Return the item at `index`, or the only item of a list of one."""
    return items[0] if len(items) == 1 else items[index]


def _filled_with(fill: float) -> Callable[..., np.ndarray]:
    """Make a function such as `zeros`, which fills a matrix of the given size with one number."""
    return lambda *sizes: np.full(_shape(sizes), fill, float)


# Each function below stands for MATLAB's function of the same name.


def _cell(*sizes: Any) -> np.ndarray:
    """Make a cell array of empty matrices."""
    rows, columns = _shape(sizes)
    return cell([empty()] * (rows * columns), (rows, columns))


def _cellstr(value: Any) -> np.ndarray:
    """Make a cell array of the lines of a text, without their trailing spaces."""
    return cell(line.rstrip() for line in _lines_of_text(value))


def _char(*values: Any) -> Any:
    """Return one line as text, and several lines as a cell array, which stands for a character matrix."""
    lines = _lines_of_text(*values)
    return cell(lines) if len(lines) > 1 else "".join(lines)


def _fullfile(*arguments: Any) -> Any:
    """Join folders and a name into a path. If an argument is a cell array, give a path for each cell."""
    components = [_lines_of_text(argument) or [""] for argument in arguments]
    count = _common_length(components)
    characters = 0
    for lines in components:
        repeats = count // len(lines)
        characters += repeats * sum(map(len, lines))
    require_size(characters)
    paths = []
    for index in range(count):
        names = [_item_or_only(lines, index) for lines in components]
        path = "/".join(filter(None, names))
        # Doubled separators are merged, but for the two that start a network path.
        paths.append(re.sub(r"(?<=.)[/\\]/+", "/", path))
    return cell(paths) if any(map(is_cell, arguments)) else paths[0]


def _struct(*arguments: Any) -> Any:
    """Make a struct from names and values. Values that are cell arrays make a struct for each cell."""
    if len(arguments) == 1 and not size_of(arguments[0]):
        return Structs()
    fields = {}
    for name, value in _named_values(arguments):
        fields[name] = elements(value) if is_cell(value) else [value]
    count = _common_length(list(fields.values()))
    require_size(count * len(fields))
    structs = []
    for index in range(count):
        structs.append({name: _item_or_only(values, index) for name, values in fields.items()})
    return structs[0] if count == 1 else Structs(structs, fields)


def _substruct(*arguments: Any) -> Structs:
    """Describe a chain of selections, given as pairs such as '.', 'files' or '{}', {2}."""
    return Structs({"type": kind, "subs": subscripts} for kind, subscripts in _named_values(arguments))


def _cfg_dep(*arguments: Any) -> dict[str, Any]:
    """Make a dependency on an earlier step's output. SPM8 makes an empty one, and then sets its fields."""
    if len(arguments) not in (0, 3):
        raise ValueError("it takes a label, a source and an output, or nothing.")
    label, source, output = arguments or ("", Structs(), Structs())
    return {"sname": label, "src_exbranch": source, "src_output": output}


def _double(value: Any) -> np.ndarray:
    """Return numbers as they are, since all are doubles already, and refuse any other value."""
    if not is_numeric(value):
        raise ValueError("it takes numbers.")
    return value


def _logical(value: Any) -> np.ndarray:
    """Return 1 where a number is not 0, and 0 elsewhere."""
    return (_double(value) != 0).astype(float)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "fullfile": _fullfile,
    "filesep": lambda: "/",
    "cellstr": _cellstr,
    "char": _char,
    "cell": _cell,
    "struct": _struct,
    "substruct": _substruct,
    "cfg_dep": _cfg_dep,
    "eye": lambda *sizes: np.eye(*_shape(sizes)),
    "double": _double,
    "logical": _logical,
    "pi": lambda: scalar(np.pi),
    # Called with no size, each of these is a single number.
    "zeros": _filled_with(0),
    "ones": _filled_with(1),
    "false": _filled_with(0),
    "true": _filled_with(1),
    "Inf": _filled_with(np.inf),
    "inf": _filled_with(np.inf),
    "NaN": _filled_with(np.nan),
    "nan": _filled_with(np.nan),
}
