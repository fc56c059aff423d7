"""Parsing MATLAB's expressions and assignments into trees."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from rodentspm.batch.matlab.tokens import MatlabError, Token, tokenise
from rodentspm.support.limits import DEEPEST_BATCH

# From the loosest to the tightest. Signs before a value bind between the last two.
_OPERATORS = (
    *(("||",), ("&&",), ("|",), ("&",), ("<", "<=", ">", ">=", "==", "~=")),
    *((":",), ("+", "-"), ("*", "/", ".*", "./"), ("^", ".^")),
)
_BINDING = {sign: level for level, signs in enumerate(_OPERATORS) for sign in signs}
_POWER = _BINDING["^"]
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_HINT = "A batch is read, never run, so it can hold only assignments. Write the values out, or use Python."


class Node(NamedTuple):
    """A part of an expression, and the word that stands for it in messages.

    An "index" or a "field" has what it selects from as its first part. A "matrix" or a "cell" has "row"s.
    A "range" has two or three parts, and "all" is a colon on its own.
    """

    kind: Literal[
        "number", "text", "name", "all", "prefix", "binary", "transpose", "range", "index", "field",
        "matrix", "cell", "row",
    ]  # fmt: skip
    token: Token
    parts: tuple["Node", ...] = ()


class Statement(NamedTuple):
    """`target = value`; or, with no value, a variable to clear; or, with neither, all of them."""

    target: Node | None
    value: Node | None


def parse_script(text: str) -> Iterator[Statement]:
    """The statements of a script."""
    return _Parser(text).statements()


def parse_expression(text: str) -> Node:
    """One expression, which a semicolon may end."""
    return _Parser(text.strip().removesuffix(";")).whole_expression()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens, self._position = tokenise(text), 0
        self._open: list[str] = []
        self._depth = 0

    def statements(self) -> Iterator[Statement]:
        while (first := self._next).kind != "finish":
            if first.is_sign(";", ",", "\n"):
                self._take()
                continue
            if first.kind != "name":
                raise MatlabError(first, "a statement starts with a name, such as matlabbatch.")
            if first.word in ("clear", "clearvars", "clc") and not self._peek(1).is_sign("="):
                yield from self._cleared()
            else:
                target = self._selections(Node("name", self._take()))
                if not self._next.is_sign("="):
                    raise MatlabError(first, f"this is no assignment. {_HINT}")
                self._take()
                yield Statement(target, self.expression())
            if self._next.kind != "finish" and not self._next.is_sign(";", ",", "\n"):
                raise MatlabError(self._next, "the statement should have ended before this.")

    def whole_expression(self) -> Node:
        node = self.expression()
        if self._next.kind != "finish":
            raise MatlabError(self._next, "the expression should have ended before this.")
        return node

    def expression(self, loosest: int = 0) -> Node:
        self._depth += 1
        if self._depth > DEEPEST_BATCH:
            raise MatlabError(self._next, "this is nested too deeply.")
        left = self._operand(loosest)
        while self._binary_follows() and (binding := _BINDING[self._next.word]) >= loosest:
            sign = self._take()
            parts = [left, self.expression(binding + 1)]
            if sign.word == ":" and self._next.is_sign(":"):
                self._take()
                parts.append(self.expression(binding + 1))
            left = Node("range" if sign.word == ":" else "binary", sign, tuple(parts))
        self._depth -= 1
        return left

    @property
    def _next(self) -> Token:
        return self._peek(0)

    def _peek(self, ahead: int) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        self._position += 1
        return self._peek(-1)

    def _cleared(self) -> Iterator[Statement]:
        command, names = self._take(), []
        while self._next.kind in ("name", "text") or self._next.is_sign("(", ")"):
            if (token := self._take()).kind != "sign":
                names.append(Node("name", token))
        everything = not names or names[0].token.word in ("all", "variables")
        if command.word != "clc":
            yield from [Statement(None, None)] if everything else (Statement(name, None) for name in names)

    def _starts_an_element(self) -> bool:
        """Between square or curly brackets, white space separates values."""
        return self._next.spaced and self._open[-1:] in (["["], ["{"])

    def _binary_follows(self) -> bool:
        if not self._next.is_sign(*_BINDING):
            return False
        return not (self._next.word in "+-" and self._starts_an_element() and not self._peek(1).spaced)

    def _operand(self, loosest: int) -> Node:
        token = self._take()
        if token.is_sign("-", "+", "~"):
            return Node("prefix", token, (self.expression(max(_POWER, loosest)),))
        if token.kind in ("number", "text", "name"):
            node = Node(token.kind, token)  # type: ignore[arg-type]
        elif token.is_sign("[", "{"):
            node = Node("matrix" if token.word == "[" else "cell", token, self._rows(token))
        elif token.is_sign("("):
            node, *more = self._arguments(token) or [Node("all", token)]
            if more or node.kind == "all":
                raise MatlabError(token, "round brackets hold one value here.")
        else:
            raise MatlabError(token, "a value is missing here.")
        node = self._selections(node) if token.kind == "name" else node
        while self._next.is_sign("'", ".'"):
            node = Node("transpose", self._take(), (node,))
        return node

    def _selections(self, node: Node) -> Node:
        while self._next.is_sign("(", "{", ".") and not self._starts_an_element():
            sign = self._take()
            if sign.word != ".":
                node = Node("index", sign, (node, *self._arguments(sign)))
            elif self._next.kind == "name":
                node = Node("field", self._take(), (node,))
            else:
                raise MatlabError(self._next, "a field's name should follow the dot.")
        return node

    def _arguments(self, opening: Token) -> list[Node]:
        closing, arguments = _CLOSING[opening.word], list[Node]()
        self._open.append("(")
        while not self._next.is_sign(closing):
            if arguments and not (separator := self._take()).is_sign(","):
                raise MatlabError(separator, f"a comma or '{closing}' is missing before this.")
            alone = self._next.is_sign(":") and self._peek(1).is_sign(",", closing)
            arguments.append(Node("all", self._take()) if alone else self.expression())
        self._take()
        self._open.pop()
        return arguments

    def _rows(self, opening: Token) -> tuple[Node, ...]:
        rows: list[list[Node]] = [[]]
        self._open.append(opening.word)
        while not self._next.is_sign(_CLOSING[opening.word]):
            if self._next.kind == "finish" or self._next.is_sign("="):
                raise MatlabError(opening, "this bracket is never closed.")
            if self._next.is_sign(";", "\n", ","):
                rows += [[]] * (self._take().word != ",")
            elif rows[-1] and not (self._next.spaced or self._peek(-1).is_sign(",")):
                raise MatlabError(self._next, "a comma or a space is missing before this.")
            else:
                rows[-1].append(self.expression())
        self._take()
        self._open.pop()
        return tuple(Node("row", row[0].token, tuple(row)) for row in rows if row)
