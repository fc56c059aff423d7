"""The error for a user's mistake, and the wording that offers a way out."""

import difflib
import errno
from collections.abc import Iterable

_MOST_LISTED = 12


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the way out."""


def describe_fault(error: OSError) -> str:
    """What the system refused, and the way out."""
    advice = "Check the path and its permissions."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        advice = "Make room on the disk or choose another, then run the same command again."
    return f"{error.strerror or error}. {advice}"


def quoted(words: Iterable[object]) -> str:
    """Join words for a message, cutting a long list short."""
    listed = [f"'{word}'" for word in words]
    rest = len(listed) - _MOST_LISTED
    return ", ".join(listed[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def counted(count: int, thing: str) -> str:
    """As in '1 gap' and '2 gaps'."""
    return f"{count} {thing}" + "s" * (count != 1)


def closest_names(word: str, choices: Iterable[str], count: int = 3, cutoff: float = 0.6) -> list[str]:
    """The choices that `word` most resembles, in any letter case, best first."""
    folded = {choice.casefold(): choice for choice in choices}
    return [folded[match] for match in difflib.get_close_matches(word.casefold(), folded, count, cutoff)]


def unknown_name(kind: str, word: str, choices: Iterable[str], where: str = "") -> InputError:
    """The error for a name that is not one of `choices`."""
    choices = list(choices)
    close = closest_names(word, choices)
    hint = f" Did you mean {quoted(close)}?" if close else ""
    place = f" in {where}" if where else ""
    return InputError(f"There is no {kind} '{word}'{place}.{hint} The choices are {quoted(choices)}.")


def require_choice(kind: str, word: str, choices: Iterable[str]) -> None:
    """Refuse a setting that is not one of `choices`."""
    choices = list(choices)
    if word not in choices:
        raise unknown_name(kind, word, choices)


def require_between(name: str, value: float, low: float, high: float = float("inf")) -> None:
    """Refuse a number that is not strictly between two bounds."""
    if not low < value < high:
        allowed = f"above {low:g}" + (f" and below {high:g}" if high < float("inf") else "")
        raise InputError(f"{name} must be a number {allowed}, not {value:g}.")
