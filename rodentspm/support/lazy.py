"""A cached property that threads can compute side by side.

Before Python 3.12, `functools.cached_property` holds one lock for all the objects of a class.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy(Generic[Value]):
    """A property that is computed on first use and then stored, like `functools.cached_property`."""

    def __init__(self, method: Callable[[Any], Value]) -> None:
        self._method = method
        self.__doc__ = method.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self._method(instance)
        # The instance's attribute hides this descriptor from now on.
        vars(instance)[self._method.__name__] = value
        return value
