"""MATLAB's values in Python.

Numbers are float arrays of two or more dimensions, and a line of text is a str. A cell array is an
array of objects. A single struct is a dict, and any other number of structs is a `Structs`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np


class Structs(list[dict[str, Any]]):
    """A MATLAB struct array, as a list of dicts.

    It is a row, unless `column` is true. With a `class_name` it is an array of MATLAB objects of that class.
    `fields` gives an empty array its field names, and `rows` gives a matrix of structs its height.
    """

    def __init__(
        self,
        items: Iterable[dict[str, Any]] = (),
        fields: Iterable[str] = (),
        *,
        column: bool = False,
        class_name: str | None = None,
        rows: int | None = None,
    ) -> None:
        super().__init__(items)
        self._declared_fields = tuple(fields)
        self.column = column
        self.class_name = class_name
        self._rows = rows

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns. The elements run down the columns."""
        rows = self._rows or (len(self) if self.column else 1)
        return (rows, len(self) // rows) if self else (0, 0)

    @property
    def fields(self) -> list[str]:
        """The declared field names, then any others that an element has."""
        used_fields = [name for item in self for name in item]
        return list(dict.fromkeys([*self._declared_fields, *used_fields]))


def empty() -> np.ndarray:
    """Return MATLAB's empty matrix, []."""
    return np.zeros((0, 0))


def cell(items: Iterable[Any], shape: tuple[int, ...] = (-1, 1)) -> np.ndarray:
    """Make a cell array of `items`, filled column by column. By default it has one column."""
    return np.fromiter(items, object).reshape(shape, order="F")


def is_cell(value: Any) -> bool:
    """Tell whether a value is a cell array."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Any) -> bool:
    """Tell whether a value is an array of real numbers."""
    return isinstance(value, np.ndarray) and value.dtype == float


def elements(value: Any) -> list[Any]:
    """List the elements of any value, column by column. A struct or a line of text is one element."""
    if isinstance(value, np.ndarray):
        return list(value.ravel(order="F"))
    return list(value) if isinstance(value, Structs) else [value]
