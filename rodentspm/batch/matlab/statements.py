"""Parsing a .m file into its statements and functions."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rodentspm.batch.matlab.errors import MatlabError
from rodentspm.batch.matlab.syntax import ExpressionParser, Node
from rodentspm.batch.matlab.tokens import SEPARATORS, Token, tokenise


class Evaluation(NamedTuple):
    """An expression as a statement, which is usually a call."""

    token: Token
    value: Node


class Assignment(NamedTuple):
    """`target = value`, or `[target, target] = value`. None stands for ~."""

    token: Token
    targets: tuple[Node | None, ...]
    value: Node
    in_brackets: bool = False


class Branch(NamedTuple):
    """One arm of an `if` or a `switch`. `else` and `otherwise` have no test."""

    test: Node | None
    body: "Block"


class If(NamedTuple):
    """`if`, with its `elseif` and `else`."""

    token: Token
    branches: tuple[Branch, ...]


class Switch(NamedTuple):
    """`switch`, with its cases."""

    token: Token
    value: Node
    branches: tuple[Branch, ...]


class For(NamedTuple):
    """`for` or `parfor`, over the columns of `value`."""

    token: Token
    variable: str
    value: Node
    body: "Block"


class While(NamedTuple):
    """`while`."""

    token: Token
    test: Node
    body: "Block"


class Try(NamedTuple):
    """`try`. `variable` takes the error, if `catch` names one."""

    token: Token
    body: "Block"
    variable: str | None
    rescue: "Block"


class Jump(NamedTuple):
    """`break`, `continue` or `return`."""

    token: Token


class Declaration(NamedTuple):
    """`global` or `persistent`, with its names."""

    token: Token
    names: tuple[str, ...]


Statement: TypeAlias = Evaluation | Assignment | If | Switch | For | While | Try | Jump | Declaration
Block: TypeAlias = tuple[Statement, ...]


@dataclass(eq=False)
class Function:
    """A function that a file defines. `token` is its name."""

    token: Token
    parameters: list[str]
    outputs: list[str]
    body: Block


@dataclass(eq=False)
class Program:
    """One .m file: a script's statements, and its functions by name in the file's order."""

    path: Path
    body: Block
    functions: dict[str, Function] = field(default_factory=dict)
    token_count: int = 0

    @property
    def main(self) -> Function | None:
        """The function that the file is named for, or None if the file is a script."""
        return None if self.body else next(iter(self.functions.values()), None)


def parse_program(text: str, path: Path, label: str) -> Program:
    """Parse the text of a .m file. `label` names it in messages. A fault raises MatlabError."""
    return _StatementParser(tokenise(text, label)).program(path)


class _StatementParser(ExpressionParser):
    """The parser of a whole file."""

    def program(self, path: Path) -> Program:
        """Parse the file. Its functions may end with `end`, or at the next function."""
        program = Program(path, self._block("function"), token_count=len(self._tokens))
        while self._next.is_keyword("function"):
            function = self._function()
            program.functions.setdefault(function.token.word, function)
            if self._next.is_keyword("end"):
                self._take()
            self._refuse_nesting(program)
            program.body += self._block("function")
        return program

    def _refuse_nesting(self, program: Program) -> None:
        """Refuse what follows a function in a function's file: the rest of a function that encloses it."""
        self._skip_separators()
        if not program.body and self._next.kind != "end_of_input" and not self._next.is_keyword("function"):
            raise MatlabError(
                self._next,
                "this stands after the end of a function. If that function lies within another, move it to "
                "the end of the file, and hand it the variables that it uses.",
            )

    def _function(self) -> Function:
        self._take()
        outputs = []
        if self._next.is_symbol("["):
            outputs = self._names_in_brackets(self._take())
            self._take_symbol("=")
        elif self._peek(1).is_symbol("="):
            outputs = [self._take_name("an output's name")]
            self._take()
        name = self._take_name("the function's name")
        parameters = self._names_in_brackets(self._take()) if self._next.is_symbol("(") else []
        self._skip_separators()
        if self._next.word == "arguments" and self._peek(1).is_symbol("\n"):
            raise MatlabError(
                self._next, "this block is not supported. Set the defaults with `if nargin < N`."
            )
        body = self._block("function", "end")
        return Function(name, [token.word for token in parameters], [token.word for token in outputs], body)

    def _take_symbol(self, symbol: str) -> None:
        if not self._next.is_symbol(symbol):
            raise MatlabError(self._next, f"'{symbol}' is missing before this.")
        self._take()

    def _skip_separators(self) -> None:
        while self._next.is_symbol(*SEPARATORS):
            self._take()

    def _block(self, *closing_keywords: str) -> Block:
        """Parse statements up to one of these keywords or the end of the text, and take neither."""
        statements = []
        self._skip_separators()
        while self._next.kind != "end_of_input" and not self._next.is_keyword(*closing_keywords):
            statements.append(self._statement())
            self._skip_separators()
        return tuple(statements)

    def _take_end(self, opening: Token) -> None:
        if not self._next.is_keyword("end"):
            raise MatlabError(opening, "its `end` is missing.")
        self._take()

    def _statement(self) -> Statement:
        if self._next.kind == "keyword":
            with self._nested():
                return self._keyword_statement(self._take())
        statement = self._simple_statement()
        has_ended = self._next.kind in ("end_of_input", "keyword") or self._next.is_symbol(*SEPARATORS)
        if not has_ended:
            raise MatlabError(self._next, "the statement should have ended before this.")
        return statement

    def _keyword_statement(self, keyword: Token) -> Statement:
        match keyword.word:
            case "if":
                return self._if(keyword)
            case "switch":
                return self._switch(keyword)
            case "for" | "parfor":
                return self._for(keyword)
            case "while":
                loop = While(keyword, self._expression(), self._block("end"))
                self._take_end(keyword)
                return loop
            case "try":
                return self._try(keyword)
            case "break" | "continue" | "return":
                return Jump(keyword)
            case "global" | "persistent":
                names = []
                while self._next.kind == "name":
                    names.append(self._take().word)
                return Declaration(keyword, tuple(names))
            case "classdef":
                raise MatlabError(keyword, "classes are not supported. Use a struct and functions.")
        raise MatlabError(keyword, "this belongs to no block. Is there an `end` too many, or too few?")

    def _if(self, keyword: Token) -> If:
        closing = ("elseif", "else", "end")
        branches = [Branch(self._expression(), self._block(*closing))]
        while self._next.is_keyword("elseif"):
            self._take()
            branches.append(Branch(self._expression(), self._block(*closing)))
        if self._next.is_keyword("else"):
            self._take()
            branches.append(Branch(None, self._block("end")))
        self._take_end(keyword)
        return If(keyword, tuple(branches))

    def _switch(self, keyword: Token) -> Switch:
        value = self._expression()
        self._skip_separators()
        branches = []
        while self._next.is_keyword("case", "otherwise"):
            test = self._expression() if self._take().word == "case" else None
            branches.append(Branch(test, self._block("case", "otherwise", "end")))
        self._take_end(keyword)
        return Switch(keyword, value, tuple(branches))

    def _for(self, keyword: Token) -> For:
        in_brackets = self._next.is_symbol("(")
        if in_brackets:
            self._take()
        variable = self._take_name("the loop's variable")
        self._take_symbol("=")
        value = self._expression()
        if in_brackets and self._next.is_symbol(","):  # parfor's number of workers
            self._take()
            self._expression()
        if in_brackets:
            self._take_symbol(")")
        loop = For(keyword, variable.word, value, self._block("end"))
        self._take_end(keyword)
        return loop

    def _try(self, keyword: Token) -> Try:
        body = self._block("catch", "end")
        variable = None
        rescue: Block = ()
        if self._next.is_keyword("catch"):
            self._take()
            if self._next.kind == "name" and self._peek(1).is_symbol(*SEPARATORS):
                variable = self._take().word
            rescue = self._block("end")
        self._take_end(keyword)
        return Try(keyword, body, variable, rescue)

    def _simple_statement(self) -> Evaluation | Assignment:
        first = self._next
        if self._peek(1).kind == "bare_text":
            return Evaluation(first, self._command())
        if first.is_symbol("[") and self._brackets_are_assigned():
            return Assignment(first, self._targets(), self._expression(), in_brackets=True)
        node = self._expression()
        if not self._next.is_symbol("="):
            return Evaluation(first, node)
        if node.chain()[0].kind != "name":
            raise MatlabError(self._next, "only a variable can be assigned to.")
        self._take()
        return Assignment(first, (node,), self._expression())

    def _command(self) -> Node:
        """Parse `name word word` as the call name('word', 'word')."""
        name = self._take()
        words = []
        while self._next.kind == "bare_text":
            words.append(Node("text", self._take()))
        return Node("index", name._replace(word="("), (Node("name", name), *words))

    def _brackets_are_assigned(self) -> bool:
        """Tell whether = follows the square brackets that open at the next token."""
        depth = 0
        ahead = 0
        while self._peek(ahead).kind != "end_of_input":
            depth += self._peek(ahead).is_symbol("[") - self._peek(ahead).is_symbol("]")
            ahead += 1
            if not depth:
                break
        return self._peek(ahead).is_symbol("=")

    def _targets(self) -> tuple[Node | None, ...]:
        """Parse `[a, ~, b.c] =`."""
        self._open_brackets.append(self._take().word)
        targets: list[Node | None] = []
        while not self._next.is_symbol("]"):
            if self._next.is_symbol("~"):
                self._take()
                targets.append(None)
            else:
                targets.append(self._selections(Node("name", self._take_name("a variable"))))
            if self._next.is_symbol(","):
                self._take()
        self._take()
        self._open_brackets.pop()
        self._take_symbol("=")
        return tuple(targets)
