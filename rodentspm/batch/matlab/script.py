"""Working out the variables that a script of assignments leaves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rodentspm.batch.matlab import indexing
from rodentspm.batch.matlab.builtins import (
    FUNCTIONS,
    concatenate,
    number,
    require_size,
    size_of,
    whole_numbers,
)
from rodentspm.batch.matlab.syntax import Node, parse_script
from rodentspm.batch.matlab.tokens import MatlabError
from rodentspm.support.mat_values import cell, empty, is_numeric

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_MOST_WORK = 30_000_000  # elements built, in all


def read_variables(text: str) -> dict[str, Any]:
    """The variables at the end of a script. Raises MatlabError for anything but plain assignments."""
    workspace = _Workspace()
    with np.errstate(all="ignore"):
        for target, value in parse_script(text):
            if target is None:
                workspace.variables.clear()
            elif value is None:
                workspace.variables.pop(target.token.word, None)
            else:
                workspace.assign(target, workspace.evaluate(value))
    return workspace.variables


@contextmanager
def _blaming(node: Node) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise MatlabError(node.token, str(error)) from None
    except RecursionError:
        raise MatlabError(node.token, "this statement is too long.") from None


class _Workspace:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._ends: list[int] = []
        self._work = 0

    def assign(self, target: Node, value: Any) -> None:
        path = []
        while target.kind != "name":
            path.append(target)
            target = target.parts[0]
        name = target.token.word
        self.variables[name] = self._replaced(self.variables.get(name, empty()), path[::-1], value)

    def evaluate(self, node: Node) -> Any:
        with _blaming(node):
            return self._counted(getattr(self, f"_{node.kind}")(node))

    def _counted(self, value: Any) -> Any:
        self._work += size_of(value)
        if self._work > _MOST_WORK:
            raise ValueError("the batch builds more values than any batch could need.")
        return value

    def _replaced(self, whole: Any, path: list[Node], value: Any) -> Any:
        if not path:
            return value
        step, rest = path[0], path[1:]
        with _blaming(step):
            if step.kind == "field":
                fields, name = indexing.one_struct(whole), step.token.word
                return {**fields, name: self._replaced(fields.get(name, empty()), rest, value)}
            subscripts, contents = self._subscripts(step, whole), step.token.word == "{"
            if rest:
                part = indexing.select(whole, subscripts, contents=contents, or_empty=True)
                value = self._replaced(part, rest, value)
            return self._counted(indexing.replace(whole, subscripts, value, contents=contents))

    def _subscripts(self, node: Node, whole: Any) -> indexing.Subscripts:
        arguments, subscripts = node.parts[1:], []
        if len(arguments) not in (1, 2):
            raise ValueError("an index has one or two numbers.")
        ends = indexing.shape_of(whole) if len(arguments) == 2 else (size_of(whole),)
        for argument, end in zip(arguments, ends, strict=True):
            self._ends.append(end)
            everything = argument.kind == "all"
            subscripts.append(np.arange(end) if everything else whole_numbers(self.evaluate(argument), 1) - 1)
            self._ends.pop()
        return subscripts

    def _numbers(self, node: Node) -> list[np.ndarray]:
        values = [self.evaluate(part) for part in node.parts]
        if not all(map(is_numeric, values)):
            raise ValueError("this works on numbers only. Join text as ['a' 'b'].")
        return values

    def _call(self, name: Node, arguments: tuple[Node, ...]) -> Any:
        function = FUNCTIONS.get(name.token.word)
        if function is None:
            raise MatlabError(
                name.token,
                "this is neither a variable set above nor a function that a batch may use. A batch is read, "
                "never run: write the value out, or build the batch in Python.",
            )
        values = [self.evaluate(argument) for argument in arguments]
        with _blaming(name):
            try:
                return function(*values)
            except (TypeError, IndexError):
                raise ValueError(f"it does not take {len(values)} arguments.") from None

    # One method for each kind of node.

    def _number(self, node: Node) -> np.ndarray:
        return number(float(node.token.word.lower().replace("d", "e")))

    def _text(self, node: Node) -> str:
        return node.token.word

    def _all(self, node: Node) -> None:
        raise ValueError("a colon on its own belongs in an index.")

    def _name(self, node: Node) -> Any:
        if node.token.word == "end" and self._ends:
            return number(self._ends[-1])
        return self.variables[node.token.word] if node.token.word in self.variables else self._call(node, ())

    def _field(self, node: Node) -> Any:
        fields = indexing.one_struct(self.evaluate(node.parts[0]))
        if node.token.word not in fields:
            raise ValueError("this field has not been set.")
        return fields[node.token.word]

    def _index(self, node: Node) -> Any:
        base, contents = node.parts[0], node.token.word == "{"
        if base.kind == "name" and base.token.word not in self.variables and not contents:
            return self._call(base, node.parts[1:])
        whole = self.evaluate(base)
        part = indexing.select(whole, self._subscripts(node, whole), contents=contents)
        as_column = [argument.kind for argument in node.parts[1:]] == ["all"] and not contents
        return part.reshape(-1, 1) if as_column and isinstance(part, np.ndarray) else part

    def _transpose(self, node: Node) -> Any:
        value = self.evaluate(node.parts[0])
        if isinstance(value, str):
            raise ValueError("text cannot be transposed. Is there a quote too many?")
        return value.T if isinstance(value, np.ndarray) else value

    def _prefix(self, node: Node) -> np.ndarray:
        (value,) = self._numbers(node)
        return {"-": 0 - value, "+": value, "~": (value == 0) * 1.0}[node.token.word]

    def _binary(self, node: Node) -> np.ndarray:
        sign = node.token.word
        if sign[-1] not in _ARITHMETIC:
            raise ValueError("comparisons and logic have no place in a batch. Write the value out.")
        left, right = self._numbers(node)
        elementwise = {
            "*": 1 in (left.size, right.size),
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }
        if not elementwise.get(sign, True):
            raise ValueError("matrix algebra is not supported. Write the value out.")
        if left.shape != right.shape and 1 not in (left.size, right.size):
            raise ValueError("the two sides differ in size.")
        return _ARITHMETIC[sign[-1]](left, right)

    def _range(self, node: Node) -> np.ndarray:
        values = self._numbers(node)
        if any(value.size != 1 or not np.isfinite(value).all() for value in values):
            raise ValueError("a range takes single, finite numbers.")
        first, *middle, last = (value.flat[0] for value in values)
        step = middle[0] if middle else 1.0
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        require_size(count)
        return first + step * np.arange(count, dtype=float)[None]

    def _matrix(self, node: Node) -> Any:
        rows = [concatenate([self.evaluate(part) for part in row.parts], 1) for row in node.parts]
        return concatenate(rows, 0)

    def _cell(self, node: Node) -> np.ndarray:
        rows = [cell((self.evaluate(part) for part in row.parts), (1, -1)) for row in node.parts]
        return concatenate(rows, 0) if rows else cell([], (0, 0))
