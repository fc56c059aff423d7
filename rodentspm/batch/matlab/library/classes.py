"""Telling and changing a value's class."""

from typing import Any

import numpy as np

from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.operators import are_equal
from rodentspm.batch.matlab.values import (
    Cell,
    Strings,
    Value,
    cast,
    class_of,
    is_char,
    is_logical,
    is_numeric,
    numbers_of,
    text_of,
)

NUMERIC_CLASSES: dict[str, Any] = {
    "double": np.float64,
    "single": np.float32,
    "logical": np.bool_,
    **{name: np.dtype(name) for name in ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32")},
}
_TESTS = {
    "isnumeric": is_numeric,
    "ischar": is_char,
    "isstr": is_char,
    "islogical": is_logical,
    "isreal": lambda value: isinstance(value, np.ndarray),
    "isfloat": lambda value: is_numeric(value) and value.dtype.kind == "f",
    "isinteger": lambda value: is_numeric(value) and value.dtype.kind != "f",
    "iscell": lambda value: isinstance(value, Cell),
    "iscellstr": lambda value: isinstance(value, Cell) and all(map(is_char, value.contents())),
    "isstring": lambda value: isinstance(value, Strings),
    "isstruct": lambda value: class_of(value) == "struct",
    "istable": lambda value: class_of(value) == "table",
}


@function(*NUMERIC_CLASSES)
def _convert(value: Value, *, call: Call) -> Value:
    if isinstance(value, Strings):
        (value,) = call.interpreter.call(call.token._replace(word="str2double"), [value], 1)
    return cast(numbers_of(value), NUMERIC_CLASSES[call.token.word])


@function(*_TESTS)
def _test(value: Value, *, call: Call) -> Value:
    return _TESTS[call.token.word](value)


@function("class")
def _class(value: Value) -> Value:
    return class_of(value)


@function("isa")
def _isa(value: Value, name: Value) -> Value:
    wanted = text_of(name)
    if wanted in ("numeric", "float", "integer"):
        return _TESTS[f"is{wanted}"](value)
    return class_of(value) == wanted


@function("isequal")
def _isequal(first: Value, second: Value, *more: Value) -> Value:
    return all(are_equal(first, other) for other in (second, *more))
