"""Sorting, and sets of numbers or of text."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.indexing import COLON, select
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.library.arrays import axis_of, with_axis
from rodentspm.batch.matlab.library.calls import Call, function, split_flags
from rodentspm.batch.matlab.values import (
    COLUMN,
    ROW,
    Container,
    Table,
    Value,
    array_of,
    cell,
    flat_numbers,
    is_char,
    is_numeric,
    like,
    numbers_of,
    texts_of,
)


def _keys(value: Value, *, by_rows: bool = False) -> list[Any]:
    """List what the elements, or the rows, of a value are compared by. NaN comes last, and equals nothing."""
    if isinstance(value, Container):
        return texts_of(value)
    spend(value.size / 5)
    if by_rows:
        return [tuple(map(_number_key, row)) for row in numbers_of(value).tolist()]
    return [_number_key(number) for number in flat_numbers(value).tolist()]


def _number_key(number: float) -> tuple[bool, float]:
    return number != number, number


def _of_one_kind(first: Value, second: Value) -> tuple[Value, Value]:
    """Beside a cell array, a row of characters is one piece of text, and [] is no text."""

    def as_texts(value: Value) -> Value:
        if isinstance(value, Container):
            return value
        if value.size and not is_char(value):
            raise Misuse("numbers cannot be compared with text.")
        return cell(texts_of(value) if is_char(value) else [], COLUMN)

    if isinstance(first, Container) or isinstance(second, Container):
        return as_texts(first), as_texts(second)
    return first, second


def _picked(value: Value, order: list[int], *, as_row: bool, by_rows: bool = False) -> Value:
    if by_rows:
        return select(value, [_from_one(order), COLON])
    picked = array_of(value).ravel(order="F")[np.array(order, int)]
    return like(value, picked.reshape((1, len(order)) if as_row else (len(order), 1)))


def _from_one(order: list[int]) -> np.ndarray:
    return np.array(order, float).reshape(len(order), 1) + 1


def _is_row(value: Value) -> bool:
    return value.shape == (1, value.size)


def _first_places(keys: list[Hashable]) -> dict[Any, int]:
    places: dict[Any, int] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, place)
    return places


@function("sort")
def _sort(value: Value, *arguments: Value) -> Any:
    dimension, flags = split_flags(arguments, "ascend", "descend")
    axis = axis_of(value, dimension[0] if dimension else None)
    if isinstance(value, Container):
        texts = texts_of(value)
        rank_of = {text: rank for rank, text in enumerate(sorted(set(texts)))}
        keys = np.array([rank_of[text] for text in texts], float).reshape(value.shape, order="F")
    else:
        keys = numbers_of(value)
    spend(20 * value.size / ELEMENTS_PER_OPERATION)
    if "descend" in flags:
        keys = np.where(np.isnan(keys), -np.inf, -keys)
    order = np.argsort(with_axis(keys, axis), axis, kind="stable")
    return like(value, np.take_along_axis(with_axis(array_of(value), axis), order, axis)), order + 1.0


@function("sortrows")
def _sortrows(value: Value, columns: Value | None = None, direction: Value | None = None) -> Any:
    descends = "descend" in split_flags(() if direction is None else (direction,), "ascend", "descend")[1]
    order = list(range(value.shape[0]))
    for column in reversed(_column_numbers(value, columns)):
        spend(10)
        keys = select(value, [COLON, np.full((1, 1), abs(column))])
        if isinstance(keys, Table):
            (keys,) = keys.columns.values()
        order.sort(key=_keys(keys).__getitem__, reverse=descends or column < 0)
    return _picked(value, order, as_row=False, by_rows=True), _from_one(order)


def _column_numbers(value: Value, columns: Value | None) -> list[int]:
    """Number from 1 the columns to sort by. Those of a table may be given by name."""
    if columns is None:
        return list(range(1, value.shape[1] + 1))
    if is_numeric(columns):
        return flat_numbers(columns).astype(int).tolist()
    if not isinstance(value, Table):
        raise Unsupported("give the numbers of the columns, with a minus sign for a descending one.")
    return [list(value.columns).index(name) + 1 for name in select(value, [COLON, columns]).columns]


@function("unique")
def _unique(value: Value, *arguments: Value) -> Any:
    flags = _only_flags(arguments)
    keys = _keys(value, by_rows="rows" in flags)
    places = _first_places(keys)
    distinct = list(places) if "stable" in flags else sorted(places)
    order = [places[key] for key in distinct]
    rank_of = _first_places(distinct)
    result = _picked(value, order, as_row=_is_row(value), by_rows="rows" in flags)
    return result, _from_one(order), _from_one([rank_of[key] for key in keys])


def _only_flags(arguments: tuple[Value, ...]) -> set[str]:
    rest, flags = split_flags(arguments, "rows", "stable", "sorted")
    if rest:
        raise Misuse("it has too many arguments.")
    return flags


@function("ismember")
def _ismember(value: Value, among: Value, *arguments: Value) -> Any:
    by_rows = "rows" in _only_flags(arguments)
    value, among = _of_one_kind(value, among)
    places = _first_places(_keys(among, by_rows=by_rows))
    found = np.array([places.get(key, -1) + 1.0 for key in _keys(value, by_rows=by_rows)])
    found = found.reshape((len(found), 1) if by_rows else value.shape, order="F")
    return found > 0, found


@function("setdiff", "intersect")
def _compare_sets(first: Value, second: Value, *arguments: Value, call: Call) -> Any:
    flags = _only_flags(arguments)
    by_rows = "rows" in flags
    first, second = _of_one_kind(first, second)
    places = _first_places(_keys(first, by_rows=by_rows))
    other_places = _first_places(_keys(second, by_rows=by_rows))
    is_intersection = call.token.word == "intersect"
    kept = [key for key in places if (key in other_places) == is_intersection]
    if "stable" not in flags:
        kept.sort()
    order = [places[key] for key in kept]
    as_row = _is_row(first) and (_is_row(second) or not is_intersection)
    result = _picked(first, order, as_row=as_row, by_rows=by_rows)
    if is_intersection:
        return result, _from_one(order), _from_one([other_places[key] for key in kept])
    return result, _from_one(order)


@function("union")
def _union(first: Value, second: Value, *arguments: Value) -> Value:
    parts = _of_one_kind(first, second)
    if "rows" in _only_flags(arguments):
        return _unique(concatenate(list(parts), axis=0), *arguments)[0]
    as_row = all(_is_row(part) or not part.size for part in parts)
    lines = [
        like(part, array_of(part).reshape(ROW if as_row else COLUMN, order="F"))
        for part in parts
        if part.size
    ]
    return _unique(concatenate(lines, axis=int(as_row)), *arguments)[0]
