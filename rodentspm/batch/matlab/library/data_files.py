"""`load` and `save`, and files of numbers."""

import json
import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.forms import BATCH_VARIABLES
from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.formatting import sprintf, unescaped
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.calls import Call, function, named_options, require_known
from rodentspm.batch.matlab.library.text_files import file_text
from rodentspm.batch.matlab.mat_variables import read_variables, saved_variables
from rodentspm.batch.matlab.operators import transpose
from rodentspm.batch.matlab.scanning import read_number
from rodentspm.batch.matlab.values import (
    COLUMN,
    Value,
    as_value,
    cell,
    class_of,
    empty,
    is_text,
    numbers_of,
    single_struct,
    struct,
    text_of,
    texts_of,
    whole_number_of,
)
from rodentspm.support.text import decode_text

_SAVE_OPTIONS = (
    "-mat",
    "-v6",
    "-v7",
    "-v7.3",
    "-nocompression",
    "-append",
    "-struct",
    "-ascii",
    "-double",
    "-tabs",
)


def _find_data(name: str, call: Call) -> Path:
    """Find a file to load. Like MATLAB, this adds .mat to a bare name, and looks on the search path too."""
    names = [name] if Path(name).suffix else [f"{name}.mat", name]
    candidates = [call.disk.path(name) for name in names]
    if not re.search(r"[/\\]", name):
        candidates += [folder / name for folder in call.interpreter.programs.folders for name in names]
    return next((path for path in candidates if call.disk.kind(path) == "file"), candidates[0])


def _words(arguments: tuple[Value, ...]) -> tuple[list[str], list[str]]:
    """Part the arguments of `load` or `save` into names and options."""
    words = [text for argument in arguments for text in texts_of(argument)]
    return [word for word in words if word[:1] != "-"], [word.lower() for word in words if word[:1] == "-"]


def _chosen(variables: dict[str, Value], patterns: list[str], where: str) -> dict[str, Value]:
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) for name in variables):
            raise Misuse(f"there is no variable {pattern}{where}.")
    return {
        name: value
        for name, value in variables.items()
        if not patterns or any(fnmatchcase(name, pattern) for pattern in patterns)
    }


@function("load")
def _load(*arguments: Value, call: Call) -> Any:
    (name, *patterns), options = _words(arguments)
    require_known(options, ("-mat", "-ascii"))
    path = _find_data(name, call)
    content = call.disk.content(path)
    if "-mat" in options or ("-ascii" not in options and path.suffix.lower() == ".mat"):
        variables = _chosen(read_variables(content, path), patterns, f" in {path}")
        result: Value = struct(variables)
    else:
        result = _read_ascii(decode_text(content, path, "file"), path)
        variables = {re.sub(r"^(?=\d|_)", "X", re.sub(r"\W", "_", path.stem)): result}
    if call.output_count:
        return result
    for variable, value in variables.items():
        call.interpreter.count_memory(value)
        call.interpreter.workspace.set(variable, value)
    call.interpreter.loaded_names.setdefault(call.token, set()).update(variables)
    return None


def _read_ascii(text: str, path: Path) -> np.ndarray:
    """Read rows of numbers, which white space, commas or semicolons set apart."""
    rows: list[list[float | None]] = []
    for number, line in enumerate(text.splitlines(), 1):
        content = line.partition("%")[0].strip()
        words = re.findall(r"[^\s,;]+", content)
        spend(1 + len(words) / 5)
        row = [read_number(word) for word in words]
        if None in row or (row and rows and len(row) != len(rows[0])):
            raise Misuse(f"line {number} of {path} is no row of numbers like the others: {content!r:.60}.")
        if _mixes_commas(content):
            raise _decimal_commas(f"line {number} of {path}")
        rows += [row] if row else []
    return np.array(rows, float) if rows else empty()


def _mixes_commas(line: str) -> bool:
    """Tell whether a line of numbers is like `1;24,5`, in which MATLAB would read one number as two."""
    return bool(
        re.search(r"\d,\d", line)
        and re.search(r"\d[\s;]+[-+]?\d", line)
        and not re.search(r"[/:a-df-z]", line)
    )


def _decimal_commas(place: str) -> Unsupported:
    return Unsupported(f"{place} seems to have decimal commas, which MATLAB misreads. Save it with points.")


@function("save")
def _save(*arguments: Value, call: Call) -> None:
    (name, *patterns), options = _words(arguments)
    require_known(options, _SAVE_OPTIONS)
    workspace = call.interpreter.workspace
    variables = {name: workspace.get(name) for name in workspace.names()}
    if "-struct" in options:
        variables = single_struct(_chosen(variables, patterns[:1], "")[patterns.pop(0)])
    chosen = _chosen(variables, patterns, "")
    if "-ascii" in options:
        conversion = "%24.16e" if "-double" in options else "%15.7e"
        delimiter = "\t" if "-tabs" in options else " "
        in_order = [
            chosen[name] for pattern in patterns or ["*"] for name in chosen if fnmatchcase(name, pattern)
        ]
        text = "".join(_rows_as_text(value, conversion, delimiter) for value in in_order)
        _write_text(call, name, text, append="-append" in options)
        return
    path = call.disk.path(name if Path(name).suffix else f"{name}.mat")
    if "-append" in options:
        chosen = read_variables(call.disk.content(path), path) | chosen
    call.disk.write(path, saved_variables(chosen))
    if not chosen.keys().isdisjoint(BATCH_VARIABLES) and path not in call.interpreter.saved_batches:
        call.interpreter.saved_batches.append(path)


def _rows_as_text(matrix: Value, conversion: str, delimiter: str) -> str:
    numbers = numbers_of(matrix)
    template = delimiter.join([conversion] * numbers.shape[1]) + "\n"
    return sprintf(template, [numbers.T]) if numbers.size else ""


def _write_text(call: Call, name: str, text: str, *, append: bool) -> None:
    path = call.disk.path(name)
    earlier = call.disk.content(path) if append and call.disk.kind(path) == "file" else b""
    call.disk.write(path, earlier + text.encode(errors="replace"))


@function("dlmwrite", "csvwrite")
def _dlmwrite(name: Value, matrix: Value, *arguments: Value, call: Call) -> None:
    rest = tuple(
        argument for argument in arguments if not (is_text(argument) and text_of(argument) == "-append")
    )
    if len(rest) == 1:
        rest = (as_value("delimiter"), *rest)
    options = named_options(rest, "delimiter", "precision", "newline")
    precision = options.get("precision", as_value(5))
    conversion = text_of(precision) if is_text(precision) else f"%.{whole_number_of(precision)}g"
    delimiter = text_of(options["delimiter"]) if "delimiter" in options else ","
    is_appended = any(is_text(argument) and text_of(argument) == "-append" for argument in arguments)
    _write_text(call, text_of(name), _rows_as_text(matrix, conversion, delimiter), append=is_appended)


def split_lines(text: str, delimiter: str = "") -> list[list[str]]:
    """Split the filled lines of a text into fields. With no delimiter, the last line shows which it is."""
    lines = [line for line in text.splitlines() if line.strip()]
    spend(len(lines) + len(text) / 20)
    if not delimiter and lines:
        delimiter = next((mark for mark in "\t;," if mark in lines[-1]), " ")
    rows = [line.split() if delimiter == " " else line.rstrip().split(delimiter) for line in lines]
    for line, row in zip(lines, rows, strict=True):
        if any(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", field) for field in row) or _mixes_commas(line):
            raise _decimal_commas(f"the line {line!r:.40}")
    return [[field.strip() for field in row] for row in rows]


def as_matrix(rows: list[list[str]], fill: float) -> np.ndarray:
    """Read fields as numbers. `fill` stands where a field is empty, missing, or no number."""
    matrix = np.full((len(rows), max(map(len, rows), default=0)), fill)
    for index, row in enumerate(rows):
        numbers = [read_number(field) for field in row]
        matrix[index, : len(row)] = [fill if number is None else number for number in numbers]
    return matrix


@function("dlmread", "csvread")
def _dlmread(name: Value, *arguments: Value, call: Call) -> Value:
    delimiter = ","
    if call.token.word == "dlmread":
        delimiter = unescaped(text_of(arguments[0])) if arguments else ""
        arguments = arguments[1:]
    first_row, first_column = map(whole_number_of, arguments) if arguments else (0, 0)
    text = "\n".join(file_text(name, call).splitlines()[first_row:])
    rows = [row[first_column:] for row in split_lines(text, delimiter)]
    for row in rows:
        for field in filter(None, row):
            if read_number(field) is None:
                raise Misuse(f"{text_of(name)} has {field!r:.40}, where a number is needed.")
    if any("" in row[:-1] or len(row) != len(rows[0]) for row in rows):
        call.note(f"{text_of(name)} has empty fields. As in MATLAB, they are read as 0.", is_warning=True)
    return as_matrix(rows, 0.0)


@function("importdata")
def _importdata(
    name: Value, delimiter: Value | None = None, header: Value | None = None, *, call: Call
) -> Value:
    path = call.disk.path(text_of(name))
    if path.suffix.lower() == ".mat":
        variables = read_variables(call.disk.content(path), path)
        return next(iter(variables.values())) if len(variables) == 1 else struct(variables)
    text = file_text(name, call)
    rows = split_lines(text, "" if delimiter is None else unescaped(text_of(delimiter)))
    ends_in_number = [read_number(row[-1]) is not None for row in rows]
    if not any(ends_in_number):
        return cell((line for line in text.splitlines() if line.strip()), COLUMN)
    header_count = ends_in_number.index(True) if header is None else whole_number_of(header)
    body = rows[header_count:]
    label_count = next(index for index, field in enumerate(body[0]) if read_number(field) is not None)
    data = as_matrix([row[label_count:] for row in body], np.nan)
    if not header_count and not label_count:
        return data
    labels = rows[:header_count] + [row[:label_count] for row in body if label_count]
    width = max(map(len, labels))
    texts = cell(
        (row[column] if column < len(row) else "" for column in range(width) for row in labels), (-1, width)
    )
    headers = {"colheaders": cell(rows[header_count - 1])} if header_count and not label_count else {}
    return struct({"data": data, "textdata": texts} | headers)


@function("jsondecode", "spm_jsonread")
def _read_json(source: Value, *, call: Call) -> Value:
    text = text_of(source) if call.token.word == "jsondecode" else file_text(source, call)
    try:
        content = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise Misuse(f"the text is no JSON: {error}.") from None
    return _from_json(content)


def _from_json(content: Any) -> Value:
    """Convert by MATLAB's rules: a list of numbers is a column, and a list of those is a matrix."""
    spend()
    if isinstance(content, dict):
        return struct({valid_name(name): _from_json(item) for name, item in content.items()})
    if not isinstance(content, list) or not content:
        return empty() if content in (None, []) else as_value(content)
    if all(item is None or isinstance(item, float) for item in content):
        return np.array(content, float)[:, None]
    items = [_from_json(item) for item in content]
    kinds = {(class_of(item), item.shape, getattr(item, "fields", ())) for item in items}
    if (
        len(kinds) == 1
        and class_of(items[0]) in ("double", "logical", "struct")
        and items[0].shape[1:] == (1,)
    ):
        return concatenate([transpose(item) for item in items], axis=0)
    return cell(items, COLUMN)


def valid_name(title: str) -> str:
    """Turn any title into a name as MATLAB does: 'body weight (g)' becomes bodyWeight_g_."""
    joined = re.sub(r"\s+(\S)", lambda match: match[1].upper(), title.strip())
    name = re.sub(r"[^A-Za-z0-9_]", "_", joined)
    return name if name[:1].isalpha() else f"x{name}"
