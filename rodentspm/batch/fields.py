"""The kinds of value that a batch's fields hold.

Each takes the forms that MATLAB, JSON and Python give it.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress, product
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo

from rodentspm.batch.context import Context, all_known

BLANK = "<UNDEFINED>"

Item = TypeVar("Item")


@dataclass(frozen=True)
class Holds:
    """What a field holds, in the manual's words."""

    words: str


def listed(value: Any) -> list[Any]:
    """A list as it is, and one value as a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else text[:57] + "..."


def _is_dependency(value: Any) -> bool:
    return isinstance(value, dict) and set(value) == {"step", "output"}


def _resolve(dependency: Any, context: Context) -> list[str]:
    step, output = dependency["step"], dependency["output"]
    if type(step) is not int or not isinstance(output, str):
        raise ValueError(f"A dependency has a step's number and an output's name, not {_shown(dependency)}.")
    return context.output(step, output)


def _number_in(output: str) -> float:
    try:
        return float(output) if all_known([output]) else 1.0
    except ValueError:
        raise ValueError("It takes numbers, but the output that it depends on holds files.") from None


def _paths(value: Any, context: Context, *, must_exist: bool) -> list[str]:
    paths = []
    for item in listed(value):
        if _is_dependency(item):
            paths += _resolve(item, context)
        elif isinstance(item, list | tuple):
            paths += _paths(item, context, must_exist=must_exist)
        elif not isinstance(item, str | os.PathLike) or "\0" in os.fspath(item):
            raise ValueError(
                f'It takes paths, or a dependency such as {{"step": 1, "output": "files"}}, not '
                f"{_shown(item)}."
            )
        elif item == BLANK:
            raise ValueError("It was left blank. Fill it in.")
        elif os.fspath(item).strip():
            paths.append(context.locate(os.fspath(item)))
            if must_exist:
                context.require_input(paths[-1])
    return paths


def _files(least: int, most: int | None = None, *, must_exist: bool = True) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        assert isinstance(info.context, Context)
        paths = _paths(value, info.context, must_exist=must_exist)
        if all_known(paths) and not least <= len(paths) <= (most or len(paths)):
            wanted = f"{'at most ' * (least == 0)}{most}" if most else f"at least {least}"
            raise ValueError(f"It takes {wanted} path{'s' * ((most or least) > 1)}, and has {len(paths)}.")
        return paths if most != 1 else paths[0] if paths else None

    return PlainValidator(validate)


def _array(value: Any) -> np.ndarray:
    def numbers(item: Any) -> Any:
        if isinstance(item, str) and item.lower().lstrip("+-") not in ("inf", "nan"):  # JSON has neither
            raise TypeError
        return [numbers(part) for part in item] if isinstance(item, list | tuple) else float(item)

    try:
        array = np.array(numbers(listed(value)))
    except (OverflowError, RecursionError, TypeError, ValueError):
        raise ValueError(f"It takes numbers, in rows of equal length, not {_shown(value)}.") from None
    if array.ndim > 2:
        raise ValueError("It takes rows of numbers, nested no deeper.")
    return array


def numbers(
    shape: tuple[int, ...] = (-1,),
    *,
    least: float = -np.inf,
    above: float = -np.inf,
    whole: bool = False,
    also: Callable[[np.ndarray], np.ndarray] | None = None,
) -> PlainValidator:
    """Finite numbers, or those that `also` passes: one for the shape (), else an array. -1 is any length."""

    def validate(value: Any, info: ValidationInfo) -> Any:
        if _is_dependency(only := next(iter(listed(value)), None)) and len(listed(value)) == 1:
            assert isinstance(info.context, Context)
            value = [_number_in(text) for text in _resolve(only, info.context)]
        array = _array(value)
        if len(shape) == 2:
            array = np.atleast_2d(array)
        elif array.size == max(array.shape):
            array = array.ravel()
        wanted = shape or (1,)
        if (
            not array.size
            or array.ndim != len(wanted)
            or any(n not in (-1, m) for n, m in zip(wanted, array.shape, strict=True))
        ):
            count = " x ".join(
                str(n).replace("-1", "a row of" if len(wanted) == 1 else "any") for n in wanted
            )
            raise ValueError(f"It takes {count} number{'s' * bool(shape)}, not {_shown(value)}.")
        sound = np.isfinite(array) & (array >= least) & (array > above)
        sound &= (array == np.floor(array)) & (np.abs(array) < 2**31) if whole else True
        faulty = np.flatnonzero(~(sound | (also(array) if also else False)))
        if faulty.size:
            limit = f" of {least:g} or more" * (least > -np.inf) + f" above {above:g}" * (above > -np.inf)
            place = f" (value {faulty[0] + 1})" * (array.size > 1)
            kind = "whole" if whole else "finite"
            raise ValueError(f"It takes {kind} numbers{limit}, not {array.flat[faulty[0]]:g}{place}.")
        array = array.astype(int) if whole and not also else array
        return array if shape else array.item()

    return PlainValidator(validate)


class Menu:
    """A field with a few allowed values, given with what each means."""

    def __init__(self, meanings: dict[Any, str]) -> None:
        self.meanings = meanings

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return PlainValidator(self._validate).__get_pydantic_core_schema__(source, handler)

    @property
    def words(self) -> str:
        """The choices, for a message or the manual."""
        shown = {key: list(key) if isinstance(key, tuple) else key for key in self.meanings}
        return ", ".join(repr(shown[key]) + f" ({text})" * bool(text) for key, text in self.meanings.items())

    def _validate(self, value: Any) -> Any:
        given = listed(value)
        for key in self.meanings:
            if given == listed(key):
                return key
        raise ValueError(f"It takes one of {self.words}, not {_shown(value)}.")


def switches(*names: str) -> Menu:
    """A row with a 0 or a 1 for each of `names`."""
    return Menu(
        {row: " and ".join(compress(names, row)) or "none" for row in product((0, 1), repeat=len(names))}
    )


def _text(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError(f"It takes text, not {_shown(value)}.")
    return value


def _name_part(text: str) -> str:
    if "/" in text or "\\" in text:
        raise ValueError(f"It is part of a file's name, so it cannot hold a slash, as {text!r} does.")
    return text


def _not_empty(value: Any) -> Any:
    if not len(value):
        raise ValueError("It must not be empty.")
    return value


def _constant(value: Any) -> bool:
    if value not in (0, 1, []):
        raise ValueError(f"It takes 1, not {_shown(value)}.")
    return True


NotEmpty = AfterValidator(_not_empty)
Repeated = Annotated[list[Item], BeforeValidator(listed)]

Files = Annotated[list[str], _files(1), Holds("files")]
OptionalFiles = Annotated[list[str], _files(0), Holds("files, or none")]
TwoFiles = Annotated[list[str], _files(2, 2), Holds("two files")]
File = Annotated[str, _files(1, 1), Holds("a file")]
OptionalFile = Annotated[str | None, _files(0, 1), Holds("a file, or none")]
Folders = Annotated[list[str], _files(1), Holds("folders")]
OutputFolder = Annotated[str, _files(1, 1, must_exist=False), Holds("a folder")]
OptionalFolder = Annotated[str | None, _files(0, 1, must_exist=False), Holds("a folder, or none")]

Text = Annotated[str, PlainValidator(_text), Holds("text")]
NamePart = Annotated[Text, AfterValidator(_name_part)]
Constant = Annotated[bool, PlainValidator(_constant), Holds("1")]
Flag = Annotated[int, Menu({0: "no", 1: "yes"})]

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
