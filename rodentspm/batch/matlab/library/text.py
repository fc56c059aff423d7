"""Making, joining and splitting text."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import unescaped
from rodentspm.batch.matlab.joining import as_strings
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.library.patterns import literal_pattern
from rodentspm.batch.matlab.values import (
    CHAR,
    COLUMN,
    Cell,
    Container,
    Strings,
    Value,
    cast,
    cell,
    char_matrix,
    described,
    is_char,
    is_true,
    is_vector,
    map_texts,
    rows_of,
    strings,
    text_of,
    texts_of,
    whole_number_of,
)

WHITE_SPACE = " \t\n\v\f\r"
_CHANGES: dict[str, Callable[[str], str]] = {
    "upper": str.upper,
    "lower": str.lower,
    "strtrim": lambda text: text.strip(WHITE_SPACE),
    "strip": lambda text: text.strip(WHITE_SPACE),
    "deblank": lambda text: text.rstrip(WHITE_SPACE + "\0"),
}
_LETTER_TESTS: dict[str, Callable[[str], bool]] = {
    "alpha": str.isalpha,
    "digit": str.isdigit,
    "alphanum": str.isalnum,
    "upper": str.isupper,
    "lower": str.islower,
    "wspace": str.isspace,
}


def _lines(value: Value) -> list[str]:
    """List the lines that a value adds to a character matrix."""
    if isinstance(value, Cell):
        return [line for item in value.contents() for line in _lines(item)]
    if isinstance(value, Strings):
        return value.contents()
    if not isinstance(value, np.ndarray):
        raise Misuse(f"it takes text or numbers, and this is {described(value)}.")
    return rows_of(cast(value, CHAR)) or [""]


@function("char", "strvcat", "str2mat")
def _char(*values: Value, call: Call) -> Value:
    if len(values) == 1 and isinstance(values[0], np.ndarray):
        return cast(values[0], CHAR)
    lines = [line for value in values for line in _lines(value)]
    return char_matrix(list(filter(None, lines)) if call.token.word == "strvcat" else lines)


@function("cellstr")
def _cellstr(value: Value) -> Value:
    if isinstance(value, Strings):
        return cell(texts_of(value), value.shape)
    if isinstance(value, Cell):
        if not all(is_char(item) or isinstance(item, Strings) for item in value.contents()):
            raise Misuse("each cell must hold text.")
        return value
    if value.size and not is_char(value):
        raise Misuse(f"it takes text, and this is {described(value)}.")
    return cell((line.rstrip(WHITE_SPACE + "\0") for line in _lines(value)), COLUMN)


@function("string")
def _string(value: Value) -> Value:
    return as_strings(value)


@function("convertStringsToChars")
def _strings_to_chars(value: Value) -> Value:
    if not isinstance(value, Strings):
        return value
    return text_of(value) if value.size == 1 else cell(value.contents(), value.shape)


@function("blanks")
def _blanks(count: Value) -> Value:
    require_size(whole_number_of(count))
    return np.full((1, whole_number_of(count)), " ", CHAR)


@function("newline")
def _newline() -> Value:
    return "\n"


@function(*_CHANGES)
def _change(value: Value, *, call: Call) -> Value:
    if is_char(value) and len(value) > 1 and call.token.word == "strtrim":
        # Only whole columns of white space go, so that the rows stay in line.
        filled = np.flatnonzero(~np.isin(value, list(WHITE_SPACE)).all(axis=0))
        return value[:, filled[0] : filled[-1] + 1] if filled.size else ""
    if isinstance(value, np.ndarray) and not is_char(value):
        return value
    return map_texts(_CHANGES[call.token.word], value)


def combine_texts(
    values: tuple[Value, ...], combine: Callable[[list[str]], str], columns: list[list[str]] | None = None
) -> Value:
    """Combine the first text of each value, then the second, and so on. A single text goes with each.

    `columns` has the texts of each value, where they are not simply those of `texts_of`.
    """
    columns = columns or [texts_of(value) for value in values]
    counts = set(map(len, columns)) - {1} or {1}
    if len(counts) > 1:
        raise Misuse("its arguments hold different numbers of texts.")
    count = counts.pop()
    require_size(sum(sum(map(len, column)) * (count if len(column) == 1 else 1) for column in columns))
    spend(count * len(columns) / 2)
    texts = [combine([column[index % len(column)] for column in columns]) for index in range(count)]
    containers = [value for value in values if isinstance(value, Container)]
    if not containers:
        return char_matrix(texts)
    shape = next((value.shape for value in containers if value.size == count), COLUMN)
    return (
        strings(texts, shape) if any(isinstance(value, Strings) for value in values) else cell(texts, shape)
    )


@function("strcat", "append")
def _strcat(first: Value, *more: Value, call: Call) -> Value:
    """Join texts. strcat drops the white space that ends a row of characters, but none in a cell."""
    values = (first, *more)
    keeps_space = call.token.word == "append" or any(isinstance(value, Strings) for value in values)
    columns = []
    for value in values:
        if isinstance(value, Container):
            columns.append(texts_of(value))
        else:
            columns.append([line if keeps_space else line.rstrip(WHITE_SPACE) for line in _lines(value)])
    return combine_texts(values, "".join, columns)


def _replaced(text: str, old_texts: list[str], new_texts: list[str]) -> str:
    spend(len(old_texts) * (1 + len(text) / 1000))
    new_of = dict(
        zip(old_texts, new_texts * len(old_texts) if len(new_texts) == 1 else new_texts, strict=True)
    )
    new_of.pop("", None)
    require_size(sum(text.count(old) * len(new) for old, new in new_of.items()))
    return literal_pattern(list(new_of)).sub(lambda match: new_of[match[0]], text) if new_of else text


@function("strrep", "replace")
def _strrep(value: Value, old: Value, new: Value, *, call: Call) -> Value:
    if call.token.word == "strrep" and (isinstance(old, Cell) or isinstance(new, Cell)):
        return combine_texts((value, old, new), lambda texts: _replaced(texts[0], texts[1:2], texts[2:]))
    old_texts, new_texts = texts_of(old), texts_of(new)
    return map_texts(lambda text: _replaced(text, old_texts, new_texts), value)


@function("erase")
def _erase(value: Value, unwanted: Value) -> Value:
    return map_texts(lambda text: _replaced(text, texts_of(unwanted), [""]), value)


@function("extractBefore", "extractAfter")
def _extract(value: Value, boundary: Value, *, call: Call) -> Value:
    def part(text: str) -> str:
        if isinstance(boundary, np.ndarray) and not is_char(boundary):
            place = whole_number_of(boundary)
            before, after = text[: max(place - 1, 0)], text[place:]
        else:
            before, found, after = text.partition(text_of(boundary))
            before = before if found else ""
        return before if call.token.word == "extractBefore" else after

    return map_texts(part, value)


@function("extractBetween")
def _extract_between(value: Value, start: Value, stop: Value) -> Value:
    texts = texts_of(value)
    if is_char(start) or isinstance(start, Strings):
        parts = []
        for text in texts:
            while text_of(start) and (rest := text.partition(text_of(start))[2]) and text_of(stop) in rest:
                spend(1 + len(text) / 200)
                between, _, text = rest.partition(text_of(stop))
                parts.append(between)
        if len(texts) > 1 and len(parts) != len(texts):
            raise Unsupported("of several texts, each must have exactly one such part.")
    else:
        parts = [text[whole_number_of(start) - 1 : whole_number_of(stop)] for text in texts]
    return _like_texts(value, parts, value.shape if len(texts) > 1 else COLUMN)


def _like_texts(value: Value, texts: list[str], shape: tuple[int, ...]) -> Value:
    """Return texts as a string array if `value` is one, and else as a cell array."""
    return strings(texts, shape) if isinstance(value, Strings) else cell(texts, shape)


@function("strsplit")
def _strsplit(value: Value, delimiters: Value | None = None, *arguments: Value) -> Value:
    options = named_options(arguments, "collapsedelimiters")
    marks = list(WHITE_SPACE) if delimiters is None else [unescaped(mark) for mark in texts_of(delimiters)]
    pattern = literal_pattern(marks, repeated=all(map(is_true, options.values())))
    return _like_texts(value, pattern.split(text_of(value)), (1, -1))


@function("split", "splitlines")
def _split(value: Value, delimiters: Value | None = None, *, call: Call) -> Value:
    if call.token.word == "splitlines":
        pattern = literal_pattern(["\r\n", "\n", "\r"])
    elif delimiters is None:
        pattern = literal_pattern(list(WHITE_SPACE), repeated=True)
    else:
        pattern = literal_pattern(texts_of(delimiters))
    rows = [pattern.split(text) for text in texts_of(value)]
    if len(rows) == 1:
        return _like_texts(value, rows[0], COLUMN)
    if len(set(map(len, rows))) > 1:
        raise Misuse("each text must split into the same number of parts.")
    parts = [part for column in zip(*rows, strict=True) for part in column]
    return _like_texts(value, parts, (len(rows), -1) if value.shape[1] == 1 else (*value.shape, -1))


@function("strjoin", "join")
def _strjoin(value: Value, delimiter: Value | None = None, *, call: Call) -> Value:
    if not isinstance(value, Container):
        raise Misuse(f"it takes a cell array of text, and this is {described(value)}.")
    mark = " " if delimiter is None else texts_of(delimiter)[0]
    require_size(len(mark) * value.size + sum(map(len, texts_of(value))))
    if call.token.word == "join":
        rows = [value] if is_vector(value.shape) else [value.holding(row[None]) for row in value.items]
        return _like_texts(value, [mark.join(texts_of(row)) for row in rows], COLUMN)
    joined = unescaped(mark).join(texts_of(value))
    return strings([joined]) if isinstance(value, Strings) else joined


@function("strtok")
def _strtok(value: Value, delimiters: Value | None = None) -> Any:
    marks = WHITE_SPACE if delimiters is None else "".join(set("".join(texts_of(delimiters))))

    def token_and_rest(text: str) -> tuple[str, str]:
        spend(len(marks) * (0.1 + len(text) / 1000))
        text = text.lstrip(marks)
        end = min((place for mark in marks if (place := text.find(mark)) >= 0), default=len(text))
        return text[:end], text[end:]

    tokens = map_texts(lambda text: token_and_rest(text)[0], value)
    return tokens, map_texts(lambda text: token_and_rest(text)[1], value)


@function("strlength")
def _strlength(value: Value) -> Value:
    lengths = np.array([len(text) for text in texts_of(value)], float)
    return lengths.reshape(value.shape, order="F") if isinstance(value, Container) else lengths


@function("isspace", "isletter", "isstrprop")
def _test_letters(value: Value, kind: Value | None = None, *, call: Call) -> Value:
    name = {"isspace": "wspace", "isletter": "alpha"}.get(call.token.word) or text_of(kind)
    if isinstance(value, Container):
        raise Unsupported("it is supported only for characters.")
    spend(value.size / 50)
    return np.vectorize(_LETTER_TESTS[name], [bool])(value) if is_char(value) else np.zeros(value.shape, bool)
