"""Numbers to text, and text to numbers."""

import re

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.formatting import number_as_text, significant_digits, sprintf
from rodentspm.batch.matlab.library.calls import function
from rodentspm.batch.matlab.literals import read_literal
from rodentspm.batch.matlab.scanning import read_number
from rodentspm.batch.matlab.values import (
    Cell,
    Container,
    Strings,
    Value,
    as_value,
    char_matrix,
    empty,
    is_char,
    is_logical,
    is_text,
    numbers_of,
    rounded,
    rows_of,
    strings,
    text_of,
    whole_number_of,
)

_MAT2STR_DIGITS = 15


@function("sprintf")
def _sprintf(template: Value, *arguments: Value) -> Value:
    text = sprintf(text_of(template), list(arguments))
    return strings([text]) if isinstance(template, Strings) else text


@function("num2str")
def _num2str(value: Value, form: Value | None = None) -> Value:
    if is_char(value) or is_text(value):
        return value if is_char(value) else text_of(value)
    numbers = numbers_of(value)
    if not numbers.size:
        return ""
    if form is None and numbers.size == 1:
        return number_as_text(numbers.item())
    template = text_of(form) if form is not None and is_text(form) else _column_format(numbers, form)
    rows = [sprintf(template, [row[None]]).rstrip() for row in numbers.reshape(len(numbers), -1, order="F")]
    indent = min(len(row) - len(row.lstrip(" ")) for row in rows)
    return char_matrix([row[indent:] for row in rows])


def _column_format(numbers: np.ndarray, precision: Value | None) -> str:
    """Choose the conversion with which num2str lines up the columns of a matrix."""
    finite = numbers[np.isfinite(numbers)]
    largest = float(np.abs(finite).max(initial=0))
    sign_width = int((numbers < 0).any())
    if precision is None and not (finite % 1).any():
        digits = max(len(str(int(largest))) + sign_width, 0 if finite.size == numbers.size else len("NaN"))
        return f"%{digits + 2}d"
    digits = significant_digits(largest) if precision is None else whole_number_of(precision)
    return f"%{digits + 7 + sign_width}.{digits}g"


@function("int2str")
def _int2str(value: Value) -> Value:
    return _num2str(rounded(numbers_of(value)))


@function("mat2str")
def _mat2str(value: Value, precision: Value | None = None) -> Value:
    spend(value.size)
    if is_char(value):
        rows = ["'" + row.replace("'", "''") + "'" for row in rows_of(value) or [""]]
        return rows[0] if len(rows) == 1 else f"[{';'.join(rows)}]"
    if not value.size:
        return f"zeros({value.shape[0]},{value.shape[1]})"
    template = f"%.{_MAT2STR_DIGITS if precision is None else whole_number_of(precision)}g"

    def word(number: float) -> str:
        return str(bool(number)).lower() if is_logical(value) else sprintf(template, [as_value(number)])

    text = ";".join(" ".join(map(word, row)) for row in numbers_of(value))
    return text if value.size == 1 else f"[{text}]"


def _number_in(value: Value) -> float:
    if not is_text(value):
        return np.nan
    text = text_of(value)
    number = read_number(text.replace(",", ""))
    if number is not None and "," in text and not re.fullmatch(r"\s*[+-]?\d{1,3}(,\d{3})+(\.\d*)?\s*", text):
        raise Unsupported(
            f"MATLAB would drop the comma of '{text}', and read {number:g}. Write a decimal point."
        )
    return np.nan if number is None else number


@function("str2double")
def _str2double(value: Value) -> Value:
    if is_char(value) and len(value) > 1:
        return np.array([[_number_in(as_value(row))] for row in rows_of(value)])
    if not isinstance(value, Container):
        return _number_in(value)
    spend(value.size)
    items = value.contents() if isinstance(value, Cell) else map(as_value, value.contents())
    return np.array([_number_in(item) for item in items], float).reshape(value.shape, order="F")


@function("str2num")
def _str2num(value: Value) -> Value:
    """Read numbers that are written out. MATLAB would evaluate any text here, which a script may not."""
    text = ";".join(rows_of(value)) if is_char(value) else text_of(value)
    require_size(len(text), cells=True)
    numbers = read_literal(f"[{text}]")
    if numbers is None and re.search(r"[-+*/^(]", text) and not re.match(r"\s*[A-Za-z_][\w.-]*\s*$", text):
        raise Unsupported(
            f"it reads only numbers here, since a script may not evaluate text as code: '{text:.40}'."
        )
    return empty() if numbers is None else numbers
