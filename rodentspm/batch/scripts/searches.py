"""Noticing an animal that drops out of a script in silence, because a search for its files finds nothing."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rodentspm.batch.matlab.tokens import Token

# A loop over all that `dir` lists also searches under the entries . and .., and counts on finding nothing.
_UNDER_A_DOT_ENTRY = re.compile(r"[^./\\][/\\]\.\.?[/\\]")


class _VainSearch(NamedTuple):
    pattern: str
    lacks_folder: bool
    finds_now: Callable[[], bool]


class Searches:
    """What each `dir` and `spm_select` of a script has found."""

    def __init__(self) -> None:
        self._vain: dict[Token, list[_VainSearch]] = defaultdict(list)
        self._fruitful: set[Token] = set()

    def add(
        self, token: Token, pattern: str, finds: Callable[[], bool], *, found: bool, lacks_folder: bool
    ) -> None:
        """Note a search. `finds` repeats it."""
        if found:
            self._fruitful.add(token)
        elif not _UNDER_A_DOT_ENTRY.search(pattern):
            self._vain[token].append(_VainSearch(pattern, lacks_folder, finds))

    def doubtful(self) -> Iterator[tuple[Token, list[str]]]:
        """Yield each line with its searches that found nothing, where it found others or a folder is missing.

        A search that finds something by now is left out: it only asked whether work was done.
        """
        for token, searches in self._vain.items():
            odd = [search for search in searches if search.lacks_folder or token in self._fruitful]
            patterns = [search.pattern for search in odd if not search.finds_now()]
            if patterns:
                yield token, list(dict.fromkeys(patterns))
