"""Scanning text by a format, as MATLAB's `sscanf` and `textscan` do."""

import re
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.formatting import unescaped
from rodentspm.batch.matlab.open_files import Reader
from rodentspm.batch.matlab.values import CHAR, Value, cast, cell, empty

NUMBER = r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?|(?i:inf|nan))"

_FORMAT_PIECE = re.compile(r"%(\*?)(\d*)l?(\[\^?\]?[^\]]*\]|[a-z])(?:8|16|32|64)?|((?:%%|[^%\s])+)|(%)")
_ANY_NUMBER = re.compile(NUMBER)
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]+")
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_SPACE = re.compile(r"\s*")
_WORD = re.compile(r"\S+")
_LINE = re.compile(r"[^\r\n]*(\r\n|\r|\n|$)")
_NUMBER_LETTERS = "dufgeni"


def read_number(text: str) -> float | None:
    """Read one number, or return None if the text is anything else."""
    return float(text.lower().replace("d", "e")) if _ANY_NUMBER.fullmatch(text.strip()) else None


class _Piece(NamedTuple):
    """One conversion of a format, such as %*5s, or with no `letter` the text that stands between two."""

    letter: str
    is_kept: bool = False
    width: int | None = None
    literal: str = ""

    @property
    def is_number(self) -> bool:
        return len(self.letter) == 1 and self.letter in _NUMBER_LETTERS

    @property
    def character_set(self) -> re.Pattern[str]:
        """The pattern of a conversion such as %[^,]."""
        is_negated = self.letter.startswith("[^")
        members = self.letter[1 + is_negated : -1]
        escaped = "".join(member if member == "-" else re.escape(member) for member in members)
        return re.compile(f"[{'^' * is_negated}{escaped}]*")


def _pieces(template: str) -> list[_Piece]:
    spend(len(template))
    pieces = []
    for skipped, width, letter, literal, broken in _FORMAT_PIECE.findall(unescaped(template)):
        if broken or (letter and letter[0] not in f"{_NUMBER_LETTERS}sqc["):
            raise Unsupported(f"the format {template!r:.60} is not supported.")
        pieces.append(
            _Piece(letter, bool(letter) and not skipped, int(width or 0) or None, literal.replace("%%", "%"))
        )
    return pieces


def _take(reader: Reader, pattern: re.Pattern[str], width: int | None = None) -> str | None:
    """Move past a match of at most `width` characters and return it, or return None if there is none."""
    end = len(reader.text) if width is None else reader.position + width
    match = pattern.match(reader.text, reader.position, end)
    if match is None:
        return None
    spend(0.2 + len(match[0]) / 200)
    reader.position = match.end()
    return match[0]


def scan_numbers(reader: Reader, template: str, most: float) -> np.ndarray:
    """Read as `sscanf` does: into a row of characters if the format has only text, and else into a column."""
    pieces = _pieces(template)
    codes: list[float] = []
    for piece in cycle(pieces):
        if len(codes) >= most:
            break
        if piece.letter != "c" and not piece.letter.startswith("["):
            _take(reader, _SPACE)
        text = _take(reader, _scanf_pattern(piece), piece.width or (1 if piece.letter == "c" else None))
        if not text:
            break
        if piece.is_kept:
            codes += [read_number(text) or 0.0] if piece.is_number else map(ord, text)
    if any(piece.is_kept and piece.is_number for piece in pieces):
        return np.array(codes, float)[:, None] if codes else empty()
    return cast(np.array(codes, float)[None], CHAR)


def _scanf_pattern(piece: _Piece) -> re.Pattern[str]:
    if not piece.letter:
        return re.compile(re.escape(piece.literal))
    if piece.is_number:
        return _WHOLE_NUMBER if piece.letter in "dui" else _ANY_NUMBER
    if piece.letter == "c":
        return re.compile(".+", re.DOTALL)
    return piece.character_set if piece.letter.startswith("[") else _WORD


@dataclass(frozen=True)
class Layout:
    """How the fields of a text are set apart: the options of `textscan`."""

    delimiters: tuple[str, ...]
    white_space: str
    comment: str
    merges_delimiters: bool
    empty_words: tuple[str, ...]
    empty_number: float
    header_lines: int


class FieldScanner:
    """A reader of rows of fields, as `textscan` is. `stopped_at` is the line that did not fit, if any."""

    def __init__(self, reader: Reader, layout: Layout) -> None:
        self.stopped_at: str | None = None
        self._reader = reader
        self._layout = layout
        delimiters = sorted(filter(None, layout.delimiters), key=len, reverse=True)
        spaces = re.escape("".join(set(layout.white_space) - set(delimiters) - {"\r", "\n"})) or "\0"
        marks = "|".join([r"\r\n|\r|\n", *map(re.escape, delimiters)])
        comment = rf"|{re.escape(layout.comment)}[^\r\n]*" if layout.comment else ""
        self._space = re.compile(rf"(?:[{spaces}]{comment})*+")
        # With no delimiters, a field ends at white space, and any run of that is one separator.
        merges = layout.merges_delimiters or not delimiters
        self._separator = re.compile(rf"(?:{marks}|[{spaces}]{comment})*+" if merges else f"(?:{marks})?")
        self._text = re.compile(rf"(?:(?!{marks}{'' if delimiters else f'|[{spaces}]'}).)*+", re.DOTALL)
        blank_line = (
            rf"[{spaces}]*+(?:{comment[1:] or '(?!)'}){'' if chr(10) in delimiters else '?'}(?:\r\n|\r|\n|\Z)"
        )
        self._blank_lines = re.compile(f"(?:{blank_line})*+")

    def columns(self, template: str, most_rows: float) -> list[Value]:
        """Read up to `most_rows` rows by a format, and return a column for each conversion that is kept."""
        for _ in range(self._layout.header_lines):
            _take(self._reader, _LINE)
        pieces = _pieces(template or "%f" * self._count_fields())
        kept = [piece for piece in pieces if piece.is_kept]
        columns: list[list[str | float]] = [[] for _ in kept]
        row_count = 0
        while row_count < most_rows and self._read_row(pieces, columns):
            row_count += 1
        return [_as_column(column, piece) for column, piece in zip(columns, kept, strict=True)]

    def _count_fields(self) -> int:
        """Count the fields of the next line, for an empty format."""
        line = _LINE.match(self._reader.text, self._reader.position)
        scanner = FieldScanner(Reader(line[0].strip() if line else ""), self._layout)
        fields: list[list[str | float]] = [[]]
        while scanner._read_row([_Piece("s", is_kept=True)], fields):
            pass
        return len(fields[0])

    def _read_row(self, pieces: list[_Piece], columns: list[list[str | float]]) -> bool:
        """Add a row to the columns, and tell whether another may follow."""
        reader = self._reader
        _take(reader, self._blank_lines)
        start = reader.position
        targets = iter(columns)
        for index, piece in enumerate(pieces):
            if reader.position >= len(reader.text) and not (index and self._layout.delimiters):
                return False
            _take(reader, self._space)
            field = self._read_field(piece)
            if field is None:
                self.stopped_at = reader.text[start:].partition("\n")[0].strip()
                return False
            if piece.is_kept:
                next(targets).append(field)
            is_before_literal = index + 1 < len(pieces) and not pieces[index + 1].letter
            if not is_before_literal:
                _take(reader, self._space)
                _take(reader, self._separator)
        return reader.position > start

    def _read_field(self, piece: _Piece) -> str | float | None:
        reader = self._reader
        if not piece.letter or piece.letter == "c":
            return _take(reader, _scanf_pattern(piece), (piece.width or 1) if piece.letter else None)
        if piece.letter.startswith("["):
            return _take(reader, piece.character_set, piece.width)
        if piece.letter == "q" and (quoted := _take(reader, _QUOTED)):
            return quoted[1:-1].replace('""', '"')
        if not piece.is_number:
            return _take(reader, self._text, piece.width)
        if number := _take(reader, _ANY_NUMBER, piece.width):
            return read_number(number)
        start = reader.position
        if (_take(reader, self._text) or "").strip() in ("", *self._layout.empty_words):
            return self._layout.empty_number
        reader.position = start
        return None


def _as_column(fields: list[str | float], piece: _Piece) -> Value:
    if not piece.is_number:
        return cell(fields, (len(fields), 1))
    numbers = np.array(fields, float).reshape(len(fields), 1)
    return cast(numbers, {"d": np.int32, "u": np.uint32}.get(piece.letter, float))
