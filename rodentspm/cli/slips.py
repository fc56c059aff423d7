"""Reading the forms of an option that users type by habit, which the parser would refuse in its own words."""

import re
from collections.abc import Sequence
from itertools import takewhile

from rodentspm.support.errors import InputError

_NUMBERS = re.compile(r"[\[\s]*\d*\.?\d+([\s,]+\d*\.?\d+)*[\],\s]*")  # one or more, perhaps in brackets
_OPTION = re.compile(r"--[a-z]{2}")  # a genotype such as -/- is a value


def mend_slips(words: Sequence[str]) -> list[str]:
    """Rewrite `--fwhm 4 4 4` with commas, and give `--compare ko wt` an empty column.

    Examples
    --------
    >>> mend_slips(["--fwhm", "[.4", ".4", ".8]", "--compare", "ko", "wt"])
    ['--fwhm', '.4,.4,.8', '--compare', '', 'ko', 'wt']
    """
    menders = {"--fwhm": _joined_widths, "--compare": _column_and_groups}
    mended = list(words)
    place = 0
    while place < len(mended):
        start = place + 1
        if mend := menders.get(mended[place]):
            values = list(takewhile(lambda word: not _OPTION.match(word), mended[start:]))
            mended[start : start + len(values)] = mend(values)
        place = start
    return mended


def _joined_widths(values: list[str]) -> list[str]:
    """Join the numbers at the start of `values` by commas."""
    widths = list(takewhile(_NUMBERS.fullmatch, values))
    if not widths:
        return values
    return [",".join(re.findall(r"[\d.]+", " ".join(widths))), *values[len(widths) :]]


def _column_and_groups(values: list[str]) -> list[str]:
    if len(values) < 2:
        raise InputError("--compare takes a column and two of its groups, as in --compare group ko wt.")
    return ["", *values] if len(values) == 2 else values
