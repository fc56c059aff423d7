"""Cutting MATLAB text into tokens: numbers, names, quoted text and symbols."""

import re
from typing import Literal, NamedTuple

# Each group is named for a kind of token. Continuations (...) and comments count as white space.
_UNQUOTED_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\xa0]+ | \.\.\.[^\n]*\n? | %[^\n]*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?P<name>[A-Za-z][A-Za-z0-9_]*)
    |(?P<symbol>\.[*/^']|[<>=~]=|&&|\|\||[-+*/^<>=~&|:;,.()\[\]{}'\n])""",
    re.VERBOSE,
)
# Text ends on the line where it starts, and a doubled quote inside it stands for one quote.
_QUOTED_TEXT = {quote: re.compile(rf"{quote}((?:[^{quote}\n]|{quote}{quote})*+){quote}") for quote in "'\""}
_LONGEST_SHOWN = 60  # characters of a token in a message: enough to find it, and short enough for one line


class Token(NamedTuple):
    """One word of MATLAB text.

    Attributes
    ----------
    kind
        What the word is. A line break is a "symbol", and one "end_of_input" follows the last word.
    word
        The characters. A "text" is held without its quotes.
    line
        The number of the line, counted from 1.
    follows_space
        Whether white space comes before the word, which tells [1 -1] from [1-1].
    """

    kind: Literal["number", "name", "text", "symbol", "end_of_input"]
    word: str
    line: int
    follows_space: bool = False

    def is_symbol(self, *symbols: str) -> bool:
        """Tell whether the token is one of these symbols."""
        return self.kind == "symbol" and self.word in symbols


class MatlabError(Exception):
    """MATLAB text that is wrong, or that cannot be understood without running it."""

    def __init__(self, token: Token, reason: str) -> None:
        if token.kind == "end_of_input":
            place = "the end"
        elif token.is_symbol("\n"):
            place = "the end of the line"
        else:
            place = repr(token.word[:_LONGEST_SHOWN])
        super().__init__(f"at {place}: {reason}")
        self.line = token.line


def tokenise(text: str) -> list[Token]:
    """Cut a text into tokens, leaving out comments and continuations. The last token marks the end."""
    text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
    tokens: list[Token] = []
    position = 0
    line = 1
    follows_space = False
    while position < len(text):
        character = text[position]
        if _opens_text(character, tokens, follows_space):
            match = _match_quoted(text, position, line)
            unescaped = match[1].replace(character * 2, character)
            tokens.append(Token("text", unescaped, line, follows_space))
        else:
            match = _match_unquoted(text, position, line)
            if match.lastgroup != "space":
                tokens.append(Token(match.lastgroup, match[0], line, follows_space))  # type: ignore[arg-type]
        follows_space = match.lastgroup == "space"
        position = match.end()
        line += match[0].count("\n")
    return [*tokens, Token("end_of_input", "", line)]


def number_value(token: Token) -> float:
    """Return the value of a "number" token. MATLAB may write an exponent with d, as in 1d3."""
    return float(token.word.lower().replace("d", "e"))


def _opens_text(character: str, earlier_tokens: list[Token], follows_space: bool) -> bool:
    """Tell whether a character opens quoted text. Right after a value, a single quote transposes instead."""
    if character != "'":
        return character == '"'
    if follows_space or not earlier_tokens:
        return True
    previous = earlier_tokens[-1]
    follows_value = previous.kind != "symbol" or previous.word in (")", "]", "}", "'", ".'")
    return not follows_value


def _match_quoted(text: str, position: int, line: int) -> re.Match[str]:
    """Match the quoted text whose opening quote is at `position`."""
    match = _QUOTED_TEXT[text[position]].match(text, position)
    if not match:
        rest_of_line = text[position:].partition("\n")[0]
        raise MatlabError(Token("text", rest_of_line, line), "the closing quote is missing.")
    return match


def _match_unquoted(text: str, position: int, line: int) -> re.Match[str]:
    """Match the white space, number, name or symbol that starts at `position`."""
    match = _UNQUOTED_TOKEN.match(text, position)
    if not match:
        raise MatlabError(Token("text", text[position], line), "this sign has no place in a batch.")
    return match


def _without_block_comments(text: str) -> str:
    """Blank the lines from each %{ to its %}, so that the other lines keep their numbers."""
    lines = text.split("\n")
    open_blocks = 0
    for index, line in enumerate(lines):
        if line.strip() == "%{":
            open_blocks += 1
        if open_blocks:
            lines[index] = ""
            if line.strip() == "%}":
                open_blocks -= 1
    return "\n".join(lines)
