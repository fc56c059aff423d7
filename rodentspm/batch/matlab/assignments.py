"""Carrying out an assignment such as `a.b{2}(3) = c` or `[a, b] = f(c)`."""

from rodentspm.batch.matlab import indexing
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.expressions import FAULTS, Evaluator, located
from rodentspm.batch.matlab.statements import Assignment
from rodentspm.batch.matlab.syntax import Node
from rodentspm.batch.matlab.values import Cell, Map, Strings, Struct, Table, Value, cell, described, empty

# The values that go into one target. None deletes what the target selects.
NewValues = list[Value] | None


def carry_out(assignment: Assignment, evaluator: Evaluator) -> None:
    """Evaluate the right side of an assignment, and store it in the left."""
    assigner = _Assigner(evaluator)
    targets = assignment.targets
    if not assignment.in_brackets:
        assert targets[0] is not None
        deletes = _deletes(targets[0], assignment.value)
        assigner.store(targets[0], None if deletes else _required(evaluator.values(assignment.value), 1))
        return
    counts = [1 if target is None else assigner.count_places(target) for target in targets]
    values = _required(evaluator.values(assignment.value, sum(counts)), sum(counts))
    for target, count in zip(targets, counts, strict=True):
        if target is not None and count:
            assigner.store(target, values[:count])
        values = values[count:]


def _required(values: list[Value], count: int) -> list[Value]:
    if len(values) < count:
        raise Misuse(f"the right side gives {len(values) or 'no'} values, and the left needs {count}.")
    return values[:count]


def _deletes(target: Node, value: Node) -> bool:
    """Tell whether an assignment has the form a(i) = []. An empty variable on the right deletes nothing."""
    is_blank = (value.kind == "matrix" and not value.children) or (
        value.kind == "text" and not value.token.word
    )
    return is_blank and target.kind == "index" and target.token.word == "("


class _Assigner:
    """Methods that return a copy of a container, with new values where a chain of selections leads.

    A container of None does not exist yet, and becomes whatever its first selection needs.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def store(self, target: Node, values: NewValues) -> None:
        """Store values in a variable, or in the part of it that `target` selects."""
        root, selections = target.chain()
        workspace = self._evaluator.workspace
        workspace.set(root.token.word, self._replaced(workspace.get(root.token.word), selections, values))

    def count_places(self, target: Node) -> int:
        """Count the values that a target in square brackets takes: [a{1:3}] takes three."""
        is_curly = target.kind == "index" and target.token.word == "{"
        if target.kind == "name" or (target.kind == "index" and not is_curly):
            return 1
        root, selections = target.chain()
        container = self._evaluator.workspace.get(root.token.word)
        for selection in selections[:-1]:
            container = self._part(container, selection)
        if is_curly:
            subscripts = self._evaluator.subscripts(target, container)
            return indexing.count_selected(empty() if container is None else container, subscripts)
        return container.size if isinstance(container, Struct) else 1

    def _part(self, container: Value | None, selection: Node) -> Value | None:
        """Return what one selection leads to, or None if that does not exist yet."""
        if selection.kind != "index":
            return _field_or_none(container, self._evaluator.field_name(selection))
        subscripts = self._evaluator.subscripts(selection, container)
        return _element_or_none(container, subscripts, curly=selection.token.word == "{")

    def _replaced(self, container: Value | None, selections: list[Node], values: NewValues) -> Value:
        if not selections:
            assert values is not None
            return values[0]
        try:
            if selections[0].kind == "index":
                result = self._with_elements(container, selections, values)
            else:
                result = self._with_field(container, selections, values)
            self._evaluator.count_memory(result)
        except FAULTS as error:
            raise located(error, selections[0].token) from None
        return result

    def _with_field(self, container: Value | None, selections: list[Node], values: NewValues) -> Value:
        selection, *inner = selections
        name = self._evaluator.field_name(selection)
        if not (name.isascii() and name.isidentifier()):
            raise Misuse(f"{name!r} cannot be the name of a field.")
        if isinstance(container, Struct) and not container.size:
            container = indexing.assign(container, [indexing.FIRST], indexing.NO_FIELDS)
        if isinstance(container, Table) and name == "Properties":
            raise Unsupported("a table's properties cannot be set.")
        if inner or values is None:
            values = [self._replaced(_field_or_none(container, name), inner, values)]
        return indexing.with_field(container, name, values)

    def _with_elements(self, container: Value | None, selections: list[Node], values: NewValues) -> Value:
        selection, *inner = selections
        subscripts = self._evaluator.subscripts(selection, container)
        curly = selection.token.word == "{"
        if inner:
            values = [self._replaced(_element_or_none(container, subscripts, curly=curly), inner, values)]
        if values is None:
            return indexing.delete(empty() if container is None else container, subscripts)
        if not curly:
            return indexing.assign(container, subscripts, values[0])
        if container is not None and not isinstance(container, Cell | Strings):
            if container.size:
                raise Misuse(f"curly brackets set a cell, and this is {described(container)}.")
            container = None
        # In {} a colon takes its length from the new value, so that nothing is selected yet.
        count = indexing.count_selected(empty() if container is None else container, subscripts)
        if count not in (0, len(values)):
            raise Misuse(f"curly brackets set one cell at a time, and these select {count}.")
        return indexing.assign(container, subscripts, cell(values))


def _field_or_none(container: Value | None, name: str) -> Value | None:
    if isinstance(container, Table):
        return container.columns.get(name)
    if not isinstance(container, Struct) or container.size != 1:
        return None
    return container.items.item().get(name)


def _element_or_none(container: Value | None, subscripts: list[Value], *, curly: bool) -> Value | None:
    if isinstance(container, Map):
        return container.entries.get(indexing.map_key(subscripts[0]))
    if container is None or not container.size or not indexing.exists(container, subscripts):
        return None
    if not curly:
        return indexing.select(container, subscripts)
    contents = indexing.contents(container, subscripts)
    if len(contents) != 1:
        raise Misuse(f"curly brackets select one cell here, and these select {len(contents)}.")
    return contents[0]
