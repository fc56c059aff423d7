"""Running the statements and functions of a script."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rodentspm.batch.matlab import indexing, library
from rodentspm.batch.matlab.assignments import carry_out
from rodentspm.batch.matlab.budget import spend, spending
from rodentspm.batch.matlab.errors import MatlabError, Misuse, ScriptExit, TooMuch, Unsupported
from rodentspm.batch.matlab.expressions import (
    FAULTS,
    Evaluator,
    Workspace,
    bind_arguments,
    located,
)
from rodentspm.batch.matlab.host import Host
from rodentspm.batch.matlab.library.calls import Call
from rodentspm.batch.matlab.open_files import OpenFiles
from rodentspm.batch.matlab.operators import are_equal
from rodentspm.batch.matlab.programs import Programs
from rodentspm.batch.matlab.statements import (
    Assignment,
    Block,
    Declaration,
    Evaluation,
    For,
    Function,
    If,
    Jump,
    Program,
    Statement,
    Switch,
    Try,
    While,
)
from rodentspm.batch.matlab.tokens import Token
from rodentspm.batch.matlab.values import (
    Cell,
    Value,
    as_value,
    cell,
    described,
    empty,
    is_text,
    struct,
)
from rodentspm.batch.matlab.vetting import refusal_of
from rodentspm.support.errors import in_prose
from rodentspm.support.limits import DEEPEST_SCRIPT_CALLS, MOST_SCRIPT_TURNS

# How a block was left early: "break", "continue" or "return". None stands for its end.
Exit = str | None


class Interpreter(Evaluator):
    """One run of a script, with all its state.

    Attributes
    ----------
    loaded_names
        For each `load` with no output that has run, the variables that it has set.
    saved_batches
        The MAT files in which the script has saved a batch.
    last_error
        The message of the last error that was caught.
    stopwatch
        When `tic` was last called, in seconds.
    """

    def __init__(self, host: Host, path: Path, text: str, label: str) -> None:
        """Parse the `text` of the file at `path`, which messages call `label`."""
        super().__init__(Workspace(Program(path, ())))
        self.host = host
        self.label = label
        self.programs = Programs(host.disk, path.parent)
        self.files = OpenFiles(host.disk)
        self.globals: dict[str, Value] = {}
        self.loaded_names: dict[Token, set[str]] = {}
        self.saved_batches: list[Path] = []
        self.last_error = ""
        self.stopwatch = time.monotonic()
        self._persistents: dict[Declaration, dict[str, Value]] = {}
        self._open_loops: list[tuple[For, int]] = []  # each with its turn
        self._call_depth = 0
        with spending(self.budget):
            self.program = self.workspace.program = self.programs.add(path, text, label)

    def run(self, given: dict[str, Value]) -> dict[str, Value]:
        """Run the file, with `given` as a script's first variables or as a function's arguments by name.

        Returns the variables that it leaves.
        """
        main = self.program.main
        self.workspace.variables.update(given)
        self.workspace.given = tuple(given) if main is None else ()
        if main is not None:
            self._prepare_first_call(main)
        with spending(self.budget), np.errstate(all="ignore"):
            try:
                with suppress(ScriptExit):
                    self._run_block(self.program.body if main is None else main.body)
            finally:
                self.files.close_all()
        return self.workspace.variables

    def _prepare_first_call(self, main: Function) -> None:
        workspace = self.workspace
        named = [name for name in main.parameters if name != "varargin"]
        given = [number for number, name in enumerate(named, 1) if name in workspace.variables]
        workspace.argument_count = max(given, default=0)
        workspace.output_count = min(len(main.outputs), 1)
        workspace.unfilled = tuple(name for name in named if name not in workspace.variables)
        if "varargin" in main.parameters:
            rest = workspace.variables.get("varargin", cell([]))
            extra = rest.contents() if isinstance(rest, Cell) else [rest]
            workspace.variables |= bind_arguments(["varargin"], extra)
            workspace.argument_count = len(named) + len(extra) if extra else workspace.argument_count

    # Calls.

    def variable(self, name: Token) -> Value | None:
        value = self.workspace.get(name.word)
        if value is None and name.word in self.workspace.unfilled:
            value = self.host.missing_argument(name.word, name)
            self.workspace.set(name.word, value)
        return value

    def call(self, name: Token, arguments: list[Value], output_count: int) -> list[Value]:
        program = self.workspace.program
        if name.word in program.functions:
            return self._call_function(program, program.functions[name.word], arguments, output_count)
        path = self.programs.file_of(name.word) if library.may_be_shadowed(name.word) else None
        if path is not None and path != self.program.path:
            return self.call_file(path, arguments, output_count)
        if name.word not in library.FUNCTIONS:
            raise refusal_of(name.word, self.workspace.names(), is_call=bool(arguments))
        return library.FUNCTIONS[name.word](Call(self, name, output_count), arguments)

    def call_file(self, path: Path, arguments: list[Value], output_count: int) -> list[Value]:
        """Call the function in a file, or run the script in it among the caller's own variables."""
        program = self.programs.load(path)
        if program.main is not None:
            return self._call_function(program, program.main, arguments, output_count)
        if arguments or output_count:
            raise Misuse(f"{path.name} is a script, which takes no arguments and gives no value.")
        with self._deeper(replace(self.workspace, program=program)):
            self._run_block(program.body)
        return []

    def variables_of_job(self, path: Path) -> dict[str, Value]:
        """Run a job's file in a workspace of its own, and return the variables that it leaves."""
        program = self.programs.load(path)
        workspace = Workspace(program)
        with self._deeper(workspace):
            self._run_block(program.body if program.main is None else program.main.body)
        return workspace.variables

    @contextmanager
    def _deeper(self, workspace: Workspace) -> Iterator[None]:
        if self._call_depth >= DEEPEST_SCRIPT_CALLS:
            raise Unsupported(f"functions call one another deeper than the limit of {DEEPEST_SCRIPT_CALLS}.")
        self._call_depth += 1
        try:
            with self.working_in(workspace):
                yield
        finally:
            self._call_depth -= 1

    def _call_function(
        self, program: Program, function: Function, arguments: list[Value], output_count: int
    ) -> list[Value]:
        workspace = Workspace(
            program,
            bind_arguments(function.parameters, arguments),
            argument_count=len(arguments),
            output_count=output_count,
        )
        with self._deeper(workspace):
            self._run_block(function.body)
        outputs: list[Value] = []
        for name in function.outputs[: max(output_count, 1)]:
            value = workspace.get(name)
            if value is None and output_count:
                raise Misuse(f"the function has not set its output {name}.")
            if value is not None:
                outputs += indexing.contents(value, []) if name == "varargout" else [value]
        return outputs[: max(output_count, 1)]

    # Statements.

    def _run_block(self, block: Block) -> Exit:
        for statement in block:
            try:
                leaving = self._run_statement(statement)
            except FAULTS as error:
                raise located(error, statement.token) from None
            if leaving:
                return leaving
        return None

    def _run_statement(self, statement: Statement) -> Exit:
        match statement:
            case Assignment():
                carry_out(statement, self)
            case Evaluation():
                self._run_evaluation(statement)
            case If():
                taken = (arm for arm in statement.branches if arm.test is None or self.holds(arm.test))
                return self._run_block(next((arm.body for arm in taken), ()))
            case Switch():
                return self._run_switch(statement)
            case For():
                with closing(self._turns_of_for(statement)) as turns:
                    return self._run_loop(turns, statement.body)
            case While():
                return self._run_loop(iter(lambda: self.holds(statement.test), False), statement.body)
            case Try():
                return self._run_try(statement)
            case Jump():
                return statement.token.word
            case Declaration():
                self._declare(statement)
        return None

    def _run_evaluation(self, statement: Evaluation) -> None:
        node = statement.value
        is_variable = node.kind == "name" and self.workspace.get(node.token.word) is not None
        values = self.values(node, output_count=0)
        if values and not is_variable:
            self.workspace.set("ans", values[0])

    def _run_switch(self, statement: Switch) -> Exit:
        value = self.value(statement.value)
        if not is_text(value) and value.size > 1:
            raise Misuse(f"it takes one number or one piece of text, and this is {described(value)}.")
        for branch in statement.branches:
            if branch.test is None:
                return self._run_block(branch.body)
            case = self.value(branch.test)
            options = case.contents() if isinstance(case, Cell) else [case]
            if any(is_text(value) == is_text(option) and are_equal(value, option) for option in options):
                return self._run_block(branch.body)
        return None

    def _turns_of_for(self, loop: For) -> Generator[bool, None, None]:
        """Give the loop's variable each column of its value in turn."""
        value = self.value(loop.value)
        column_count = indexing.folded_shape(value.shape, 2)[1] if value.size else 0
        for column in range(1, column_count + 1):
            self.workspace.set(loop.variable, indexing.select(value, [indexing.COLON, as_value(column)]))
            self._open_loops.append((loop, column))
            try:
                yield True
            finally:
                self._open_loops.pop()

    def _turns_in_words(self) -> str:
        """Say which turn each loop is in, since that tells the animal."""
        turns = [f"turn {turn} of the loop over {loop.variable}" for loop, turn in self._open_loops]
        return f"In {in_prose(turns)}: " if turns else ""

    def _run_loop(self, turns: Iterator[bool], body: Block) -> Exit:
        for count, _ in enumerate(turns):
            if count >= MOST_SCRIPT_TURNS:
                raise TooMuch(
                    f"the loop takes more than the limit of {MOST_SCRIPT_TURNS:,} turns. Does it never end? "
                    "For a loop over voxels, use ImCalc."
                )
            spend(3)
            leaving = self._run_block(body)
            if leaving == "break":
                break
            if leaving == "return":
                return leaving
        return None

    def _run_try(self, statement: Try) -> Exit:
        try:
            return self._run_block(statement.body)
        except MatlabError as error:
            if not isinstance(error.cause, Misuse):
                raise
            spend(10)
            self.last_error = error.reason
            # One statement outside any loop only tries something out, such as whether a field is there.
            may_skip_work = len(statement.body) > 1 or bool(self._open_loops)
            self.host.caught(
                f"{self._turns_in_words()}{error.in_full}", statement.token, may_skip_work=may_skip_work
            )
            if statement.variable:
                self.workspace.set(statement.variable, _exception_of(error, error.cause))
        return self._run_block(statement.rescue)

    def _declare(self, declaration: Declaration) -> None:
        if declaration.token.word == "global":
            store = self.globals
        else:
            store = self._persistents.setdefault(declaration, {})
        for name in declaration.names:
            earlier = self.workspace.variables.pop(name, None)
            store.setdefault(name, empty() if earlier is None else earlier)
            self.workspace.shared[name] = store


def _exception_of(error: MatlabError, cause: Misuse) -> Value:
    """Make the MException that `catch` gives."""
    place = struct({"file": error.token.file, "name": Path(error.token.file).stem, "line": error.token.line})
    return struct({"identifier": cause.identifier, "message": error.reason, "stack": place}, "MException")
