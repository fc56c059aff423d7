"""Parsing MATLAB's expressions and assignments into trees."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from rodentspm.batch.matlab.tokens import MatlabError, Token, tokenise
from rodentspm.support.limits import DEEPEST_BATCH

# The binary operators, from the lowest precedence to the highest. A prefix, as in -2^2, binds between the
# last two levels.
_OPERATOR_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
    ("^", ".^"),
)
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_OPERATOR_LEVELS) for symbol in symbols}
_CLOSING_BRACKET = {"(": ")", "[": "]", "{": "}"}
_SEPARATORS = (";", ",", "\n")
_CLEARING_COMMANDS = ("clear", "clearvars", "clc")
_ONLY_ASSIGNMENTS = (
    "A batch is read, never run, so it can hold only assignments. Write the values out, or use Python."
)


class Node(NamedTuple):
    """A node of an expression's tree, with the token that stands for the node in messages.

    | kind                     | token                | children                             |
    |--------------------------|----------------------|--------------------------------------|
    | "number", "text", "name" | the value or name    | none                                 |
    | "colon"                  | a colon on its own   | none                                 |
    | "prefix", "transpose"    | the operator         | the operand                          |
    | "binary"                 | the operator         | the left and the right operand       |
    | "range"                  | the first colon      | first, last; or first, step, last    |
    | "index" (also a call)    | the opening bracket  | what is indexed, then the subscripts |
    | "field"                  | the field's name     | the struct                           |
    | "matrix", "cell"         | the opening bracket  | a "row" for each row                 |
    | "row"                    | the first element's  | the elements                         |
    """

    kind: Literal[
        "number", "text", "name", "colon", "prefix", "binary", "transpose", "range", "index", "field",
        "matrix", "cell", "row",
    ]  # fmt: skip
    token: Token
    children: tuple["Node", ...] = ()


class Assignment(NamedTuple):
    """The statement `target = value`."""

    target: Node
    value: Node


class Clear(NamedTuple):
    """The statement `clear`, with the names of the variables to remove. With no names it removes all."""

    names: tuple[str, ...]


def parse_script(text: str) -> Iterator[Assignment | Clear]:
    """Parse a script, and yield its statements one by one. A fault raises MatlabError."""
    return _Parser(text).statements()


def parse_expression(text: str) -> Node:
    """Parse one expression, which a semicolon may end, into a tree. A fault raises MatlabError."""
    return _Parser(text.strip().removesuffix(";")).whole_expression()


class _Parser:
    """A recursive-descent parser. Each method takes the tokens of one construct, and returns its tree."""

    def __init__(self, text: str) -> None:
        self._tokens = tokenise(text)
        self._position = 0
        self._open_brackets: list[str] = []
        self._depth = 0

    def statements(self) -> Iterator[Assignment | Clear]:
        """Yield the statements up to the end of the text."""
        while self._next.kind != "end_of_input":
            first = self._next
            if first.is_symbol(*_SEPARATORS):
                self._take()
                continue
            if first.kind != "name":
                raise MatlabError(first, "a statement starts with a name, such as matlabbatch.")
            if first.word in _CLEARING_COMMANDS and not self._peek(1).is_symbol("="):
                statement = self._clear()
                if first.word != "clc":  # which clears only MATLAB's window
                    yield statement
            else:
                target = self._selections(Node("name", self._take()))
                if not self._next.is_symbol("="):
                    raise MatlabError(first, f"this is no assignment. {_ONLY_ASSIGNMENTS}")
                self._take()
                yield Assignment(target, self._expression())
            if self._next.kind != "end_of_input" and not self._next.is_symbol(*_SEPARATORS):
                raise MatlabError(self._next, "the statement should have ended before this.")

    def whole_expression(self) -> Node:
        """Parse an expression that fills the whole text."""
        node = self._expression()
        if self._next.kind != "end_of_input":
            raise MatlabError(self._next, "the expression should have ended before this.")
        return node

    @property
    def _next(self) -> Token:
        """The first token that is not taken yet."""
        return self._peek(0)

    def _peek(self, ahead: int) -> Token:
        """Return the token that lies `ahead` places after the next token, without taking it."""
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def _take(self) -> Token:
        """Return the next token, and move past it."""
        self._position += 1
        return self._peek(-1)

    def _clear(self) -> Clear:
        """Parse `clear a b`, or `clear('a')`."""
        self._take()
        names = []
        while self._next.kind in ("name", "text") or self._next.is_symbol("(", ")"):
            token = self._take()
            if token.kind != "symbol":
                names.append(token.word)
        if names and names[0] in ("all", "variables"):
            return Clear(())
        return Clear(tuple(names))

    def _expression(self, lowest_precedence: int = 0) -> Node:
        """Parse an expression, up to the first operator below `lowest_precedence`."""
        self._depth += 1
        if self._depth > DEEPEST_BATCH:
            raise MatlabError(self._next, "this is nested too deeply.")
        node = self._operand(lowest_precedence)
        while self._next_is_binary_operator() and _PRECEDENCE[self._next.word] >= lowest_precedence:
            operator = self._take()
            higher_precedence = _PRECEDENCE[operator.word] + 1
            operands = [node, self._expression(higher_precedence)]
            is_range = operator.word == ":"
            if is_range and self._next.is_symbol(":"):
                self._take()
                operands.append(self._expression(higher_precedence))
            node = Node("range" if is_range else "binary", operator, tuple(operands))
        self._depth -= 1
        return node

    def _next_starts_an_element(self) -> bool:
        """Tell whether white space sets the next token apart, as it does in square or curly brackets."""
        in_array = bool(self._open_brackets) and self._open_brackets[-1] in ("[", "{")
        return self._next.follows_space and in_array

    def _next_is_binary_operator(self) -> bool:
        """Tell whether the next token joins two operands. The minus does in [1 - 1], but not in [1 -1]."""
        if not self._next.is_symbol(*_PRECEDENCE):
            return False
        if self._next.word in ("+", "-") and self._next_starts_an_element():
            return self._peek(1).follows_space
        return True

    def _operand(self, lowest_precedence: int) -> Node:
        """Parse one value, with any prefix before it and any selections and transposes after it."""
        token = self._take()
        if token.is_symbol("-", "+", "~"):
            operand = self._expression(max(_PRECEDENCE["^"], lowest_precedence))
            return Node("prefix", token, (operand,))
        if token.kind == "name":
            node = self._selections(Node("name", token))
        elif token.kind in ("number", "text"):
            node = Node(token.kind, token)  # type: ignore[arg-type]
        elif token.is_symbol("[", "{"):
            node = Node("matrix" if token.word == "[" else "cell", token, self._rows(token))
        elif token.is_symbol("("):
            node = _only_value(self._arguments(token), token)
        else:
            raise MatlabError(token, "a value is missing here.")
        while self._next.is_symbol("'", ".'"):
            node = Node("transpose", self._take(), (node,))
        return node

    def _selections(self, node: Node) -> Node:
        """Parse the fields and indices that follow a name, as in `a.b{1}(2)`, and wrap `node` in them."""
        while self._next.is_symbol("(", "{", ".") and not self._next_starts_an_element():
            symbol = self._take()
            if symbol.word != ".":
                node = Node("index", symbol, (node, *self._arguments(symbol)))
            elif self._next.kind == "name":
                node = Node("field", self._take(), (node,))
            else:
                raise MatlabError(self._next, "a field's name should follow the dot.")
        return node

    def _arguments(self, opening: Token) -> list[Node]:
        """Parse the subscripts or arguments after the bracket `opening`, and take the closing bracket."""
        closing = _CLOSING_BRACKET[opening.word]
        arguments: list[Node] = []
        self._open_brackets.append("(")  # white space separates nothing here, even in a{1 + 1}
        while not self._next.is_symbol(closing):
            if arguments:
                separator = self._take()
                if not separator.is_symbol(","):
                    raise MatlabError(separator, f"a comma or '{closing}' is missing before this.")
            if self._next.is_symbol(":") and self._peek(1).is_symbol(",", closing):
                arguments.append(Node("colon", self._take()))
            else:
                arguments.append(self._expression())
        self._take()
        self._open_brackets.pop()
        return arguments

    def _rows(self, opening: Token) -> tuple[Node, ...]:
        """Parse the rows of a matrix or a cell array after the bracket `opening`, leaving out empty rows."""
        rows: list[list[Node]] = [[]]
        self._open_brackets.append(opening.word)
        while not self._next.is_symbol(_CLOSING_BRACKET[opening.word]):
            if self._next.kind == "end_of_input" or self._next.is_symbol("="):
                raise MatlabError(opening, "this bracket is never closed.")
            if self._next.is_symbol(*_SEPARATORS):
                separator = self._take()
                if separator.word != ",":
                    rows.append([])
            elif rows[-1] and not (self._next.follows_space or self._peek(-1).is_symbol(",")):
                raise MatlabError(self._next, "a comma or a space is missing before this.")
            else:
                rows[-1].append(self._expression())
        self._take()
        self._open_brackets.pop()
        return tuple(Node("row", row[0].token, tuple(row)) for row in rows if row)


def _only_value(nodes: list[Node], opening: Token) -> Node:
    """Return the one expression that round brackets group, and refuse any other contents."""
    if len(nodes) != 1 or nodes[0].kind == "colon":
        raise MatlabError(opening, "round brackets hold one value here.")
    return nodes[0]
