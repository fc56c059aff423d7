"""Evaluating expressions among the variables of a script or a function."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from rodentspm.batch.matlab import indexing, operators
from rodentspm.batch.matlab.budget import Budget, spend
from rodentspm.batch.matlab.errors import MatlabError, Misuse, TooMuch, Unsupported
from rodentspm.batch.matlab.joining import concatenate
from rodentspm.batch.matlab.statements import Program
from rodentspm.batch.matlab.syntax import Node
from rodentspm.batch.matlab.tokens import Token, number_value
from rodentspm.batch.matlab.values import (
    Container,
    Handle,
    Map,
    Table,
    Value,
    as_value,
    cell,
    char,
    described,
    empty,
    is_true,
    strings,
    text_of,
)
from rodentspm.support.errors import InputError, describe_os_error

# What numpy and Python raise where a function of the library gets arguments that it was not written for.
_UNFIT_ARGUMENTS = (ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError)
FAULTS = (Misuse, Unsupported, RecursionError, MemoryError, OSError, *_UNFIT_ARGUMENTS)


def located(error: Exception, token: Token) -> MatlabError:
    """Turn one of the `FAULTS` into an error that points to a word of the script."""
    if isinstance(error, Misuse | Unsupported | InputError):
        return MatlabError(token, str(error), error)
    if isinstance(error, OSError):
        reason = f"{error.filename or 'a file'}: {describe_os_error(error)}"
    elif isinstance(error, RecursionError | MemoryError):
        reason = "this statement is too long, or its value too large or too deeply nested."
    else:
        reason = "these arguments do not fit, or this use is not supported."
    return MatlabError(token, reason, TooMuch(reason))


@contextmanager
def errors_at(token: Token) -> Iterator[None]:
    """Make any fault of a `with` block point to `token`."""
    try:
        yield
    except FAULTS as error:
        raise located(error, token) from None


@dataclass
class Workspace:
    """The variables of the script, or of one call of a function.

    Attributes
    ----------
    program
        The file whose statements are running, and whose own functions they may call.
    shared
        For each global or persistent name, the dict that holds its value.
    argument_count, output_count
        A function's `nargin` and `nargout`.
    unfilled
        The parameters of the first function for which the user gave no value.
    given
        The variables of a script that the user has set. They outlast the `clear` that scripts start with.
    """

    program: Program
    variables: dict[str, Value] = field(default_factory=dict)
    shared: dict[str, dict[str, Value]] = field(default_factory=dict)
    argument_count: int = 0
    output_count: int = 0
    unfilled: tuple[str, ...] = ()
    given: tuple[str, ...] = ()

    def get(self, name: str) -> Value | None:
        """Return a variable's value, or None if there is no such variable."""
        return self.shared.get(name, self.variables).get(name)

    def set(self, name: str, value: Value) -> None:
        """Give a variable a value."""
        self.shared.get(name, self.variables)[name] = value

    def names(self) -> list[str]:
        """List the variables."""
        return list({**self.variables, **self.shared})


class Evaluator:
    """A method `_evaluate_KIND` for each kind of node. The interpreter adds statements and calls.

    Most nodes have one value. A call, `a{:}` and `a.b` of a struct array have a list of any length.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.budget = Budget()
        self._end_values: list[int] = []  # what `end` means in each open subscript, the innermost last

    def call(self, name: Token, arguments: list[Value], output_count: int) -> list[Value]:
        """Call the function that `name` stands for, and list its outputs."""
        raise NotImplementedError

    def variable(self, name: Token) -> Value | None:
        """Return the value of a variable, or None if the name is none."""
        return self.workspace.get(name.word)

    @contextmanager
    def working_in(self, workspace: Workspace) -> Iterator[None]:
        """Evaluate a `with` block among other variables."""
        outer = self.workspace, self._end_values
        self.workspace, self._end_values = workspace, []
        try:
            yield
        finally:
            self.workspace, self._end_values = outer

    def values(self, node: Node, output_count: int = 1) -> list[Value]:
        """List the values of an expression. A call is asked for `output_count` of them."""
        try:
            spend()
            if node.kind == "name" or node.is_selection:
                results = getattr(self, f"_evaluate_{node.kind}")(node, output_count)
            else:
                results = [getattr(self, f"_evaluate_{node.kind}")(node)]
            for result in results:
                self.count_memory(result)
        except FAULTS as error:
            raise located(error, _word_for(node)) from None
        return results

    def value(self, node: Node) -> Value:
        """Return the one value of an expression."""
        results = self.values(node)
        if len(results) != 1:
            reason = f"one value is needed here, and this gives {len(results) or 'none'}."
            raise MatlabError(_word_for(node), reason, Misuse(reason))
        return results[0]

    def count_memory(self, value: Value) -> None:
        """Count a value against the script's limits."""
        array = value.items if isinstance(value, Container) else value
        if isinstance(array, np.ndarray):
            self.budget.watch(array)

    def all_values(self, nodes: tuple[Node, ...]) -> list[Value]:
        """List the values of several expressions, such as a call's arguments."""
        return [value for node in nodes for value in self.values(node)]

    def subscripts(self, node: Node, container: Value | None) -> list[Value]:
        """Evaluate the subscripts of an "index" node, in which `end` is a length of `container`."""
        arguments = node.children[1:]
        shape = (0, 0) if container is None else container.shape
        lengths = indexing.folded_shape(shape, len(arguments)) if arguments else ()
        subscripts = []
        for argument, length in zip(arguments, lengths, strict=True):
            self._end_values.append(length)
            try:
                subscripts += self.values(argument)
            finally:
                self._end_values.pop()
        return subscripts

    def field_name(self, node: Node) -> str:
        """Return the name that a "field" or a "dynamic_field" node selects."""
        return node.token.word if node.kind == "field" else text_of(self.value(node.children[1]))

    def holds(self, condition: Node) -> bool:
        """Evaluate the condition of an `if` or a `while`."""
        with errors_at(_word_for(condition)):
            return is_true(self._condition_value(condition))

    def _condition_value(self, node: Node) -> Value:
        """Evaluate a condition, in which | and & after a single value stop as early as || and && do."""
        symbol = node.token.word
        if node.kind != "binary" or symbol not in ("|", "&"):
            return self.value(node)
        first = self._condition_value(node.children[0])
        if first.size == 1 and is_true(first) == (symbol == "|"):
            return first
        return operators.binary(symbol, first, self._condition_value(node.children[1]))

    def _evaluate_number(self, node: Node) -> Value:
        return np.full((1, 1), number_value(node.token))

    def _evaluate_text(self, node: Node) -> Value:
        return char(node.token.word)

    def _evaluate_string(self, node: Node) -> Value:
        return strings([node.token.word])

    def _evaluate_colon(self, node: Node) -> Value:
        return indexing.COLON

    def _evaluate_name(self, node: Node, output_count: int) -> list[Value]:
        """Evaluate `end` in a subscript, a variable, or a function with no arguments such as `filesep`."""
        if node.token.word == "end" and self._end_values:
            return [as_value(self._end_values[-1])]
        value = self.variable(node.token)
        return self.call(node.token, [], output_count) if value is None else [value]

    def _evaluate_field(self, node: Node, output_count: int) -> list[Value]:
        container = self.value(node.children[0])
        name = self.field_name(node)
        if not isinstance(container, Map) or name == "Count":
            return indexing.field_values(container, name)
        # A map's methods, as in m.keys and m.isKey(key), are the functions of those names.
        method = Handle(name, lambda arguments, count: self.call(node.token, [container, *arguments], count))
        return [method] if name == "isKey" else method.call([], 1)

    _evaluate_dynamic_field = _evaluate_field

    def _evaluate_index(self, node: Node, output_count: int) -> list[Value]:
        """Evaluate `a(...)` or `a{...}`. Round brackets after a name that is no variable make a call."""
        indexed = node.children[0]
        is_round = node.token.word == "("
        if is_round and indexed.kind == "name" and self.variable(indexed.token) is None:
            return self.call(indexed.token, self.all_values(node.children[1:]), output_count)
        container = self.value(indexed)
        if is_round and isinstance(container, Handle):
            return container.call(self.all_values(node.children[1:]), output_count)
        subscripts = self.subscripts(node, container)
        if is_round:
            return [indexing.select(container, subscripts)]
        if isinstance(container, Table):
            return [concatenate(list(indexing.select(container, subscripts).columns.values()), axis=1)]
        return indexing.contents(container, subscripts)

    def _evaluate_transpose(self, node: Node) -> Value:
        return operators.transpose(self.value(node.children[0]))

    def _evaluate_prefix(self, node: Node) -> Value:
        return operators.prefix(node.token.word, self.value(node.children[0]))

    def _evaluate_binary(self, node: Node) -> Value:
        symbol = node.token.word
        left, right = node.children
        if symbol not in ("||", "&&"):
            return operators.binary(symbol, self.value(left), self.value(right))
        first = _one_truth(self.value(left))
        return as_value(first if first == (symbol == "||") else _one_truth(self.value(right)))

    def _evaluate_range(self, node: Node) -> Value:
        return operators.make_range([self.value(child) for child in node.children])

    def _evaluate_matrix(self, node: Node) -> Value:
        rows = [concatenate(self.all_values(row.children), axis=1) for row in node.children]
        return concatenate(rows, axis=0) if rows else empty()

    def _evaluate_cell(self, node: Node) -> Value:
        rows = [cell(self.all_values(row.children)) for row in node.children]
        return concatenate(rows, axis=0) if rows else cell([], (0, 0))

    def _evaluate_handle(self, node: Node) -> Value:
        return self.handle_of(node.token)

    def handle_of(self, name: Token) -> Handle:
        """Make the handle of a named function, which is looked up from the file that is running now."""
        home = Workspace(self.workspace.program)

        def call(arguments: list[Value], output_count: int) -> list[Value]:
            with self.working_in(home):
                return self.call(name, arguments, output_count)

        return Handle(name.word, call)

    def _evaluate_lambda(self, node: Node) -> Value:
        *parameters, body = node.children
        names = [parameter.token.word for parameter in parameters]
        program = self.workspace.program
        captured = {name: self.workspace.get(name) for name in self.workspace.names()}
        spend(len(captured) / 10)

        def call(arguments: list[Value], output_count: int) -> list[Value]:
            with self.working_in(Workspace(program, captured | bind_arguments(names, arguments))):
                return self.values(body, output_count)

        return Handle(f"@({', '.join(names)}) ...", call)


def bind_arguments(parameters: list[str], arguments: list[Value]) -> dict[str, Value]:
    """Give each parameter of a function its argument. A last parameter `varargin` takes all that remain."""
    if parameters[-1:] == ["varargin"]:
        named = parameters[:-1]
        return dict(zip(named, arguments, strict=False)) | {"varargin": cell(arguments[len(named) :])}
    if len(arguments) > len(parameters):
        raise Misuse(f"it takes at most {len(parameters)} arguments, and has {len(arguments)}.")
    return dict(zip(parameters, arguments, strict=False))


def _word_for(node: Node) -> Token:
    """Return the word that stands for a node in messages. For `name(...)` that is the name."""
    return node.children[0].token if node.kind == "index" else node.token


def _one_truth(value: Value) -> bool:
    if value.size > 1:
        raise Misuse(f"each side must be one true or false, and one is {described(value)}. Use any or all.")
    return is_true(value)
