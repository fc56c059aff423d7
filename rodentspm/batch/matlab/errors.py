"""The ways in which MATLAB text can fail.

Code that works on values raises `Misuse` or `Unsupported`, and knows of no lines. The interpreter turns both
into a `MatlabError`, which points to a word of the script.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rodentspm.batch.matlab.tokens import Token

_LONGEST_SHOWN = 60  # characters of a token in a message: enough to find it, and short enough for one line


class Misuse(Exception):
    """What is an error in MATLAB too, so that a script's `try` may catch it."""

    def __init__(self, reason: str, identifier: str = "") -> None:
        super().__init__(reason)
        self.identifier = identifier


class Unsupported(Exception):
    """What MATLAB might do, and we do not. No `try` catches it, since the script would then go astray."""


class TooMuch(Unsupported):
    """A limit that is passed, or values that the library was not written for. Other data might do."""


class Undecided(Unsupported):
    """What a trial of a script cannot tell, such as the contents of a file that a step will make."""


class ScriptExit(Exception):
    """The script has called `exit` or `quit`, which is no fault."""


class MatlabError(Exception):
    """A fault at one word of MATLAB text. `cause` is the `Misuse` or `Unsupported` behind it, if any."""

    def __init__(self, token: "Token", reason: str, cause: Exception | None = None) -> None:
        if token.kind == "end_of_input":
            place = "the end"
        elif token.is_symbol("\n"):
            place = "the end of the line"
        else:
            place = repr(token.word[:_LONGEST_SHOWN])
        super().__init__(f"at {place}: {reason}")
        self.token = token
        self.reason = reason
        self.cause = cause

    @property
    def in_full(self) -> str:
        """The message, led by the file and the line."""
        return f"{self.token.place}, {self}"
