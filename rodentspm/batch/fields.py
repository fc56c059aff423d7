"""The types of a batch's fields: paths, text, menus and numbers. They are listed at the end of this file.

Each type takes the forms that MATLAB, JSON and Python give its values. A validator's message follows the
field's path in the error, so "It" is the field.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, product
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from rodentspm.batch.context import UNKNOWN, Context, all_known
from rodentspm.batch.forms import is_dependency

BLANK = "<UNDEFINED>"  # what SPM's batch editor saves for a field that was never filled in

_LONGEST_SHOWN = 60  # characters of a wrong value in a message, so that the fault stays on about one line
_WHOLE_NUMBER_LIMIT = 2**31  # whole numbers lie below this, so that they fit any platform's integers
_ANY_LENGTH = -1  # in the shape of an array of numbers

Item = TypeVar("Item")


@dataclass(frozen=True)
class Holds:
    """What a field holds, in the manual's words."""

    words: str


def listed(value: Any) -> list[Any]:
    """Return a sequence or an array as a list, and a single value as a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _short_repr(value: Any) -> str:
    """Show a value in a message, cut short if it is long."""
    text = repr(value)
    if len(text) < _LONGEST_SHOWN:
        return text
    return text[: _LONGEST_SHOWN - len("...")] + "..."


def _context_of(info: ValidationInfo) -> Context:
    """Return the run's context, which the runner hands to pydantic."""
    assert isinstance(info.context, Context)
    return info.context


def _resolve_dependency(dependency: Any, context: Context) -> list[str]:
    """Return the output of an earlier step that a dependency names."""
    step = dependency["step"]
    output = dependency["output"]
    if type(step) is not int or not isinstance(output, str):  # a bool is no step's number
        raise ValueError(
            f"A dependency has a step's number and an output's name, not {_short_repr(dependency)}."
        )
    return context.output(step, output)


def _paths(least: int, most: int | None = None, *, must_exist: bool = True) -> PlainValidator:
    """Make the validator of a field with `least` to `most` paths.

    The field's value is a list of paths or, where `most` is 1, one path or None.
    """

    def validate(value: Any, info: ValidationInfo) -> Any:
        paths = _locate_paths(value, _context_of(info), must_exist=must_exist)
        if all_known(paths):
            _require_path_count(len(paths), least, most)
        if most != 1:
            return paths
        return paths[0] if paths else None

    return PlainValidator(validate)


def _locate_paths(value: Any, context: Context, *, must_exist: bool) -> list[str]:
    """Flatten nested paths and dependencies into a list of absolute paths. Empty text is passed over."""
    paths = []
    for item in listed(value):
        if is_dependency(item):
            paths += _paths_in_output(_resolve_dependency(item, context))
        elif isinstance(item, list | tuple):
            paths += _locate_paths(item, context, must_exist=must_exist)
        elif not isinstance(item, str | os.PathLike) or "\0" in os.fspath(item):
            raise ValueError(
                f'It takes paths, or a dependency such as {{"step": 1, "output": "files"}}, not '
                f"{_short_repr(item)}."
            )
        elif item == BLANK:
            raise ValueError("It was left blank. Fill it in.")
        elif os.fspath(item).strip():
            path = context.locate(os.fspath(item))
            if must_exist:
                context.require_input(path)
            paths.append(path)
    return paths


def _paths_in_output(output: list[str]) -> list[str]:
    """Return the paths that an earlier step gave, and refuse an output that holds numbers."""
    if output and _rows_of_numbers(output) is not None:
        raise ValueError("It takes files, but the output that it depends on holds numbers.")
    return output


def _require_path_count(count: int, least: int, most: int | None) -> None:
    """Refuse too few or too many paths."""
    if count >= least and (most is None or count <= most):
        return
    if most is None:
        allowed = f"at least {least}"
    elif least == 0:
        allowed = f"at most {most}"
    else:
        allowed = str(most)
    noun = "paths" if (most or least) > 1 else "path"
    raise ValueError(f"It takes {allowed} {noun}, and has {count}.")


def numbers(
    shape: tuple[int, ...] = (_ANY_LENGTH,),
    *,
    least: float = -np.inf,
    above: float = -np.inf,
    whole: bool = False,
    also: Callable[[np.ndarray], np.ndarray] | None = None,
) -> PlainValidator:
    """Make the validator of a field of finite numbers.

    Parameters
    ----------
    shape
        () for a single number, or else the shape of the array, in which -1 is any length.
    least, above
        The lower bound, which a number may equal (`least`) or must exceed (`above`).
    whole
        Take only whole numbers. They become integers, unless `also` is given.
    also
        A test for further values to let through, such as `np.isnan`.
    """

    def validate(value: Any, info: ValidationInfo) -> Any:
        items = listed(value)
        if len(items) == 1 and is_dependency(items[0]):
            value = _numbers_in_output(_resolve_dependency(items[0], _context_of(info)), shape)
        array = _array_of_shape(value, shape)

        valid = np.isfinite(array) & (array >= least) & (array > above)
        if whole:
            valid &= (array == np.floor(array)) & (np.abs(array) < _WHOLE_NUMBER_LIMIT)
        if also is not None:
            valid |= also(array)
        if not valid.all():
            raise ValueError(
                f"It takes {_describe_bounds(least, above, whole)}, not {_first_invalid(array, valid)}."
            )

        if whole and also is None:
            array = array.astype(int)
        return array if shape else array.item()

    return PlainValidator(validate)


def matrix_as_output(matrix: np.ndarray) -> list[str]:
    """Write a matrix as a step's output, with one text for each row, and with all its digits."""
    return [" ".join(map(repr, row)) for row in matrix.tolist()]


def _numbers_in_output(output: list[str], shape: tuple[int, ...]) -> list[Any]:
    """Read the numbers or the matrix that an earlier step gave as text, for a field of this `shape`.

    While they are not known, ones stand in for numbers, and the identity for a matrix.
    """
    if not all_known(output):
        lengths = [1 if length == _ANY_LENGTH else length for length in shape]
        return listed(np.eye(lengths[0], lengths[1]) if len(shape) == 2 else np.ones(lengths))
    rows = _rows_of_numbers(output)
    if rows is None:
        raise ValueError("It takes numbers, but the output that it depends on holds files.")
    return [row[0] if len(row) == 1 else row for row in rows]


def _rows_of_numbers(output: list[str]) -> list[list[float]] | None:
    """Read each text of an output as a row of numbers. Return None if the output holds anything else."""
    try:
        return [[float(word) for word in text.split(" ")] for text in output]
    except ValueError:
        return None


def _array_of_shape(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Read numbers into an array of this shape, or of one element for the shape ().

    A row or a column will do for a vector, and a vector will do for a matrix of one row.
    """
    array = _float_array(value)
    if len(shape) == 2:
        array = np.atleast_2d(array)
    elif array.size == max(array.shape):
        array = array.ravel()
    lengths = shape or (1,)
    fits = array.ndim == len(lengths) and all(
        length in (_ANY_LENGTH, actual) for length, actual in zip(lengths, array.shape, strict=True)
    )
    if array.size == 1 and not fits:
        raise ValueError(f"It takes {_describe_shape(shape)}, and has only one: {array.item():g}.")
    if not array.size or not fits:
        raise ValueError(f"It takes {_describe_shape(shape)}, not {_short_repr(value)}.")
    return array


def _float_array(value: Any) -> np.ndarray:
    """Read a number, a list of numbers or a list of rows into an array of floats."""
    try:
        array = np.array(_nested_floats(listed(value)))
    except (OverflowError, RecursionError, TypeError, ValueError):
        raise ValueError(f"It takes numbers, in rows of equal length, not {_short_repr(value)}.") from None
    if array.ndim > 2:
        raise ValueError("It takes rows of numbers, nested no deeper.")
    return array


def _nested_floats(value: Any) -> Any:
    """Turn the items of nested lists into floats. The only text taken is Inf and NaN, which JSON lacks."""
    if isinstance(value, list | tuple):
        return [_nested_floats(item) for item in value]
    if isinstance(value, str) and value.lower().lstrip("+-") not in ("inf", "nan"):
        raise TypeError
    return float(value)


def _describe_shape(shape: tuple[int, ...]) -> str:
    """Word a shape, as in "1 number", "a row of numbers" or "4 x 4 numbers"."""
    if not shape:
        return "1 number"
    if shape == (_ANY_LENGTH,):
        return "a row of numbers"
    lengths = ["any" if length == _ANY_LENGTH else str(length) for length in shape]
    return f"{' x '.join(lengths)} numbers"


def _describe_bounds(least: float, above: float, whole: bool) -> str:
    """Word the allowed numbers, as in "whole numbers of 1 or more"."""
    words = "whole numbers" if whole else "finite numbers"
    if least > -np.inf:
        words += f" of {least:g} or more"
    if above > -np.inf:
        words += f" above {above:g}"
    return words


def _first_invalid(array: np.ndarray, valid: np.ndarray) -> str:
    """Word the first number that is not `valid`, with its place if there are several, as in "0 (value 2)"."""
    index = np.flatnonzero(~valid)[0]
    place = f" (value {index + 1})" if array.size > 1 else ""
    return f"{array.flat[index]:g}{place}"


class Menu:
    """A field with a few allowed values. `meanings` has each value, with its meaning or else empty text."""

    def __init__(self, meanings: dict[Any, str]) -> None:
        self.meanings = meanings

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return PlainValidator(self._validate).__get_pydantic_core_schema__(source, handler)

    @property
    def words(self) -> str:
        """The allowed values with their meanings, for a message or the manual."""
        entries = []
        for allowed, meaning in self.meanings.items():
            entry = repr(list(allowed) if isinstance(allowed, tuple) else allowed)
            entries.append(f"{entry} ({meaning})" if meaning else entry)
        return ", ".join(entries)

    def _validate(self, value: Any) -> Any:
        """Return the allowed value that equals `value`, so that 1.0 and [1] both give 1."""
        is_infinity = isinstance(value, str) and value.lower() == "inf"  # JSON has it only as text
        given = [np.inf] if is_infinity else listed(value)
        for allowed in self.meanings:
            if given == listed(allowed):
                return allowed
        raise ValueError(f"It takes one of {self.words}, not {_short_repr(value)}.")


def switches(*names: str) -> Menu:
    """Make the menu of a row that has a 0 or a 1 for each of `names`."""
    meanings = {}
    for row in product((0, 1), repeat=len(names)):
        switched_on = compress(names, row)
        meanings[row] = " and ".join(switched_on) or "none"
    return Menu(meanings)


def _read_text(value: Any, info: ValidationInfo) -> str:
    """Read text, or the one name that a dependency stands for."""
    if is_dependency(value):
        names = _resolve_dependency(value, _context_of(info))
        if not all_known(names):
            return UNKNOWN
        if len(names) != 1:
            raise ValueError(f"It takes one text, but the output that it depends on has {len(names)}.")
        return names[0]
    if not isinstance(value, str) or "\0" in value:
        raise ValueError(f"It takes text, not {_short_repr(value)}.")
    return value


def _require_no_slash(text: str) -> str:
    if "/" in text or "\\" in text:
        raise ValueError(f"It is part of a file's name, so it cannot hold a slash, as {text!r} does.")
    return text


def _require_not_empty(value: Any) -> Any:
    if not len(value):
        raise ValueError("It must not be empty.")
    return value


def _read_constant(value: Any) -> bool:
    """Read an option that is chosen by being there, whether its value is 1, 0 or []."""
    if value not in (0, 1, []):
        raise ValueError(f"It takes 1, not {_short_repr(value)}.")
    return True


NotEmpty = AfterValidator(_require_not_empty)
# A list of structs or values. A single item may stand for a list of one.
Repeated = Annotated[list[Item], BeforeValidator(listed)]

# Paths. Each becomes absolute, and a dependency becomes the paths of the output that it names.
Files = Annotated[list[str], _paths(1), Holds("files")]
OptionalFiles = Annotated[list[str], _paths(0), Holds("files, or none")]
TwoFiles = Annotated[list[str], _paths(2, 2), Holds("two files")]
File = Annotated[str, _paths(1, 1), Holds("a file")]
OptionalFile = Annotated[str | None, _paths(0, 1), Holds("a file, or none")]
Folder = Annotated[str, _paths(1, 1), Holds("a folder")]
Folders = Annotated[list[str], _paths(1), Holds("folders")]
OutputFolder = Annotated[str, _paths(1, 1, must_exist=False), Holds("a folder")]
OptionalFolder = Annotated[str | None, _paths(0, 1, must_exist=False), Holds("a folder, or none")]

# Text and switches.
Text = Annotated[str, PlainValidator(_read_text), Holds("text")]
NamePart = Annotated[Text, AfterValidator(_require_no_slash)]  # a prefix or a stem of a file's name
Constant = Annotated[
    bool, PlainValidator(_read_constant), Holds("1")
]  # an option of a Choice with no settings
Flag = Annotated[int, Menu({0: "no", 1: "yes"})]

# Numbers. For another shape or other bounds, annotate the field with `numbers` and `Holds` likewise.
Number = Annotated[float, numbers(()), Holds("a number")]
Positive = Annotated[float, numbers((), above=0), Holds("a number above 0")]
NotNegative = Annotated[float, numbers((), least=0), Holds("a number, 0 or more")]
Count = Annotated[int, numbers((), least=1, whole=True), Holds("a whole number")]
Vector = Annotated[np.ndarray, numbers(), Holds("numbers")]
Counts = Annotated[np.ndarray, numbers(least=1, whole=True), Holds("whole numbers")]
Matrix = Annotated[np.ndarray, numbers((-1, -1)), Holds("a matrix")]
Levels = Annotated[np.ndarray, numbers((-1, -1), least=0, whole=True), Holds("a matrix of whole numbers")]
Point = Annotated[np.ndarray, numbers((3,)), Holds("x, y, z")]
Lengths = Annotated[np.ndarray, numbers((3,), least=0), Holds("three lengths")]
