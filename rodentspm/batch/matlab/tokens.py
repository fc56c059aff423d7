"""Cutting MATLAB text into tokens: numbers, names, quoted text and symbols."""

import re
from typing import Literal, NamedTuple

from rodentspm.batch.matlab.errors import MatlabError

KEYWORDS = frozenset(
    "break case catch classdef continue else elseif end for function global if otherwise parfor persistent "  # noqa: SIM905
    "return switch try while".split()
)
SEPARATORS = (";", ",", "\n")

# Each group is named for a kind of token. Continuations (...) and comments count as white space.
_UNQUOTED_TOKEN = re.compile(
    r"""(?P<space>[ \t\f\xa0]+ | \.\.\.[^\n]*\n? | %[^\n]*)
    |(?P<number>(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?P<name>[A-Za-z][A-Za-z0-9_]*)
    |(?P<symbol>\.[*/\\^']|[<>=~]=|&&|\|\||[-+*/\\^<>=~&|:;,.()\[\]{}'@\n])""",
    re.VERBOSE,
)
# Text ends on the line where it starts, and a doubled quote inside it stands for one quote.
_QUOTED_TEXT = {quote: re.compile(rf"{quote}((?:[^{quote}\n]|{quote}{quote})*+){quote}") for quote in "'\""}
# After the first name of a statement, this tells a command such as `cd ../data` from `a = 1` or `a - 1`.
_COMMAND_FOLLOWS = re.compile(r"[ \t]++(?![=({;,%\n]|$|\.\.\.|\.[A-Za-z]|(?:\.?[-+*/\\^]|[<>~&|:=]+)[ \t])")
_COMMAND_WORD = re.compile(r"(?:[ \t]|\.\.\.[^\n]*\n)*+((?:'(?:[^'\n]|'')*+'|[^\s;,%'])++)")
_KEYWORDS_BEFORE_A_STATEMENT = ("else", "try", "otherwise")


class Token(NamedTuple):
    """One word of MATLAB text.

    Attributes
    ----------
    kind
        What the word is. A line break is a "symbol", and one "end_of_input" follows the last word. A "text"
        has single quotes, and a "string" double ones. A "bare_text" is an argument of a command, as in
        `close all`.
    word
        The characters, without any quotes.
    line
        The number of the line, counted from 1.
    follows_space
        Whether white space comes before the word, which tells [1 -1] from [1-1].
    file
        What messages call the file.
    """

    kind: Literal["number", "name", "keyword", "text", "string", "bare_text", "symbol", "end_of_input"]
    word: str
    line: int
    follows_space: bool = False
    file: str = ""

    @property
    def place(self) -> str:
        """The file and the line, for a message."""
        return f"{self.file}, line {self.line}"

    def is_symbol(self, *symbols: str) -> bool:
        """Tell whether the token is one of these symbols."""
        return self.kind == "symbol" and self.word in symbols

    def is_keyword(self, *keywords: str) -> bool:
        """Tell whether the token is one of these keywords."""
        return self.kind == "keyword" and self.word in keywords


def tokenise(text: str, file: str = "", *, commands: bool = True) -> list[Token]:
    """Cut a text into tokens, leaving out comments and continuations. The last token marks the end.

    With `commands`, a statement such as `a -b` is the call a('-b'), as it is in a script.
    """
    text = _without_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
    return _Tokeniser(text, file, commands).tokens()


def number_value(token: Token) -> float:
    """Return the value of a "number" token. MATLAB may write an exponent with d, as in 1d3."""
    return float(token.word.lower().replace("d", "e"))


class _Tokeniser:
    """A position in a text, with what the meaning of the next character depends on."""

    def __init__(self, text: str, file: str, commands: bool) -> None:
        self._text = text
        self._file = file
        self._takes_commands = commands
        self._tokens: list[Token] = []
        self._open_brackets: list[str] = []
        self._position = 0
        self._line = 1
        self._follows_space = False

    def tokens(self) -> list[Token]:
        """Read the whole text."""
        while self._position < len(self._text):
            if self._opens_text():
                self._read_quoted()
            else:
                self._read_unquoted()
        return [*self._tokens, self._token("end_of_input", "")]

    def _token(self, kind: str, word: str) -> Token:
        return Token(kind, word, self._line, self._follows_space, self._file)  # type: ignore[arg-type]

    def _move_past(self, match: re.Match[str]) -> None:
        self._follows_space = match.lastgroup == "space"
        self._position = match.end()
        self._line += match[0].count("\n")

    def _opens_text(self) -> bool:
        """Tell whether the next character opens quoted text. After a value, a single quote transposes."""
        character = self._text[self._position]
        if character != "'":
            return character == '"'
        in_array = bool(self._open_brackets) and self._open_brackets[-1] != "("
        if not self._tokens or (self._follows_space and in_array):
            return True
        previous = self._tokens[-1]
        if previous.kind != "symbol":
            return previous.kind == "keyword"
        if previous.word == ")" and self._follows_space:
            # As in `if (a) 'b'` or `@(a) 'b'`. A transpose would have no second quote after it.
            return _QUOTED_TEXT["'"].match(self._text, self._position) is not None
        return previous.word not in (")", "]", "}", "'", ".'")

    def _read_quoted(self) -> None:
        quote = self._text[self._position]
        match = _QUOTED_TEXT[quote].match(self._text, self._position)
        if not match:
            rest_of_line = self._text[self._position :].partition("\n")[0]
            raise MatlabError(self._token("text", rest_of_line), "the closing quote is missing.")
        kind = "text" if quote == "'" else "string"
        self._tokens.append(self._token(kind, match[1].replace(quote * 2, quote)))
        self._move_past(match)

    def _read_unquoted(self) -> None:
        """Read white space, a number, a name or a symbol."""
        match = _UNQUOTED_TOKEN.match(self._text, self._position)
        if not match:
            raise self._unknown_sign()
        kind = str(match.lastgroup)
        if kind == "name" and self._is_keyword(match[0]):
            kind = "keyword"
        may_be_command = kind == "name" and self._takes_commands and self._starts_statement()
        if kind != "space":
            self._tokens.append(self._token(kind, match[0]))
        if match[0] in ("(", "[", "{"):
            self._open_brackets.append(match[0])
        elif match[0] in (")", "]", "}") and self._open_brackets:
            self._open_brackets.pop()
        self._move_past(match)
        if may_be_command and _COMMAND_FOLLOWS.match(self._text, self._position):
            self._read_command_words()

    def _unknown_sign(self) -> MatlabError:
        sign = self._token("text", self._text[self._position])
        if sign.word == "!" and self._starts_statement():
            return MatlabError(
                sign, "a script may not start a program. Run that one yourself, before or after."
            )
        return MatlabError(sign, "this sign has no place in MATLAB.")

    def _is_keyword(self, word: str) -> bool:
        """Tell whether a word is a keyword here: `end` in an index is none, and nor is a field's name."""
        is_field = bool(self._tokens) and self._tokens[-1].is_symbol(".")
        return word in KEYWORDS and not is_field and not self._open_brackets

    def _starts_statement(self) -> bool:
        if self._open_brackets:
            return False
        if not self._tokens:
            return True
        previous = self._tokens[-1]
        return previous.is_symbol(*SEPARATORS) or previous.is_keyword(*_KEYWORDS_BEFORE_A_STATEMENT)

    def _read_command_words(self) -> None:
        """Read the arguments of a command. Quotes only keep spaces and separators within a word."""
        while match := _COMMAND_WORD.match(self._text, self._position):
            word = _QUOTED_TEXT["'"].sub(lambda quoted: quoted[1].replace("''", "'"), match[1])
            self._tokens.append(self._token("bare_text", word))
            self._move_past(match)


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
