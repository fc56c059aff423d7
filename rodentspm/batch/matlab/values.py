"""The values of a script.

Numbers, logicals and characters are numpy arrays of two or more dimensions. Cell arrays, struct arrays and
string arrays are `Container`s. No value is ever changed in place, so that variables can share their values.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported

Value: TypeAlias = Any  # an array, a Container, a Handle, a Table or a Map: each has `shape` and `size`
Shape: TypeAlias = tuple[int, ...]

CHAR = np.dtype("<U1")
ROW = (1, -1)
COLUMN = (-1, 1)
_SURROGATES = range(0xD800, 0xE000)  # halves of characters, which no file or terminal can hold
_CLASS_OF_DTYPE = {"float64": "double", "float32": "single", "bool": "logical", CHAR.name: "char"}


class NumberLikeText(np.ndarray):
    """Text that a user has typed, such as 16w or 08, and may have meant as a number.

    MATLAB would calculate with its characters' codes. Here that is refused, with the `advice`.
    """

    advice = ""


@dataclass(frozen=True, eq=False)
class Container:
    """An array of Python objects.

    A bare array of objects would not do: numpy frees those by recursion, and crashes on one nested deeply.
    """

    items: np.ndarray

    @property
    def shape(self) -> Shape:
        return self.items.shape

    @property
    def size(self) -> int:
        return self.items.size

    def contents(self) -> list[Any]:
        """List the items, column by column."""
        spend(self.size / 10)  # whoever asks will loop over them
        return self.items.ravel(order="F").tolist()

    def holding(self, items: np.ndarray) -> Self:
        """Return a container of the same kind with other items."""
        return replace(self, items=items)


class Cell(Container):
    """A cell array, whose items are values."""


class Strings(Container):
    """An array of MATLAB's "strings", whose items are Python's."""


@dataclass(frozen=True, eq=False)
class Struct(Container):
    """A struct array, whose items are dicts. A field that an item lacks is []."""

    fields: tuple[str, ...] = ()
    class_name: str = "struct"

    def with_fields(self, names: Iterable[str]) -> "Struct":
        """Return the struct with any of these fields that it lacks."""
        return replace(self, fields=tuple(dict.fromkeys([*self.fields, *names])))


@dataclass(frozen=True, eq=False)
class Handle:
    """A function handle. `call` takes the arguments and the number of outputs wanted, and lists those."""

    name: str
    call: Callable[[list[Value], int], list[Value]]
    shape = (1, 1)
    size = 1


@dataclass(frozen=True, eq=False)
class Table:
    """A table as `readtable` gives it: a column of numbers, or a column of cells, for each name."""

    columns: dict[str, Value]

    @property
    def shape(self) -> Shape:
        return max((column.shape[0] for column in self.columns.values()), default=0), len(self.columns)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


@dataclass(frozen=True, eq=False)
class Map:
    """A containers.Map. As in MATLAB, it alone is changed in place, and all its copies change with it."""

    entries: dict[str | float, Value]

    @property
    def shape(self) -> Shape:
        return len(self.entries), 1

    @property
    def size(self) -> int:
        return len(self.entries)


# Making values.


def empty() -> np.ndarray:
    """Return []."""
    return np.zeros((0, 0))


def char(text: str) -> np.ndarray:
    """Return a row of characters. Empty text is 0 x 0, as '' is."""
    require_size(len(text))
    spend(len(text) / 200)
    letters = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), CHAR)
    return letters.reshape(min(len(text), 1), len(text))


def char_matrix(lines: Sequence[str]) -> np.ndarray:
    """Return lines as the rows of a character matrix, padded with spaces."""
    width = max(map(len, lines), default=0)
    require_size(width * len(lines))
    padded = char("".join(line.ljust(width) for line in lines))
    return padded.reshape(len(lines), width) if width or len(lines) > 1 else padded


def objects(items: Iterable[Any], shape: Shape = ROW) -> np.ndarray:
    """Return an array of Python objects, filled column by column."""
    flat = np.fromiter(items, object)
    require_size(flat.size, cells=True)
    spend(flat.size / 2)
    if not flat.size:
        shape = tuple(max(length, 0) for length in shape)
    return flat.reshape(trimmed(shape), order="F")


def cell(items: Iterable[Any], shape: Shape = ROW) -> Cell:
    """Return a cell array of values, or of anything that `as_value` takes."""
    return Cell(objects(map(as_value, items), shape))


def strings(texts: Iterable[str], shape: Shape = ROW) -> Strings:
    """Return a string array."""
    return Strings(objects(texts, shape))


def struct(fields: dict[str, Any], class_name: str = "struct") -> Struct:
    """Return a single struct."""
    return structs([fields], fields, class_name=class_name)


def structs(
    items: Iterable[dict[str, Any]], fields: Iterable[str], shape: Shape = ROW, class_name: str = "struct"
) -> Struct:
    """Return a struct array."""
    converted = ({name: as_value(value) for name, value in item.items()} for item in items)
    return Struct(objects(converted, shape), tuple(fields), class_name)


def as_value(result: Any) -> Value:
    """Turn Python's text, numbers and lists of numbers into values. A vector becomes a row."""
    if isinstance(result, Container | Handle | Table | Map):
        return result
    if isinstance(result, str):
        return char(result)
    if isinstance(result, int) and not isinstance(result, bool):
        return np.full((1, 1), float(result))
    array = np.asarray(result)
    return array if array.ndim == 2 else array.reshape(trimmed(np.atleast_2d(array).shape))


def trimmed(shape: Sequence[int]) -> Shape:
    """Drop the lengths of 1 that end a shape, beyond rows and columns."""
    lengths = list(shape)
    while len(lengths) > 2 and lengths[-1] == 1:
        lengths.pop()
    return tuple(lengths)


# Telling them apart.


def is_char(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == CHAR


def is_logical(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == bool


def is_numeric(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def is_text(value: Value) -> bool:
    """Tell whether a value is one piece of text: a row of characters, or a single string."""
    if isinstance(value, Strings):
        return value.size == 1
    return is_char(value) and (not value.size or value.shape == (1, value.size))


def is_vector(shape: Shape) -> bool:
    return len(shape) == 2 and 1 in shape


def class_of(value: Value) -> str:
    """Name a value's class, as MATLAB's `class` does."""
    if isinstance(value, np.ndarray):
        return _CLASS_OF_DTYPE.get(value.dtype.name, value.dtype.name)
    if isinstance(value, Struct):
        return value.class_name
    names = {
        Cell: "cell",
        Strings: "string",
        Handle: "function_handle",
        Table: "table",
        Map: "containers.Map",
    }
    return names[type(value)]


def described(value: Value) -> str:
    """Word a value's size and class for a message, as in "a 1 x 3 cell"."""
    return f"a {' x '.join(map(str, value.shape))} {class_of(value)}"


# Reading them.


def array_of(value: Value) -> np.ndarray:
    """Return the array behind a value, for operations that only move its elements."""
    if isinstance(value, Container):
        return value.items
    if not isinstance(value, np.ndarray):
        raise Unsupported(f"this is not supported for a {class_of(value)}.")
    return value


def like(value: Value, array: np.ndarray) -> Value:
    """Undo `array_of`: return an array of a value's elements as a value of the same class."""
    array = as_value(array)
    return value.holding(array) if isinstance(value, Container) else array


def numbers_of(value: Value) -> np.ndarray:
    """Return numbers, logicals or the codes of characters as doubles."""
    if not isinstance(value, np.ndarray):
        raise Misuse(f"numbers are needed here, and this is {described(value)}.")
    if isinstance(value, NumberLikeText):
        raise Unsupported(f"the text '{text_of(value)}' is used as a number. {value.advice}")
    return (value.view("<u4") if value.dtype == CHAR else value).astype(float, copy=False)


def plain(value: Value) -> Value:
    """Return a value as an ordinary one, for a use that suits text as well as numbers."""
    return np.asarray(value) if isinstance(value, NumberLikeText) else value


def flat_numbers(value: Value) -> np.ndarray:
    """Return a value's numbers as a vector, column by column."""
    return numbers_of(value).ravel(order="F")


def number_of(value: Value) -> float:
    """Return a single number."""
    if value.size != 1:
        raise Misuse(f"one number is needed here, and this is {described(value)}.")
    return float(numbers_of(value).item())


def whole_number_of(value: Value) -> int:
    """Return a single whole number."""
    number = number_of(value)
    if not number.is_integer():
        raise Misuse(f"a whole number is needed here, and this is {number:g}.")
    return int(number)


def cast(array: np.ndarray, dtype: Any) -> np.ndarray:
    """Convert an array to another class as MATLAB does: integers are rounded, and stop at their limits."""
    dtype = np.dtype(dtype)
    if array.dtype == dtype:
        return array
    numbers = numbers_of(array)
    if dtype == CHAR:
        codes = cast(numbers, np.uint16).astype("<u4")
        codes[(codes >= _SURROGATES.start) & (codes < _SURROGATES.stop)] = ord("\N{REPLACEMENT CHARACTER}")
        return codes.view(CHAR)
    if dtype.kind == "b" and np.isnan(numbers).any():
        raise Misuse("NaN is neither true nor false.")
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        numbers = np.clip(rounded(np.nan_to_num(numbers)), limits.min, limits.max)
    return numbers.astype(dtype)


def rounded(numbers: np.ndarray) -> np.ndarray:
    """Round halves away from 0, as MATLAB does."""
    return np.trunc(numbers + np.copysign(np.nextafter(0.5, 0), numbers))


def rows_of(letters: np.ndarray) -> list[str]:
    """List the rows of a character matrix, with any padding."""
    if letters.ndim > 2:
        raise Unsupported("text of more than two dimensions is not supported.")
    height, width = letters.shape
    spend(0.2 + height / 10 + letters.size / 200)
    text = letters.tobytes().decode("utf-32-le", "surrogatepass")
    return [text[row * width : (row + 1) * width] for row in range(height)]


def text_of(value: Value) -> str:
    """Return one piece of text. [] passes for ''."""
    if isinstance(value, Strings) and value.size == 1:
        return str(value.items.item())
    if is_text(value):
        return "".join(rows_of(value))
    if isinstance(value, np.ndarray) and not value.size:
        return ""
    advice = " For a cell's contents, use curly brackets." if isinstance(value, Cell) else ""
    raise Misuse(f"one piece of text is needed here, and this is {described(value)}.{advice}")


def texts_of(value: Value) -> list[str]:
    """List the text in a cell array, a string array, or the rows of a character matrix without padding."""
    if isinstance(value, Strings):
        texts = value.contents()
        spend(sum(map(len, texts)) / 200)
        return texts
    if isinstance(value, Cell):
        return [text_of(item) for item in value.contents()]
    if is_char(value) and len(value) > 1:
        return [row.rstrip(" ") for row in rows_of(value)]
    return [text_of(value)]


def map_texts(change: Callable[[str], str], value: Value) -> Value:
    """Change each text of a cell array, a string array or a character matrix, and keep the value's class."""
    if not isinstance(value, Container):
        return char_matrix(
            [change(row) for row in (rows_of(value) if is_char(value) else []) or [text_of(value)]]
        )
    changed = []
    letter_count = 0
    for text in texts_of(value):
        changed.append(change(text))
        letter_count += len(changed[-1])
        require_size(letter_count)
    return strings(changed, value.shape) if isinstance(value, Strings) else cell(changed, value.shape)


def is_true(value: Value) -> bool:
    """Tell whether `if` takes a value as true: it has elements, and none is 0."""
    return bool(value.size and cast(numbers_of(value), bool).all())


def single_struct(value: Value) -> dict[str, Value]:
    """Return all the fields of a single struct."""
    if not isinstance(value, Struct) or value.size != 1:
        raise Misuse(f"one struct is needed here, and this is {described(value)}.")
    item = value.items.item()
    return {name: item[name] if name in item else empty() for name in value.fields}


def elements_of(value: Value) -> list[Value]:
    """List each element of a value as a 1 x 1 value of the same class, column by column."""
    spend(value.size)
    flat = array_of(value).ravel(order="F")
    return [like(value, flat[index : index + 1]) for index in range(flat.size)]
