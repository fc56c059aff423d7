"""The outcome of one item of parallel work, with its messages held so that they can be printed in order."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

from rodentspm.support.errors import InputError
from rodentspm.support.notices import Message, held_messages


class Outcome(NamedTuple):
    """What came of one item.

    Attributes
    ----------
    result
        What the function returned, or None after a fault.
    fault
        The text of the `InputError` that the function raised, or None.
    messages
        What the function logged, if that was held back.
    """

    result: Any
    fault: str | None
    messages: list[Message]


Waiter = Callable[[], Outcome]  # waits until a started item is done
Starter = Callable[[Any], Waiter]  # starts the work on an item


def attempt(function: Callable[[Any], Any], item: Any, *, hold: bool = True) -> Outcome:
    """Call `function` on `item`, and catch an `InputError`. Without `hold`, messages are printed at once."""
    no_messages: list[Message] = []
    with held_messages() if hold else nullcontext(no_messages) as messages:
        try:
            return Outcome(function(item), None, messages)
        except InputError as error:
            return Outcome(None, str(error), messages)
