"""What the user gives for a job's blanks, its function's arguments, and its dialogs."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.batch.blanks import Kind
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.literals import read_literal
from rodentspm.batch.matlab.plain_values import plain_value
from rodentspm.batch.matlab.scanning import read_number
from rodentspm.batch.matlab.values import COLUMN, NumberLikeText, Value, as_value, cell, char, empty, struct
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, closest_names, quoted, unknown_name
from rodentspm.support.files import PathLike, find_listed
from rodentspm.support.notices import log
from rodentspm.support.text_table import (
    MAYBE_THOUSANDS,
    TextTable,
    fold_text,
    is_missing,
    read_text_table,
    with_ascii_minus,
)

_WITH_COMMA = re.compile(r"[+-]?\d+,\d+")
# As 1,250.5 or 1 250 or 1.250,5: one number with a thousands mark, or else several.
_GROUPED_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2}(([,\s]\d{3})+([.,]\d+)?|(\.\d{3})+,\d+)")
_LEADING_ZERO = re.compile(r"0\d")  # as in the id 007, which is no number
_LEAST_LIKENESS = 0.75  # of a column's name to an unfilled name, from 0 to 1, for it to be a slip


class Typed(str):
    """Text from the command line or a table, which may stand for a number or a list."""


@dataclass(frozen=True)
class Given:
    """One value for a name.

    Attributes
    ----------
    place
        Where it was given, for errors.
    folder
        Where a relative path in it starts.
    delimiter
        That of its table, which tells what a comma in a number may mean.
    is_column
        Whether it comes from a table, which may have columns that fill nothing.
    text_because
        Which cell has made its whole column text, if one has.
    """

    name: str
    value: Any
    place: str
    folder: Path
    delimiter: str = ","
    is_column: bool = False
    text_because: str = ""

    def for_field(self, kind: Kind) -> Any:
        """Return the value as a field of a batch takes it."""
        if kind == "paths":
            return self._paths(self.value)
        if not isinstance(self.value, str):
            return self.value
        if kind == "text":
            return str(self.value)
        value = self._read()
        if value is None and kind == "numbers":
            raise InputError(f"{self.place} has '{self.value}'. Give numbers, as in 0.4 or [4 4 4].")
        return str(self.value) if value is None else plain_value(value, self.name)

    def for_script(self, kind: Kind) -> Value:
        """Return the value as a script's variable holds it."""
        if kind == "paths":
            return as_value("") if not self.value else _as_matlab(self._paths(self.value), self.place)
        value = self._read() if kind != "text" and isinstance(self.value, Typed) else None
        if value is not None:
            return value
        if kind == "value" and (self.is_column or isinstance(self.value, Typed)) and self.value[:1].isdigit():
            text = char(self.value).view(NumberLikeText)
            text.advice = self.text_because or f"Give a plain number for {self.place}."
            return text
        return _as_matlab(self.value, self.place)

    def _read(self) -> Value | None:
        """Read text as numbers or as a MATLAB value that is written out. Any other text gives None."""
        text = with_ascii_minus(self.value.strip())
        if _LEADING_ZERO.match(text) and " " not in text:
            return None
        if _GROUPED_DIGITS.fullmatch(text):
            raise self._ambiguity(text)
        words = [self._with_decimal_point(word) for word in text.split()]
        numbers = [read_number(word) for word in re.findall(r"[^\s,]+", " ".join(words))]
        if numbers and None not in numbers:
            return as_value(np.array(numbers, float))
        is_written_out = text.startswith(("[", "{", "'")) or text in ("true", "false") or ":" in text
        try:
            return read_literal(text) if is_written_out else None
        except Unsupported as error:
            raise InputError(f"{self.place}: {error}") from None

    def _with_decimal_point(self, word: str) -> str:
        has_comma = _WITH_COMMA.fullmatch(word)
        may_be_thousands = self.delimiter == ";" and MAYBE_THOUSANDS.fullmatch(word)
        if may_be_thousands or (has_comma and self.delimiter == ","):
            raise self._ambiguity(word)
        return word.replace(",", ".") if has_comma else word

    def _ambiguity(self, text: str) -> InputError:
        return InputError(
            f"{self.place} has '{text}', which can be read in two ways. Write one number with a decimal "
            "point and no thousands mark, as 1250.50, and several in brackets, as [1 250]."
        )

    def _paths(self, value: Any) -> Any:
        """Make paths absolute. Typed text may list several with semicolons, and may have wildcards."""
        if isinstance(value, list | tuple):
            return [path for item in value for path in self._paths(item)]
        if not isinstance(value, str | os.PathLike):
            return [value]  # a dependency, or something for the field's own check to refuse
        texts = (
            [part.strip() for part in value.split(";")] if isinstance(value, Typed) else [os.fspath(value)]
        )
        paths = []
        for text in filter(None, texts):
            path = find_listed(self.folder, os.path.expanduser(text))  # noqa: PTH111
            paths += self._matches(text) if "*" in text else [str(path)]
        return paths

    def _matches(self, text: str) -> list[str]:
        pattern = os.path.expanduser(text).replace("\\", "/").replace("[", "[[]")  # noqa: PTH111
        names = sorted(glob.glob(pattern, root_dir=self.folder))  # noqa: PTH207
        if not names:
            raise InputError(f"{self.place} has '{text}', which matches nothing in {self.folder}.")
        log.info("%s: '%s' is %s.", self.place, text, quoted(names))
        return [str(self.folder / name) for name in names]


def _as_matlab(value: Any, place: str) -> Value:
    """Convert a Python value. A list of numbers becomes a matrix, and any other list a cell array."""
    if isinstance(value, str | os.PathLike):
        return as_value(str(os.fspath(value)))
    if isinstance(value, Mapping):
        return struct({name: _as_matlab(item, place) for name, item in value.items()})
    if value is None:
        return empty()
    try:
        array = np.asarray(value)
    except ValueError:  # lists of different lengths
        array = np.empty(0, object)
    if array.dtype.kind in "biuf":
        return as_value(array if array.dtype == bool else array.astype(float))
    if not isinstance(value, list | tuple | np.ndarray):
        raise InputError(f"{place} is a {type(value).__name__}. Give text, numbers, a list or a dict.")
    return cell((_as_matlab(item, place) for item in value), COLUMN)


@dataclass
class Filling:
    """The values for one run of a job. `label` names its row of a table, if it has one."""

    values: dict[str, Given] = field(default_factory=dict)  # by folded name
    label: str = ""
    _used: set[str] = field(default_factory=set)
    _offered: dict[str, None] = field(default_factory=dict)

    def take(self, *names: str) -> Given | None:
        """Return the value that is given under any of these names for one thing, the last name first."""
        self._offered.update(dict.fromkeys(names))
        found = [self.values[key] for key in map(fold_text, reversed(names)) if key in self.values]
        self._used.update(fold_text(given.name) for given in found[:1])
        return found[0] if found else None

    def take_variable(self, name: str) -> Value | None:
        """Return a variable's value. Names such as `options.folder` make it a struct."""
        given = self.take(name)
        if given is not None:
            return given.for_script("value")
        start = f"{fold_text(name)}."
        inner_names = [
            given.name[len(start) :] for key, given in self.values.items() if key.startswith(start)
        ]
        fields = dict.fromkeys(inner.partition(".")[0] for inner in inner_names)
        return struct({inner: self.take_variable(f"{name}.{inner}") for inner in fields}) if fields else None

    @property
    def unused(self) -> list[Given]:
        """The values that have filled nothing so far."""
        return [given for key, given in self.values.items() if key not in self._used]

    def require_no_slip(self) -> None:
        """Refuse a name that has filled nothing, and is much like one that is unfilled."""
        unfilled = [name for name in self._offered if fold_text(name) not in self._used]
        for given in self.unused:
            if closest_names(given.name, unfilled, 1, _LEAST_LIKENESS):
                raise InputError(f"{given.place}: {unknown_name('blank or argument', given.name, unfilled)}")

    def require_all_used(self) -> list[str]:
        """Refuse a name that fills nothing, unless it is a column and no slip. Return such columns."""
        self.require_no_slip()
        for given in self.unused:
            if not given.is_column and not self._offered:
                raise InputError(f"{given.place} fills nothing: the job has no blank and no argument.")
            if not given.is_column:
                raise InputError(
                    f"{given.place}: {unknown_name('blank or argument', given.name, self._offered)}"
                )
        return [given.name for given in self.unused]

    def as_python(self) -> dict[str, Any]:
        """Return the values that come from no table, as a Python caller would give them."""
        return {given.name: given.for_field("value") for given in self.values.values() if not given.is_column}

    @property
    def offered(self) -> list[str]:
        """All the names that a job has asked for."""
        return list(self._offered)


def fillings_of(
    fill: Mapping[str, Any] | None, table: PathLike | None = None, wanted: Sequence[str] = ()
) -> list[Filling]:
    """Make the filling of a single run or, with a `table`, one for each row. `fill` goes into all of them.

    `wanted` has the names that the job asks for, by which the table's header is found.
    """
    if fill is not None and not (isinstance(fill, Mapping) and all(isinstance(name, str) for name in fill)):
        raise InputError(f"{argument('fill')} takes a dict of names and values.")
    shared = [
        Given(name, value, f"{argument('fill')} {name}", Path.cwd()) for name, value in (fill or {}).items()
    ]
    if table is None:
        return [Filling(_by_name(shared))]
    rows = read_text_table(Path(table), wanted)
    columns = [
        _column(rows, index, Path(table).parent.absolute(), wanted)
        for index, title in enumerate(rows.header)
        if title
    ]
    first_rows: dict[tuple[str, ...], int] = {}
    for row in rows.rows:
        if first_rows.setdefault(row.cells, row.number) != row.number:
            raise InputError(f"{rows.place(row)} repeats row {first_rows[row.cells]}. Remove one.")
    return [
        Filling(_by_name([*shared, *cells]), rows.place(row))
        for row, cells in zip(rows.rows, zip(*columns, strict=True), strict=True)
    ]


def _column(table: TextTable, index: int, folder: Path, wanted: Sequence[str]) -> list[Given]:
    """Read a column. If one cell is text, such as the id 12b or 007, the others are text too, such as 12."""
    title = table.header[index]
    is_wanted = fold_text(title) in map(fold_text, wanted)
    cells = table.filled(table.rows, index) if is_wanted else [row.cells[index] for row in table.rows]
    for row, text in zip(table.rows, cells, strict=True):
        if is_wanted and is_missing(text) and text != ".":
            raise InputError(f"{table.place(row)} has '{text}' for {title}. Fill it in, or remove the row.")
    ids = [(row, text) for row, text in zip(table.rows, cells, strict=True) if _is_id(text)]
    reason = f"The column {title} is text, since row {ids[0][0].number} has '{ids[0][1]}'." if ids else ""
    column = []
    for row, text in zip(table.rows, cells, strict=True):
        value = text if ids and read_number(text) is not None else Typed(text)
        place = f"{table.place(row)}, {title}"
        column.append(
            Given(title, value, place, folder, table.delimiter, is_column=True, text_because=reason)
        )
    return column


def _is_id(text: str) -> bool:
    is_word = re.fullmatch(r"\w+", text) is not None and text not in ("true", "false")
    return is_word and (read_number(text) is None or _LEADING_ZERO.match(text) is not None)


def _by_name(values: Iterable[Given]) -> dict[str, Given]:
    by_name: dict[str, Given] = {}
    for given in values:
        if by_name.setdefault(fold_text(given.name), given) is not given:
            raise InputError(
                f"{given.place} is given twice: also as {by_name[fold_text(given.name)].place}. Remove one."
            )
    return by_name
