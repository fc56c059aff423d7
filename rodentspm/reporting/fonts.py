"""Drawing a user's names in any script, with whichever installed fonts have their letters."""

import unicodedata
from collections.abc import Sequence
from functools import cache

import matplotlib
from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure
from matplotlib.text import Text

from rodentspm.support.notices import log

_FIRST_TO_SHAPE = (3, 11)  # the release of matplotlib that joins letters and writes from right to left
_STAND_IN_FONT = "Last Resort"  # matplotlib's font of boxes, which claims every character


@cache
def _family_with(character: str) -> str | None:
    """Name a font that has a character, trying matplotlib's own first. Return None if none is installed."""
    default = font_manager.FontProperties()
    if _has_character(font_manager.findfont(default), character):
        return default.get_name()
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: (entry.name, entry.fname)):
        is_plain = entry.style == "normal" and not entry.name.startswith(_STAND_IN_FONT)
        if is_plain and _has_character(entry.fname, character):
            return entry.name
    return None


def _has_character(font_file: str, character: str) -> bool:
    try:
        return bool(ft2font.FT2Font(font_file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # it was removed, or holds only bitmaps
        return False


def _needs_shaping(character: str) -> bool:
    return unicodedata.bidirectional(character) in ("R", "AL") or unicodedata.category(character) == "Mc"


def can_draw(text: str) -> bool:
    """Say whether a figure can show a text as it is written."""
    if matplotlib.__version_info__ < _FIRST_TO_SHAPE and any(map(_needs_shaping, text)):
        return False
    return all(character.isascii() or _family_with(character) for character in text)


def drawable_labels(names: Sequence[str], noun: str) -> list[str]:
    """Return the names, with "scan 3" or the like in place of any that cannot be drawn."""
    return [name if can_draw(name) else f"{noun} {number}" for number, name in enumerate(names, 1)]


def with_fonts(figure: Figure) -> Figure:
    """Give each text of a figure the fonts that it needs. One that no font can draw is left out, and said."""
    for text in figure.findobj(Text):
        content = text.get_text()
        if content.isascii():
            continue
        if not can_draw(content):
            log.warning(
                "No installed font can draw '%s', so the figure is without it. Install one, such as Noto "
                "Sans.",
                content,
            )
            text.set_text("")
            continue
        families = [_family_with(character) or "" for character in content if not character.isascii()]
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return figure
