"""What a script prints, its errors and warnings, and what it would draw."""

import re
from typing import Any

import numpy as np

from rodentspm.batch.matlab.errors import Misuse
from rodentspm.batch.matlab.formatting import number_as_text, sprintf
from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.values import (
    Cell,
    Strings,
    Struct,
    Table,
    Value,
    described,
    is_char,
    is_true,
    numbers_of,
    single_struct,
    struct,
    structs,
    text_of,
    texts_of,
)

_IDENTIFIER = re.compile(r"[A-Za-z][\w-]*(:[\w-]+)+")
_MOST_SHOWN = 200  # elements that `disp` writes out: of a larger value it gives the size
_DRAWING = (
    "figure subplot plot bar errorbar scatter histogram hist boxplot imagesc imshow title sgtitle "
    "xlabel ylabel legend xlim ylim axis grid hold box colormap colorbar clf gcf gca set get "
    "hgexport saveas savefig print waitbar "
    "spm_figure spm_print spm_orthviews spm_progress_bar"
)


def _shown(value: Value) -> str:
    """Write a value for the terminal."""
    if is_char(value) or isinstance(value, Strings):
        return "\n".join(texts_of(value))
    if value.size > _MOST_SHOWN or len(value.shape) > 2:
        return described(value)
    if isinstance(value, Cell):
        return "\n".join(
            _shown(item) if isinstance(item, np.ndarray) else described(item) for item in value.contents()
        )
    if isinstance(value, Table) or (isinstance(value, Struct) and value.size == 1):
        fields = value.columns if isinstance(value, Table) else single_struct(value)
        return "\n".join(f"{name}: {_in_one_line(field)}" for name, field in fields.items())
    if isinstance(value, np.ndarray):
        return "\n".join("  ".join(map(number_as_text, row)) for row in numbers_of(value))
    return described(value)


def _in_one_line(value: Value) -> str:
    return described(value) if isinstance(value, Struct | Table) else _shown(value).replace("\n", ", ")


@function("disp", "display", "msgbox", "warndlg", "errordlg", "helpdlg")
def _disp(value: Value, *title: Value, call: Call) -> Any:
    call.interpreter.host.show(_shown(value) + "\n")
    return 0 if call.output_count else None


@function(*_DRAWING.split())
def _draw(*arguments: Value, call: Call) -> Any:
    call.note("the script's own drawing is skipped, and no picture of it is saved.", is_warning=True)
    return 0 if call.output_count else None


@function("diary", "keyboard", "uiwait")
def _skip(*arguments: Value, call: Call) -> None:
    call.note(f"{call.token.word} is skipped, since there is no MATLAB window.")


def _message(arguments: tuple[Value, ...]) -> tuple[str, str]:
    """Read the identifier and the message from the arguments of `error` and its like."""
    first, *rest = arguments
    if isinstance(first, Struct):
        fields = single_struct(first)
        return text_of(fields["identifier"]) if "identifier" in fields else "", text_of(fields["message"])
    if rest and _IDENTIFIER.fullmatch(text_of(first)):
        return text_of(first), sprintf(text_of(rest[0]), rest[1:])
    # Alone, a message is no template.
    return "", sprintf(text_of(first), rest) if rest else text_of(first)


@function("error", "throw", "rethrow", "throwAsCaller")
def _error(first: Value, *rest: Value) -> None:
    if first.size:
        identifier, message = _message((first, *rest))
        raise Misuse(message, identifier)


@function("assert")
def _assert(condition: Value, *arguments: Value) -> None:
    if not is_true(condition):
        identifier, message = _message(arguments) if arguments else ("", "Assertion failed.")
        raise Misuse(message, identifier)


@function("MException")
def _exception(identifier: Value, template: Value, *arguments: Value) -> Value:
    message = sprintf(text_of(template), list(arguments))
    stack = structs([], ["file", "name", "line"], (0, 1))
    return struct({"identifier": identifier, "message": message, "stack": stack}, "MException")


@function("getReport")
def _report(exception: Value, *arguments: Value) -> Value:
    return single_struct(exception)["message"]


@function("lasterr", "lasterror")
def _last_error(*, call: Call) -> Value:
    message = call.interpreter.last_error
    return message if call.token.word == "lasterr" else struct({"message": message, "identifier": ""})


@function("warning")
def _warning(*arguments: Value, call: Call) -> Any:
    is_setting = (
        not arguments or isinstance(arguments[0], Struct) or text_of(arguments[0]) in ("on", "off", "query")
    )
    if not is_setting:
        call.note(_message(arguments)[1].strip(), is_warning=True)
    return struct({"identifier": "all", "state": "on"}) if call.output_count else None
