"""Evaluating a script of assignments, to get the variables that it leaves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rodentspm.batch.matlab import indexing
from rodentspm.batch.matlab.builtins import (
    FUNCTIONS,
    concatenate,
    is_matrix_algebra,
    require_size,
    scalar,
    size_of,
    whole_numbers,
)
from rodentspm.batch.matlab.syntax import Clear, Node, parse_script
from rodentspm.batch.matlab.tokens import MatlabError, number_value
from rodentspm.support.mat_values import cell, empty, is_numeric

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
# Elements that all of a script's statements may build. This bounds the time and memory that many values take,
# each of which is small enough by itself.
_MOST_ELEMENTS_BUILT = 30_000_000
_RANGE_TOLERANCE = 1e-10  # steps: rounding must not cost a range such as 0:0.1:0.3 its last value


def read_variables(text: str) -> dict[str, Any]:
    """Evaluate a script, and return its variables by name.

    Anything but plain assignments and `clear` raises MatlabError.
    """
    workspace = _Workspace()
    with np.errstate(all="ignore"):
        for statement in parse_script(text):
            if isinstance(statement, Clear):
                workspace.clear(statement.names)
            else:
                workspace.assign(statement.target, workspace.evaluate(statement.value))
    return workspace.variables


@contextmanager
def _errors_at(node: Node) -> Iterator[None]:
    """Turn the errors of a `with` block into a MatlabError that points to `node`."""
    try:
        yield
    except ValueError as error:
        raise MatlabError(node.token, str(error)) from None
    except RecursionError:
        raise MatlabError(node.token, "this statement is too long.") from None


class _Workspace:
    """The variables of a script. No value is changed in place, so that variables can share their values."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._end_values: list[int] = []  # what `end` means in each open subscript, the innermost last
        self._elements_built = 0

    def clear(self, names: tuple[str, ...]) -> None:
        """Remove the variables with these names, or all variables if there are no names."""
        if not names:
            self.variables.clear()
        for name in names:
            self.variables.pop(name, None)

    def assign(self, target: Node, value: Any) -> None:
        """Store a value in a variable, or in the place within a variable that `target` selects."""
        selections = []
        while target.kind != "name":
            selections.append(target)
            target = target.children[0]
        selections.reverse()
        name = target.token.word
        self.variables[name] = self._replaced(self.variables.get(name, empty()), selections, value)

    def evaluate(self, node: Node) -> Any:
        """Return the value of an expression, from the method `_evaluate_KIND` for the node's kind."""
        with _errors_at(node):
            evaluate_kind = getattr(self, f"_evaluate_{node.kind}")
            return self._counted(evaluate_kind(node))

    def _counted(self, value: Any) -> Any:
        """Count a value's elements against the limit for the whole script, and return the value."""
        self._elements_built += size_of(value)
        if self._elements_built > _MOST_ELEMENTS_BUILT:
            raise ValueError("the batch builds more values than any batch could need.")
        return value

    def _replaced(self, container: Any, selections: list[Node], value: Any) -> Any:
        """Return a copy of `container` with `value` in the place that the fields and indices lead to."""
        if not selections:
            return value
        selection, *inner_selections = selections
        with _errors_at(selection):
            if selection.kind == "field":
                fields = indexing.struct_fields(container)
                name = selection.token.word
                return {**fields, name: self._replaced(fields.get(name, empty()), inner_selections, value)}
            subscripts = self._subscripts(selection, container)
            curly = selection.token.word == "{"
            if inner_selections:
                element = indexing.select(container, subscripts, curly=curly, empty_beyond_end=True)
                value = self._replaced(element, inner_selections, value)
            return self._counted(indexing.replace(container, subscripts, value, curly=curly))

    def _subscripts(self, node: Node, container: Any) -> indexing.Subscripts:
        """Evaluate the subscripts of an "index" node into positions in `container`, counted from 0."""
        arguments = node.children[1:]
        if len(arguments) not in (1, 2):
            raise ValueError("an index has one or two numbers.")
        lengths = indexing.shape_of(container) if len(arguments) == 2 else (size_of(container),)
        subscripts = []
        for argument, length in zip(arguments, lengths, strict=True):
            self._end_values.append(length)
            if argument.kind == "colon":
                subscripts.append(np.arange(length))
            else:
                subscripts.append(whole_numbers(self.evaluate(argument), least=1) - 1)
            self._end_values.pop()
        return subscripts

    def _numeric_operands(self, node: Node) -> list[np.ndarray]:
        """Evaluate the operands of an operator, and refuse any that are not numbers."""
        operands = [self.evaluate(child) for child in node.children]
        if not all(map(is_numeric, operands)):
            raise ValueError("this works on numbers only. Join text as ['a' 'b'].")
        return operands

    def _call(self, name: Node, arguments: tuple[Node, ...]) -> Any:
        """Call one of the functions that a batch may use, and return its result."""
        function = FUNCTIONS.get(name.token.word)
        if function is None:
            raise MatlabError(
                name.token,
                "this is neither a variable set above nor a function that a batch may use. A batch is read, "
                "never run: write the value out, or build the batch in Python.",
            )
        values = [self.evaluate(argument) for argument in arguments]
        with _errors_at(name):
            try:
                return function(*values)
            except (TypeError, IndexError):
                raise ValueError(f"it does not take {len(values)} arguments.") from None

    # One method for each kind of node.

    def _evaluate_number(self, node: Node) -> np.ndarray:
        return scalar(number_value(node.token))

    def _evaluate_text(self, node: Node) -> str:
        return node.token.word

    def _evaluate_colon(self, node: Node) -> None:
        raise ValueError("a colon on its own belongs in an index.")

    def _evaluate_name(self, node: Node) -> Any:
        """Evaluate `end` in a subscript, a variable, or a function with no arguments such as `filesep`."""
        name = node.token.word
        if name == "end" and self._end_values:
            return scalar(self._end_values[-1])
        if name in self.variables:
            return self.variables[name]
        return self._call(node, ())

    def _evaluate_field(self, node: Node) -> Any:
        fields = indexing.struct_fields(self.evaluate(node.children[0]))
        if node.token.word not in fields:
            raise ValueError("this field has not been set.")
        return fields[node.token.word]

    def _evaluate_index(self, node: Node) -> Any:
        """Evaluate `a(...)` or `a{...}`. Round brackets after a name that is no variable make a call."""
        indexed = node.children[0]
        arguments = node.children[1:]
        curly = node.token.word == "{"
        if indexed.kind == "name" and indexed.token.word not in self.variables and not curly:
            return self._call(indexed, arguments)
        container = self.evaluate(indexed)
        selected = indexing.select(container, self._subscripts(node, container), curly=curly)
        is_lone_colon = len(arguments) == 1 and arguments[0].kind == "colon"
        if is_lone_colon and not curly and isinstance(selected, np.ndarray):
            return selected.reshape(-1, 1)  # a(:) is always a column
        return selected

    def _evaluate_transpose(self, node: Node) -> Any:
        value = self.evaluate(node.children[0])
        if isinstance(value, str):
            raise ValueError("text cannot be transposed. Is there a quote too many?")
        return value.T if isinstance(value, np.ndarray) else value

    def _evaluate_prefix(self, node: Node) -> np.ndarray:
        (operand,) = self._numeric_operands(node)
        if node.token.word == "-":
            return 0 - operand  # unlike -operand, this makes no negative zero
        if node.token.word == "~":
            return (operand == 0).astype(float)
        return operand

    def _evaluate_binary(self, node: Node) -> np.ndarray:
        operator = node.token.word
        function = _ARITHMETIC.get(operator.removeprefix("."))
        if function is None:
            raise ValueError("comparisons and logic have no place in a batch. Write the value out.")
        left, right = self._numeric_operands(node)
        if is_matrix_algebra(operator, left, right):
            raise ValueError("matrix algebra is not supported. Write the value out.")
        if left.shape != right.shape and 1 not in (left.size, right.size):
            raise ValueError("the two sides differ in size.")
        return function(left, right)

    def _evaluate_range(self, node: Node) -> np.ndarray:
        """Evaluate `first:last` or `first:step:last` into a row."""
        operands = self._numeric_operands(node)
        if any(operand.size != 1 or not np.isfinite(operand).all() for operand in operands):
            raise ValueError("a range takes single, finite numbers.")
        first = operands[0].flat[0]
        last = operands[-1].flat[0]
        step = operands[1].flat[0] if len(operands) == 3 else 1.0
        count = max(np.floor((last - first) / step + _RANGE_TOLERANCE) + 1, 0) if step else 0
        require_size(count)
        return first + step * np.arange(count, dtype=float)[None]

    def _evaluate_matrix(self, node: Node) -> Any:
        rows = []
        for row in node.children:
            values = [self.evaluate(child) for child in row.children]
            rows.append(concatenate(values, axis=1))
        return concatenate(rows, axis=0)

    def _evaluate_cell(self, node: Node) -> np.ndarray:
        rows = []
        for row in node.children:
            values = [self.evaluate(child) for child in row.children]
            rows.append(cell(values, (1, -1)))
        return concatenate(rows, axis=0) if rows else cell([], (0, 0))
