"""Reading and writing text files, and scanning text for numbers."""

from typing import Any

import numpy as np

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import sprintf, unescaped
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.open_files import Reader
from rodentspm.batch.matlab.scanning import FieldScanner, Layout, scan_numbers
from rodentspm.batch.matlab.values import (
    Value,
    cast,
    cell,
    class_of,
    flat_numbers,
    is_numeric,
    is_text,
    is_true,
    number_of,
    text_of,
    texts_of,
    whole_number_of,
)
from rodentspm.support.text import decode_text

_FAILED = -1  # what fopen gives for no file, and fgetl for no line
_SCREEN = (1, 2)  # the numbers of standard output and standard error
_SCAN_OPTIONS = (
    "delimiter", "headerlines", "whitespace", "commentstyle", "multipledelimsasone", "collectoutput",
    "emptyvalue", "treatasempty", "endofline", "returnonerror", "bufsize",
)  # fmt: skip


def file_text(name: Value, call: Call) -> str:
    """Read a whole text file that a script names."""
    path = call.disk.path(text_of(name))
    return decode_text(call.disk.content(path), path, "file")


def _reader(number: Value, call: Call) -> Reader:
    return call.interpreter.files.reader(whole_number_of(number))


@function("fopen")
def _fopen(name: Value, mode: Value | None = None, *encoding: Value, call: Call) -> Any:
    letters = "r" if mode is None else text_of(mode).lower().replace("t", "").replace("b", "")
    if letters not in ("r", "w", "a", "w+", "a+"):
        raise Unsupported("it opens a file to read ('r'), to write ('w') or to add to ('a').")
    try:
        return call.interpreter.files.open(call.disk.path(text_of(name)), letters[0], call.token), ""
    except Misuse as error:
        return _FAILED, str(error)


@function("fclose")
def _fclose(number: Value, *, call: Call) -> Value:
    if is_text(number):
        call.interpreter.files.close_all()
    else:
        call.interpreter.files.close(whole_number_of(number))
    return 0


@function("fprintf")
def _fprintf(first: Value, *arguments: Value, call: Call) -> Any:
    if is_numeric(first) and arguments:
        number = whole_number_of(first)
        text = sprintf(text_of(arguments[0]), list(arguments[1:]))
    else:
        number = _SCREEN[0]
        text = sprintf(text_of(first), list(arguments))
    if number in _SCREEN:
        call.interpreter.host.show(text)
    else:
        call.interpreter.files.writer(number).add(text)
    return len(text) if call.output_count else None


@function("fileread")
def _fileread(name: Value, *, call: Call) -> Value:
    return file_text(name, call)


@function("fgetl", "fgets")
def _get_line(number: Value, *, call: Call) -> Value:
    reader = _reader(number, call)
    if reader.position >= len(reader.text):
        return _FAILED
    end = reader.text.find("\n", reader.position) + 1 or len(reader.text)
    line = reader.text[reader.position : end]
    reader.position = end
    return line if call.token.word == "fgets" else line.removesuffix("\n").removesuffix("\r")


@function("feof")
def _feof(number: Value, *, call: Call) -> Value:
    reader = _reader(number, call)
    return reader.position >= len(reader.text)


@function("frewind")
def _frewind(number: Value, *, call: Call) -> None:
    _reader(number, call).position = 0


@function("sscanf", "fscanf")
def _scanf(source: Value, template: Value, size: Value | None = None, *, call: Call) -> Any:
    reader = Reader(text_of(source)) if call.token.word == "sscanf" else _reader(source, call)
    lengths = np.array([np.inf]) if size is None else flat_numbers(size)
    values = scan_numbers(reader, text_of(template), most=lengths.prod())
    count = values.size
    if lengths.size == 2 and count:
        rows = int(lengths[0])
        padding = cast(np.zeros(-count % rows), values.dtype)
        values = np.concatenate([values.ravel(), padding]).reshape(rows, -1, order="F")
    return values, count


def _layout(options: dict[str, Value]) -> Layout:
    def marks(name: str) -> tuple[str, ...]:
        return tuple(unescaped(text) for text in texts_of(options[name])) if name in options else ()

    delimiters = marks("delimiter")
    if "delimiter" in options and is_text(options["delimiter"]):
        delimiters = tuple(delimiters[0])  # in one text, each character is a delimiter
    if len(marks("commentstyle")) > 1 or not set("".join(marks("endofline"))) <= set("\r\n"):
        raise Unsupported("comments and rows can end only with their lines here.")
    return Layout(
        delimiters=delimiters,
        white_space="".join(marks("whitespace")) if "whitespace" in options else " \b\t",
        comment="".join(marks("commentstyle")).replace("matlab", "%").replace("shell", "#"),
        merges_delimiters="multipledelimsasone" in options and is_true(options["multipledelimsasone"]),
        empty_words=marks("treatasempty"),
        empty_number=number_of(options["emptyvalue"]) if "emptyvalue" in options else np.nan,
        header_lines=whole_number_of(options["headerlines"]) if "headerlines" in options else 0,
    )


def _scan_columns(reader: Reader, template: Value, arguments: tuple[Value, ...], call: Call) -> list[Value]:
    most_rows = np.inf
    if arguments and is_numeric(arguments[0]):
        most_rows = number_of(arguments[0]) if number_of(arguments[0]) >= 0 else np.inf
        arguments = arguments[1:]
    options = named_options(arguments, *_SCAN_OPTIONS)
    if call.token.word != "textscan":
        options.setdefault("emptyvalue", np.zeros((1, 1)))
    scanner = FieldScanner(reader, _layout(options))
    columns = scanner.columns(text_of(template), most_rows)
    if scanner.stopped_at is not None and most_rows == np.inf:
        message = f"{call.token.word} stops at {scanner.stopped_at!r:.60}, which does not fit its format."
        if call.token.word != "textscan" or not is_true(options.get("returnonerror", np.ones((1, 1)))):
            raise Misuse(message)
        call.note(f"{message} As in MATLAB, the rest of the text is not read.", is_warning=True)
    return (
        _collected(columns) if "collectoutput" in options and is_true(options["collectoutput"]) else columns
    )


def _collected(columns: list[Value]) -> list[Value]:
    """Join neighbouring columns of one class into matrices."""
    spend(len(columns))
    joined = columns[:1]
    for column in columns[1:]:
        if class_of(column) == class_of(joined[-1]):
            joined[-1] = concatenate([joined[-1], column], axis=1)
        else:
            joined.append(column)
    return joined


@function("textscan")
def _textscan(source: Value, template: Value, *arguments: Value, call: Call) -> Value:
    reader = Reader(text_of(source)) if is_text(source) else _reader(source, call)
    return cell(_scan_columns(reader, template, arguments, call))


@function("textread", "strread")
def _textread(source: Value, template: Value | None = None, *arguments: Value, call: Call) -> Any:
    text = file_text(source, call) if call.token.word == "textread" else text_of(source)
    is_matrix = template is None or not template.size
    columns = _scan_columns(Reader(text), np.zeros((0, 0)) if template is None else template, arguments, call)
    columns = [cast(column, float) if is_numeric(column) else column for column in columns]
    return concatenate(columns, axis=1) if is_matrix else tuple(columns)
