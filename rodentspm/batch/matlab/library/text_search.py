"""Comparing and searching text."""

from collections.abc import Callable

import numpy as np

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse
from rodentspm.batch.matlab.library.calls import Call, function, named_options, split_flags
from rodentspm.batch.matlab.library.patterns import literal_pattern
from rodentspm.batch.matlab.values import (
    COLUMN,
    Cell,
    Container,
    Shape,
    Strings,
    Value,
    cell,
    is_char,
    is_text,
    is_true,
    rows_of,
    text_of,
    texts_of,
    whole_number_of,
)

_TESTS: dict[str, Callable[[str, str], bool]] = {
    "contains": str.__contains__,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
    "matches": str.__eq__,
}


def _as_one_text(value: Value) -> str | None:
    """Return all the text of a value that is compared whole, or None if it is no text."""
    if is_text(value):
        return text_of(value)
    return "\n".join(rows_of(value)) if is_char(value) else None


def _comparands(value: Value, other: Value) -> tuple[list[str | None], Shape]:
    """List the texts that strcmp sees in a value, with their shape."""
    if isinstance(value, Strings):
        return value.contents(), value.shape
    if isinstance(value, Cell):
        return [_as_one_text(item) for item in value.contents()], value.shape
    if is_char(value) and len(value) > 1 and isinstance(other, Container):
        return list(rows_of(value)), (len(value), 1)
    return [_as_one_text(value)], (1, 1)


@function("strcmp", "strcmpi", "strncmp", "strncmpi")
def _strcmp(first: Value, second: Value, count: Value | None = None, *, call: Call) -> Value:
    name = call.token.word
    if (count is None) == name.startswith("strn"):
        raise Misuse("strncmp takes a count of characters, and strcmp takes none.")
    length = None if count is None else whole_number_of(count)
    (left, left_shape), (right, right_shape) = _comparands(first, second), _comparands(second, first)
    if len(left) == 1:
        left, left_shape = left * len(right), right_shape
    elif len(right) == 1:
        right = right * len(left)
    if len(left) != len(right):
        raise Misuse("its arguments hold different numbers of texts.")
    spend(len(left) / 10)

    def agree(one: str | None, other: str | None) -> bool:
        if one is None or other is None:
            return False
        one, other = one[:length], other[:length]
        return one.lower() == other.lower() if name.endswith("i") else one == other

    return np.array(list(map(agree, left, right)), bool).reshape(left_shape, order="F")


@function(*_TESTS)
def _test_for(value: Value, wanted: Value, *arguments: Value, call: Call) -> Value:
    ignores_case = any(map(is_true, named_options(arguments, "ignorecase").values()))
    fold: Callable[[str], str] = str.lower if ignores_case else str
    test = _TESTS[call.token.word]
    parts = [fold(part) for part in texts_of(wanted)]
    texts = texts_of(value)
    spend(len(parts) * (len(texts) / 10 + sum(map(len, texts)) / 1000))
    found = np.array([any(test(fold(text), part) for part in parts) for text in texts], bool)
    return found.reshape(value.shape if isinstance(value, Container) else COLUMN, order="F")


def _places(text: str, part: str) -> np.ndarray:
    """List where a part starts in a text, counted from 1. The places may overlap."""
    places = []
    for match in literal_pattern([part]).finditer(text, overlapped=True):
        spend(0.1 + len(part) / 1000)
        places.append(match.start() + 1.0)
    return np.array(places).reshape(1, len(places)) if places else np.zeros((0, 0))


@function("strfind")
def _strfind(value: Value, part: Value) -> Value:
    wanted = text_of(part.contents()[0] if isinstance(part, Cell) and part.size == 1 else part)
    if isinstance(value, Container) and not is_text(value):
        return cell((_places(text, wanted) for text in texts_of(value)), value.shape)
    return _places(text_of(value), wanted)


@function("findstr")
def _findstr(first: Value, second: Value) -> Value:
    shorter, longer = sorted([text_of(first), text_of(second)], key=len)
    return _places(longer, shorter)


@function("strmatch")
def _strmatch(start: Value, among: Value, *arguments: Value) -> Value:
    test = str.__eq__ if split_flags(arguments, "exact")[1] else str.startswith
    wanted = texts_of(start)[0].rstrip(" ")
    return np.flatnonzero([test(text, wanted) for text in texts_of(among)])[:, None] + 1.0
