"""Parsing MATLAB's expressions into trees."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from rodentspm.batch.matlab.errors import MatlabError
from rodentspm.batch.matlab.tokens import SEPARATORS, Token, tokenise
from rodentspm.support.limits import DEEPEST_BATCH

# The binary operators, from the lowest precedence to the highest. Prefixes bind more tightly than these, and
# powers and transposes more tightly still, so that -2^2 is -4.
_OPERATOR_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~="),
    (":",),
    ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_OPERATOR_LEVELS) for symbol in symbols}
_PREFIXES = ("-", "+", "~")
_CLOSING_BRACKET = {"(": ")", "[": "]", "{": "}"}


class Node(NamedTuple):
    """A node of an expression's tree, with the token that stands for the node in messages.

    | kind                               | token               | children                              |
    |------------------------------------|---------------------|---------------------------------------|
    | "number", "text", "string", "name" | the value or name   | none                                  |
    | "colon"                            | a colon on its own  | none                                  |
    | "prefix", "transpose"              | the operator        | the operand                           |
    | "binary"                           | the operator        | the left and the right operand        |
    | "range"                            | the first colon     | first, last; or first, step, last     |
    | "index" (also a call)              | the opening bracket | what is indexed, then the subscripts  |
    | "field"                            | the field's name    | the struct                            |
    | "dynamic_field", as in a.(name)    | the opening bracket | the struct and the name               |
    | "matrix", "cell"                   | the opening bracket | a "row" for each row                  |
    | "row"                              | the first element's | the elements                          |
    | "handle", as in @sin               | the function's name | none                                  |
    | "lambda", as in @(x) x + 1         | the @               | a "name" for each parameter, the body |
    """

    kind: Literal[
        "number", "text", "string", "name", "colon", "prefix", "binary", "transpose", "range", "index",
        "field", "dynamic_field", "matrix", "cell", "row", "handle", "lambda",
    ]  # fmt: skip
    token: Token
    children: tuple["Node", ...] = ()

    @property
    def is_selection(self) -> bool:
        """Whether the node selects from its first child."""
        return self.kind in ("index", "field", "dynamic_field")

    def chain(self) -> tuple["Node", list["Node"]]:
        """Split `a.b{1}(2)` into the node of `a`, and the selections in the order in which they apply."""
        root = self
        selections = []
        while root.is_selection:
            selections.append(root)
            root = root.children[0]
        return root, selections[::-1]


def parse_expression(text: str) -> Node:
    """Parse one expression, which a semicolon may end, into a tree. A fault raises MatlabError."""
    tokens = tokenise(text.strip().removesuffix(";"), commands=False)
    return ExpressionParser(tokens).whole_expression()


class ExpressionParser:
    """A recursive-descent parser. Each method takes the tokens of one construct, and returns its tree."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        self._position = 0
        self._open_brackets: list[str] = []
        self._depth = 0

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

    def _take_name(self, what: str) -> Token:
        """Take the next token, which must be a name. `what` says in an error whose name it is."""
        if self._next.kind != "name":
            raise MatlabError(self._next, f"{what} is missing here.")
        return self._take()

    @contextmanager
    def _nested(self) -> Iterator[None]:
        """Count a level of nesting, and refuse more levels than Python's stack could bear."""
        self._depth += 1
        if self._depth > DEEPEST_BATCH:
            raise MatlabError(self._next, "this is nested too deeply.")
        yield
        self._depth -= 1

    def _expression(self) -> Node:
        with self._nested():
            return self._operations(0)

    def _operations(self, lowest_precedence: int) -> Node:
        """Parse operands and binary operators, up to the first operator below `lowest_precedence`."""
        node = self._prefixed(with_powers=True)
        while self._next_is_binary_operator() and _PRECEDENCE[self._next.word] >= lowest_precedence:
            operator = self._take()
            higher_precedence = _PRECEDENCE[operator.word] + 1
            operands = [node, self._operations(higher_precedence)]
            is_range = operator.word == ":"
            if is_range and self._next.is_symbol(":"):
                self._take()
                operands.append(self._operations(higher_precedence))
            node = Node("range" if is_range else "binary", operator, tuple(operands))
        return node

    def _next_starts_an_element(self) -> bool:
        """Tell whether white space sets the next token apart, as it does in square or curly brackets."""
        in_array = bool(self._open_brackets) and self._open_brackets[-1] in ("[", "{")
        return self._next.follows_space and in_array

    def _next_is_binary_operator(self) -> bool:
        """Tell whether the next token joins two operands. The minus does in [1 - 1], but not in [1 -1]."""
        if self._next.kind != "symbol" or self._next.word not in _PRECEDENCE:
            return False
        if self._next.word in ("+", "-") and self._next_starts_an_element():
            return self._peek(1).follows_space
        return True

    def _prefixed(self, *, with_powers: bool) -> Node:
        """Parse a value with its prefixes. An exponent has no powers of its own, since 2^3^2 is (2^3)^2."""
        if self._next.is_symbol(*_PREFIXES):
            with self._nested():
                return Node("prefix", self._take(), (self._prefixed(with_powers=with_powers),))
        node = self._operand()
        while with_powers and self._next.is_symbol("'", ".'", "^", ".^"):
            operator = self._take()
            if operator.word.endswith("'"):
                node = Node("transpose", operator, (node,))
            else:
                node = Node("binary", operator, (node, self._prefixed(with_powers=False)))
        return node

    def _operand(self) -> Node:
        """Parse one value, with any selections after it."""
        token = self._take()
        if token.kind == "name":
            return self._selections(Node("name", token))
        if token.kind in ("number", "text", "string"):
            return Node(token.kind, token)  # type: ignore[arg-type]
        if token.is_symbol("[", "{"):
            return Node("matrix" if token.word == "[" else "cell", token, self._rows(token))
        if token.is_symbol("("):
            return self._only_argument(token)
        if token.is_symbol("@"):
            return self._function_handle(token)
        raise MatlabError(token, "a value is missing here.")

    def _function_handle(self, at_sign: Token) -> Node:
        if not self._next.is_symbol("("):
            return Node("handle", self._take_name("a function's name"))
        parameters = [Node("name", token) for token in self._names_in_brackets(self._take())]
        return Node("lambda", at_sign, (*parameters, self._expression()))

    def _names_in_brackets(self, opening: Token) -> list[Token]:
        """Parse a function's parameters or outputs after the bracket `opening`. A ~ holds a place."""
        names = []
        while not self._next.is_symbol(_CLOSING_BRACKET[opening.word]):
            names.append(self._take() if self._next.is_symbol("~") else self._take_name("a name"))
            if self._next.is_symbol(","):
                self._take()
        self._take()
        return names

    def _selections(self, node: Node) -> Node:
        """Parse the fields and indices that follow a name, as in `a.b{1}(2)`, and wrap `node` in them."""
        while self._next.is_symbol("(", "{", ".") and not self._next_starts_an_element():
            symbol = self._take()
            if symbol.word != ".":
                node = Node("index", symbol, (node, *self._arguments(symbol)))
            elif self._next.is_symbol("("):
                opening = self._take()
                node = Node("dynamic_field", opening, (node, self._only_argument(opening)))
            else:
                node = Node("field", self._take_name("a field's name"), (node,))
        return node

    def _only_argument(self, opening: Token) -> Node:
        """Parse the one expression that round brackets group, and refuse any other contents."""
        nodes = self._arguments(opening)
        if len(nodes) != 1 or nodes[0].kind == "colon":
            raise MatlabError(opening, "round brackets hold one value here.")
        return nodes[0]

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
            elif opening.word == "(" and self._next.kind == "name" and self._peek(1).is_symbol("="):
                arguments.append(Node("text", self._take()))  # f(Name=value) is f('Name', value)
                self._take()
                arguments.append(self._expression())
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
            if self._next.is_symbol(*SEPARATORS):
                separator = self._take()
                if separator.word != ",":
                    rows.append([])
            elif rows[-1] and not self._next_is_set_apart():
                raise MatlabError(self._next, "a comma or a space is missing before this.")
            else:
                rows[-1].append(self._expression())
        self._take()
        self._open_brackets.pop()
        return tuple(Node("row", row[0].token, tuple(row)) for row in rows if row)

    def _next_is_set_apart(self) -> bool:
        """Tell whether the next token may start another element of a row, as it may in ['a'b]."""
        previous = self._peek(-1)
        return self._next.follows_space or previous.is_symbol(",") or previous.kind == "text"
