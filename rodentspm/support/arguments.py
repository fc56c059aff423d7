"""Naming an argument in a message, as its reader would type it.

A message is written once, with `argument("voxel_size")`. A Python caller reads `voxel_size`. The command line
sets its own spelling (`cli.flags`), so that its user reads --voxel-size.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from rodentspm.support.errors import in_prose, unknown_name

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# From an argument's name and its value, or None for no value, to the words in a message.
Spelling = Callable[[str, object], str]


def as_python(name: str, value: object) -> str:
    """Spell an argument as in a call: `fwhm`, or `scaling='none'`."""
    return f"`{name}`" if value is None else f"`{name}={value!r}`"


# One for the whole process, so that the threads of a job share it.
_spelling: Spelling = as_python


def argument(name: str, value: object = None) -> str:
    """Name an argument of a public function, with a `value` to give it if there is one.

    Call this while making the message, and not at import, when the spelling is not yet set.

    Examples
    --------
    >>> print(f"Give {argument('overwrite', True)}, or choose another {argument('out')}.")
    Give `overwrite=True`, or choose another `out`.
    """
    return _spelling(name, value)


def arguments(*names: str, joined_by: str = "and") -> str:
    """Name several arguments as a list in a sentence.

    Examples
    --------
    >>> print(arguments("suv", "reference", "scaling"))
    `suv`, `reference` and `scaling`
    """
    return in_prose(map(argument, names), joined_by)


def current_spelling() -> Spelling:
    """Return the spelling in force, to hand it on to a worker in another process."""
    return _spelling


@contextmanager
def spelling_arguments(spelling: Spelling) -> Iterator[None]:
    """Spell the arguments in every message of a `with` block in this way."""
    global _spelling
    earlier = _spelling
    _spelling = spelling
    try:
        yield
    finally:
        _spelling = earlier


def explains_unknown_arguments(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a function of many options answer a misspelt keyword with an InputError and the nearest name."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*positional: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        for name in keywords:
            if name not in names:
                raise unknown_name("option", name, names)
        return function(*positional, **keywords)

    return checked
