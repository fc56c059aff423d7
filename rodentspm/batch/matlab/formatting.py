"""Writing numbers as text, as MATLAB's `sprintf` and `num2str` do. Files are named with them."""

import math
import re
from collections import deque

import numpy as np

from rodentspm.batch.matlab.budget import require_size, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.values import (
    CHAR,
    Strings,
    Value,
    as_value,
    cast,
    described,
    flat_numbers,
    is_char,
    numbers_of,
    text_of,
)

_CONVERSION = re.compile(r"%(\d+\$)?([-+ 0#]*)(\d+|\*)?(?:\.(\d*|\*))?[lh]?([a-zA-Z%]?)")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{1,2}|[0-7]{1,3}|[abfnrtv\\'])")
_ESCAPED = dict(zip("abfnrtv\\'", "\a\b\f\n\r\t\v\\'", strict=True))
_MOST_DIGITS = 16  # significant digits that num2str ever writes
_DIGITS_AFTER_POINT = 4  # that num2str writes of a number above 1


def unescaped(text: str) -> str:
    r"""Replace \n, \t and their like. Any other backslash stays."""

    def character(match: re.Match[str]) -> str:
        code = match[1]
        if code in _ESCAPED:
            return _ESCAPED[code]
        return chr(int(code[1:], 16) if code[0] == "x" else int(code, 8))

    return _ESCAPE.sub(character, text)


def sprintf(template: str, arguments: list[Value]) -> str:
    """Fill a template, again and again until the arguments' elements are used up."""
    items = _items(arguments)
    has_items = bool(items)
    conversions = list(_CONVERSION.finditer(template))
    takes_items = any(conversion[5] != "%" for conversion in conversions)
    if not any(conversion[5] in ("s", "c") for conversion in conversions):
        for argument in filter(is_char, arguments):
            numbers_of(argument)  # refuses text that the user may have meant as a number
    pieces: list[str] = []
    length = 0
    while True:
        spend(1 + len(conversions) + len(template) / 200)
        pieces.append(_fill_once(template, conversions, items, stop_when_empty=has_items))
        length += len(pieces[-1])
        require_size(length)
        if not items or not takes_items:
            return "".join(pieces)


def _items(arguments: list[Value]) -> deque[str | float]:
    """List what the conversions take in turn: each number, and each text whole."""
    items: deque[str | float] = deque()
    for argument in arguments:
        if isinstance(argument, Strings):
            items.extend(argument.contents())
        elif not isinstance(argument, np.ndarray):
            raise Misuse(f"it writes text and numbers, and this is {described(argument)}.")
        elif is_char(argument) or not argument.size:
            items.append(text_of(argument.reshape(1, argument.size, order="F")))
        else:
            spend(argument.size / 10)
            items.extend(flat_numbers(argument).tolist())
    return items


def _fill_once(
    template: str, conversions: list[re.Match[str]], items: deque[str | float], *, stop_when_empty: bool
) -> str:
    text = ""
    position = 0
    for conversion in conversions:
        text += unescaped(template[position : conversion.start()])
        position = conversion.end()
        if conversion[5] == "%":
            text += "%"
        elif not conversion[5] or (stop_when_empty and not items):
            return text  # MATLAB stops at a conversion that is broken, or has nothing left to write
        else:
            text += _convert(conversion, items)
            require_size(len(text))
    return text + unescaped(template[position:])


def _convert(conversion: re.Match[str], items: deque[str | float]) -> str:
    """Write the next item by one conversion, such as %03d."""
    numbered, flags, width, precision, letter = conversion.groups()
    if numbered or letter not in "diuoxXfeEgGcs":
        raise Unsupported(f"the conversion {conversion[0]} is not supported.")
    if width == "*":
        width = str(int(items.popleft()))
    if precision == "*":
        precision = str(int(items.popleft()))
    require_size(max(abs(int(width or 0)), int(precision or 0)))
    lead = f"%{flags}{width or ''}"
    digits = "" if precision is None else f".{precision or 0}"
    item = items.popleft() if items else ""
    if isinstance(item, str) and item and letter != "s":
        items.extendleft(reversed(item[1:]))  # only %s takes a text whole
        item = item[0] if letter == "c" else float(ord(item[0]))
    if isinstance(item, str):
        padded = f"{lead}{digits}s" % item
        return padded.strip(" ").rjust(len(padded), "0") if flags == "0" else padded
    return _convert_number(item, lead, digits, letter)


def _convert_number(number: float, lead: str, digits: str, letter: str) -> str:
    if not math.isfinite(number):
        word = "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
        return f"{lead}s" % word
    if letter in "feEgG":
        return f"{lead}{digits}{letter}" % number
    if not number.is_integer():
        return f"{lead}{digits}e" % number  # as MATLAB does where the conversion does not fit
    if letter in "cs":
        return f"{lead}s" % text_of(cast(as_value(number), CHAR))
    return f"{lead}{digits}{letter.replace('u', 'd')}" % int(number)


def significant_digits(largest: float) -> int:
    """Count num2str's digits for numbers up to `largest`: four after the point, and at least five."""
    if not math.isfinite(largest) or largest < 1:
        return _DIGITS_AFTER_POINT + 1
    return min(math.floor(math.log10(largest)) + 1 + _DIGITS_AFTER_POINT, _MOST_DIGITS)


def number_as_text(number: float) -> str:
    """Write one number as num2str does."""
    number = float(number)
    if number.is_integer() and abs(number) < 10.0**_MOST_DIGITS:
        return str(int(number))
    return _convert_number(number, "%", f".{significant_digits(abs(number))}", "g")
