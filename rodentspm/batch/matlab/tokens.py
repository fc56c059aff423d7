"""Cutting MATLAB text into words."""

import re
from typing import Literal, NamedTuple

_WORD = re.compile(
    r"""(?P<space>[ \t\f\xa0]+ | \.\.\.[^\n]*\n? | %[^\n]*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?P<name>[A-Za-z][A-Za-z0-9_]*)
    |(?P<sign>\.[*/^']|[<>=~]=|&&|\|\||[-+*/^<>=~&|:;,.()\[\]{}'\n])""",
    re.VERBOSE,
)
_TEXT = {quote: re.compile(rf"{quote}((?:[^{quote}\n]|{quote}{quote})*+){quote}") for quote in "'\""}


class Token(NamedTuple):
    """A word, its line, and whether white space comes before it. A "text" is held without its quotes."""

    kind: Literal["number", "name", "text", "sign", "finish"]
    word: str
    line: int
    spaced: bool = False

    def is_sign(self, *words: str) -> bool:
        """Whether it is one of these signs."""
        return self.kind == "sign" and self.word in words


class MatlabError(Exception):
    """MATLAB text that is wrong, or that cannot be understood without running it."""

    def __init__(self, token: Token, reason: str) -> None:
        names = {"finish": "the end", "sign": "the end of the line" if token.word == "\n" else ""}
        shown = names.get(token.kind) or repr(token.word[:60])
        super().__init__(f"at {shown}: {reason}")
        self.line = token.line


def tokenise(text: str) -> list[Token]:
    """The words of a text, without comments and continuations. The last one marks the end."""
    text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
    tokens: list[Token] = []
    position, line, spaced = 0, 1, False
    while position < len(text):
        character = text[position]
        if character == '"' or (character == "'" and (spaced or not _ends_a_value(tokens))):
            match = _TEXT[character].match(text, position)
            if not match:
                rest = text[position:].partition("\n")[0]
                raise MatlabError(Token("text", rest, line), "the closing quote is missing.")
            tokens.append(Token("text", match[1].replace(character * 2, character), line, spaced))
        elif not (match := _WORD.match(text, position)):
            raise MatlabError(Token("text", character, line), "this sign has no place in a batch.")
        elif match.lastgroup != "space":
            tokens.append(Token(match.lastgroup, match[0], line, spaced))  # type: ignore[arg-type]
        spaced = match.lastgroup == "space"
        position, line = match.end(), line + match[0].count("\n")
    return [*tokens, Token("finish", "", line)]


def _ends_a_value(tokens: list[Token]) -> bool:
    """Right after a value, a quote transposes it."""
    return bool(tokens) and (tokens[-1].kind != "sign" or tokens[-1].is_sign(")", "]", "}", "'", ".'"))


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[number] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)
