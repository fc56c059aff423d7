"""MATLAB's values in Python.

Numbers are float arrays of two or more dimensions, and a line of text is a str. A cell array is an
array of objects, one struct a dict, and any other number of structs a `Structs`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np


class Structs(list[dict[str, Any]]):
    """A struct array, a row unless `column`. With a `class_name`, an array of objects."""

    def __init__(
        self,
        items: Iterable[dict[str, Any]] = (),
        fields: Iterable[str] = (),
        *,
        column: bool = False,
        class_name: str | None = None,
    ) -> None:
        super().__init__(items)
        self._fields, self.column, self.class_name = tuple(fields), column, class_name

    @property
    def fields(self) -> list[str]:
        """The names of the fields that any element has, which an empty array has too."""
        return list(dict.fromkeys([*self._fields, *(name for item in self for name in item)]))


def empty() -> np.ndarray:
    """MATLAB's []."""
    return np.zeros((0, 0))


def cell(items: Iterable[Any], shape: tuple[int, ...] = (-1, 1)) -> np.ndarray:
    """A cell array, filled column by column. It is one column by default."""
    return np.fromiter(items, object).reshape(shape, order="F")


def is_cell(value: Any) -> bool:
    """Whether it is a cell array."""
    return isinstance(value, np.ndarray) and value.dtype == object


def is_numeric(value: Any) -> bool:
    """Whether it is an array of real numbers."""
    return isinstance(value, np.ndarray) and value.dtype == float


def elements(value: Any) -> list[Any]:
    """The elements of any value, column by column. A struct or a line of text is one element."""
    if isinstance(value, np.ndarray):
        return list(value.ravel(order="F"))
    return list(value) if isinstance(value, Structs) else [value]
