"""One piece of work that is done beside others, with what it said kept apart, so that it can be said in
order.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

from rodentspm.support.errors import InputError
from rodentspm.support.notices import held_messages


class Outcome(NamedTuple):
    """The `result`, or else the user's `fault` in words; and the `messages`, with their levels."""

    result: Any
    fault: str | None
    messages: list[tuple[int, str]]


def attempt(function: Callable[[Any], Any], item: Any, *, hold: bool = True) -> Outcome:
    """Call `function`. Unless it is to `hold` its messages, they go out at once."""
    with held_messages() if hold else nullcontext(list[tuple[int, str]]()) as messages:
        try:
            return Outcome(function(item), None, messages)
        except InputError as error:
            return Outcome(None, str(error), messages)
