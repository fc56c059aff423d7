"""Refusing a line that a script may not run, whether or not its course would reach that line."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from rodentspm.batch.matlab import library
from rodentspm.batch.matlab.errors import MatlabError, Misuse, Unsupported
from rodentspm.batch.matlab.expressions import errors_at
from rodentspm.batch.matlab.programs import Programs
from rodentspm.batch.matlab.statements import (
    Assignment,
    Block,
    Declaration,
    Evaluation,
    For,
    If,
    Program,
    Statement,
    Switch,
    Try,
    While,
)
from rodentspm.batch.matlab.syntax import Node
from rodentspm.batch.matlab.tokens import Token
from rodentspm.support.arguments import argument
from rodentspm.support.errors import closest_names, quoted

_LEAST_LIKENESS = 0.8  # of a known name to an unknown one, from 0 to 1, for it to be suggested
_ALWAYS_SET = {"ans", "end"}


def refusal_of(name: str, variables: Iterable[str], *, is_call: bool) -> Unsupported:
    """Say why a name cannot be used, and what to do instead."""
    if name in library.FORBIDDEN:
        return Unsupported(library.FORBIDDEN[name])
    if name.startswith(("spm_", "cfg_")):
        return Unsupported(
            "this function of SPM's is not supported. If a batch module does the same, run that through "
            "spm_jobman: 'rodentspm run --modules' lists them."
        )
    similar = closest_names(name, [*variables, *library.FUNCTIONS], 1, cutoff=_LEAST_LIKENESS)
    hint = f" Did you mean {quoted(similar)}?" if similar else ""
    advice = f"If it is a function of your own, put {name}.m beside the script."
    if not is_call:
        advice += f" If it is a variable, set it above or give {argument('fill', {name: 'VALUE'})}."
    return Unsupported(
        f"this is neither a variable that is set, nor a function that is supported.{hint} {advice}"
    )


@dataclass
class Scope:
    """The names in a script's statements, or in one function.

    Attributes
    ----------
    assigned
        The names that are given a value anywhere in it.
    used
        The first use of each other name.
    targets, calls
        The left side of each assignment, and each `name(...)`.
    loads
        Each `load` that sets variables which only its file names.
    """

    program: Program
    is_script: bool
    assigned: set[str] = field(default_factory=set)
    used: dict[str, Token] = field(default_factory=dict)
    targets: list[Node] = field(default_factory=list)
    calls: list[Node] = field(default_factory=list)
    loads: list[Token] = field(default_factory=list)

    def add_block(self, block: Block) -> None:
        for statement in block:
            self._add_statement(statement)

    def _add_statement(self, statement: Statement) -> None:
        match statement:
            case Assignment():
                for target in filter(None, statement.targets):
                    self.assigned.add(target.chain()[0].token.word)
                    self.targets.append(target)
                    self._add_expression(target)
                self._add_expression(statement.value)
            case Evaluation():
                if statement.token.word == "load":
                    self.loads.append(statement.token)
                self._add_expression(statement.value)
            case If() | Switch():
                self._add_expression(statement.value if isinstance(statement, Switch) else None)
                for branch in statement.branches:
                    self._add_expression(branch.test)
                    self.add_block(branch.body)
            case For():
                self.assigned.add(statement.variable)
                self._add_expression(statement.value)
                self.add_block(statement.body)
            case While():
                self._add_expression(statement.test)
                self.add_block(statement.body)
            case Try():
                self.assigned.add(statement.variable or "")
                self.add_block(statement.body + statement.rescue)
            case Declaration():
                self.assigned.update(statement.names)

    def _add_expression(self, root: Node | None) -> None:
        pending = [(root, frozenset[str]())] if root else []  # with the parameters of the lambdas around each
        while pending:
            node, parameters = pending.pop()
            if node.kind in ("name", "handle") and node.token.word not in parameters:
                self.used.setdefault(node.token.word, node.token)
            elif node.kind == "index" and node.children[0].kind == "name":
                self.calls.append(node)
            elif node.kind == "lambda":
                parameters |= {child.token.word for child in node.children[:-1]}
            pending += [(child, parameters) for child in reversed(node.children)]

    def free_names(self) -> list[str]:
        """List the variables that may come from outside: those never set, and those that `exist` tests."""
        known = _ALWAYS_SET.union(self.assigned, self.program.functions, library.FUNCTIONS, library.FORBIDDEN)
        tested = [text.word for text in self.first_texts("exist") if text and text.word in self.assigned]
        return [name for name in self.used if name not in known] + tested

    def first_texts(self, *functions: str) -> Iterator[Token | None]:
        """Yield the first argument of each call of these functions, or None if it is no plain text."""
        for call in self.calls:
            name, *arguments = call.children
            if name.token.word in functions and name.token.word not in self.assigned and arguments:
                yield arguments[0].token if arguments[0].kind in ("text", "string") else None


def scopes_of(program: Program) -> list[Scope]:
    """Gather the names of a file's statements, and then of each of its functions."""
    scopes = [Scope(program, is_script=True)]
    scopes[0].add_block(program.body)
    for function in program.functions.values():
        scopes.append(Scope(program, is_script=False, assigned={*function.parameters, *function.outputs}))
        scopes[-1].add_block(function.body)
    return scopes


class Vetting:
    """The names in all the files that a script has read, or could call."""

    def __init__(self, programs: Programs, loaded_names: dict[Token, set[str]], given: Iterable[str]) -> None:
        """`loaded_names` has the variables that each `load` has set, and `given` those that the user sets."""
        self._programs = programs
        self._loaded_names = loaded_names
        self._given = set(given)
        self._scopes: list[Scope] = []
        self._faults: list[MatlabError] = []
        seen = 0
        while seen < len(programs.loaded):
            new_programs = list(programs.loaded.values())[seen:]
            seen = len(programs.loaded)
            for scope in (scope for program in new_programs for scope in scopes_of(program)):
                self._scopes.append(scope)
                self._load_files_of(scope)

    @property
    def runs_batches(self) -> bool:
        """Whether any line hands a batch to spm_jobman."""
        actions = (action for scope in self._scopes for action in scope.first_texts("spm_jobman"))
        return any(action is None or action.word.lower() != "initcfg" for action in actions)

    def fields_set_in_cells(self) -> Iterator[tuple[Token, list[str]]]:
        """Yield the place and the names of the fields of each assignment to `a{...}.b.c`."""
        for target in (target for scope in self._scopes for target in scope.targets):
            root, selections = target.chain()
            names = [selection.token.word for selection in selections if selection.kind == "field"]
            is_plain = all(selection.kind != "dynamic_field" for selection in selections)
            if names and is_plain and selections[0].token.is_symbol("{"):
                yield root.token, names

    def faults(self) -> list[MatlabError]:
        """List the first use of each name that is forbidden or unknown, and any file that does not parse."""
        faults = list(self._faults)
        for scope in self._scopes:
            # A script shares the variables of whatever calls it.
            sharing = [
                other for other in self._scopes if other is scope or other.is_script or scope.is_script
            ]
            variables = _ALWAYS_SET.union(self._given, *(other.assigned for other in sharing))
            loads = [load for other in sharing for load in other.loads]
            variables = variables.union(*(self._loaded_names.get(load, ()) for load in loads))
            may_be_loaded = any(load not in self._loaded_names for load in loads)
            for name, token in self._names_to_call(scope):
                if name in variables or self._is_function(name, scope):
                    continue
                if name in library.FORBIDDEN or name.startswith("spm_") or not may_be_loaded:
                    is_call = any(call.children[0].token is token for call in scope.calls)
                    refusal = refusal_of(name, variables, is_call=is_call)
                    faults.append(MatlabError(token, str(refusal), refusal))
        return faults

    def _names_to_call(self, scope: Scope) -> list[tuple[str, Token]]:
        """List the names that a scope uses, also those that it hands to `feval` and its like as text."""
        texts = filter(None, scope.first_texts("feval", "str2func", "cellfun", "arrayfun"))
        return [*scope.used.items(), *((text.word, text) for text in texts if text.word.isidentifier())]

    def _is_function(self, name: str, scope: Scope) -> bool:
        if name in scope.program.functions or name in library.FUNCTIONS:
            return True
        return library.may_be_shadowed(name) and any(path.stem == name for path in self._programs.loaded)

    def _load_files_of(self, scope: Scope) -> None:
        """Parse each file that a scope could call, or names in a `run`."""
        scripts = [(text.word.removesuffix(".m"), text) for text in scope.first_texts("run") if text]
        for name, token in [*self._names_to_call(scope), *scripts]:
            if name in scope.assigned or name in scope.program.functions or not library.may_be_shadowed(name):
                continue
            try:
                with errors_at(token):
                    path = self._programs.file_of(name)
                    if path is not None:
                        self._programs.load(path)
            except MatlabError as error:
                if not isinstance(error.cause, Misuse):
                    self._faults.append(error)
