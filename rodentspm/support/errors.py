"""The error for a user's mistake, and the wording that offers a way out."""

import difflib
import errno
from collections.abc import Iterable

_MOST_LISTED = 12  # names in one message: more would bury the advice that follows them
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A mistake in the files or settings that the user gave.

    The message names the cause and says what to do about it. It is a `ValueError`, so code that catches
    those catches it too.

    Examples
    --------
    >>> import rodentspm
    >>> try:
    ...     rodentspm.load_atlas("allen-muose")
    ... except rodentspm.InputError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    There is no atlas 'allen-muose'. Did you mean 'allen-mouse'? The choices are ...
    """


def describe_os_error(error: OSError) -> str:
    """Say what the operating system refused, and what the user can do about it."""
    if error.errno in _OUT_OF_SPACE:
        advice = "Make room on the disk or choose another, then run the same command again."
    else:
        advice = "Check the path and its permissions."
    return f"{error.strerror or error}. {advice}"


def quoted(words: Iterable[object]) -> str:
    """Quote words and join them for a message, cutting a long list short."""
    in_quotes = [f"'{word}'" for word in words]
    listing = ", ".join(in_quotes[:_MOST_LISTED])
    left_out = len(in_quotes) - _MOST_LISTED
    return f"{listing} and {left_out} more" if left_out > 0 else listing


def in_prose(words: Iterable[str], joined_by: str = "and") -> str:
    """Join one or more words as a list in a sentence, as in 'a, b and c'."""
    *others, last = words
    return f"{', '.join(others)} {joined_by} {last}" if others else last


def counted(count: int, thing: str) -> str:
    """Write a count with its noun in the singular or the plural, as in '1 gap' and '2 gaps'."""
    return f"{count} {thing}" if count == 1 else f"{count} {thing}s"


def closest_names(word: str, choices: Iterable[str], count: int = 3, cutoff: float = 0.6) -> list[str]:
    """Find up to `count` choices that resemble `word` in any letter case, best first.

    `cutoff` is the least similarity that counts, from 0 to 1.
    """
    by_folded_name = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), by_folded_name, count, cutoff)
    return [by_folded_name[match] for match in matches]


def unknown_name(kind: str, word: str, choices: Iterable[str], where: str = "") -> InputError:
    """Make the error for a `word` that is not one of `choices`, with the closest ones as a hint.

    `kind` says what the word should name: a noun such as "column", or `argument("scaling")`. `where` names
    the file or table that was searched.
    """
    choices = list(choices)
    similar = closest_names(word, choices)
    hint = f" Did you mean {quoted(similar)}?" if similar else ""
    place = f" in {where}" if where else ""
    return InputError(f"There is no {kind} '{word}'{place}.{hint} The choices are {quoted(choices)}.")


def require_choice(kind: str, word: str, choices: Iterable[str]) -> None:
    """Refuse a `word` that is not one of `choices`. `kind` names the setting, as for `unknown_name`."""
    choices = list(choices)
    if word not in choices:
        raise unknown_name(kind, word, choices)


def require_between(name: str, value: float, low: float, high: float = float("inf")) -> None:
    """Refuse a `value` that is not strictly between `low` and `high`. `name` starts the message."""
    if isinstance(value, str | list | tuple) or value is None:
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not low < value < high:
        allowed = f"above {low:g}"
        if high < float("inf"):
            allowed += f" and below {high:g}"
        raise InputError(f"{name} must be a number {allowed}, not {value:g}.")
