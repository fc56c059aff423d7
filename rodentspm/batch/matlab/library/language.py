"""Functions of the language itself: variables, arguments, other files, and the session."""

import os
import sys
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse, ScriptExit, Unsupported
from rodentspm.batch.matlab.library.calls import FUNCTIONS, Call, function
from rodentspm.batch.matlab.library.paths import SPM_FOLDER, path_if_here
from rodentspm.batch.matlab.values import Value, number_of, struct, text_of, texts_of

# What scripts are told that they run under: the last MATLAB that SPM12 was released for.
_VERSION = (9, 7)
_RELEASE = "2019b"
_CLEARS_NO_VARIABLE = ("functions", "mex", "java", "import")
# These act only on MATLAB's own window, its debugger or its pool of workers.
_WITHOUT_EFFECT = (
    "clc close format more echo home drawnow beep commandwindow dbstop dbclear rehash pack pause rng "
    "savepath restoredefaultpath rmpath parpool matlabpool maxNumCompThreads"
)


@function(*_WITHOUT_EFFECT.split())
def _do_nothing(*arguments: Value, call: Call) -> Any:
    return 0 if call.output_count else None


@function("clear", "clearvars")
def _clear(*arguments: Value, call: Call) -> None:
    workspace = call.interpreter.workspace
    words = [text_of(argument) for argument in arguments]
    kept: list[str] = []
    if "-except" in words:
        words, kept = words[: words.index("-except")], words[words.index("-except") + 1 :]
    first = words[0] if words else "variables"
    if first in _CLEARS_NO_VARIABLE:
        return
    if first in ("global", "-global"):
        patterns = words[1:] or list(call.interpreter.globals)
    elif first.startswith("-"):
        raise Unsupported(f"its option '{first}' is not supported.")
    else:
        patterns = ["*"] if first in ("all", "variables", "classes") else words
    for name in workspace.names():
        if _matches(name, patterns) and not _matches(name, [*kept, *workspace.given]):
            workspace.variables.pop(name, None)
            workspace.shared.pop(name, None)
    if first in ("all", "classes", "global", "-global"):
        for name in [name for name in call.interpreter.globals if _matches(name, patterns)]:
            del call.interpreter.globals[name]


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


@function("nargin", "nargout")
def _count(*, call: Call) -> Value:
    workspace = call.interpreter.workspace
    return workspace.argument_count if call.token.word == "nargin" else workspace.output_count


@function("narginchk")
def _narginchk(least: Value, most: Value, *, call: Call) -> None:
    if not number_of(least) <= call.interpreter.workspace.argument_count <= number_of(most):
        raise Misuse("the function has too few or too many arguments.")


@function("feval")
def _feval(operation: Value, *arguments: Value, call: Call) -> Any:
    return tuple(call.handle(operation).call(list(arguments), call.output_count))


@function("str2func")
def _str2func(name: Value, *, call: Call) -> Value:
    return call.handle(name)


@function("func2str")
def _func2str(handle: Value, *, call: Call) -> Value:
    return call.handle(handle).name


@function("run")
def _run(script: Value, *, call: Call) -> None:
    """Run a script among the caller's variables, with the script's folder as the current one meanwhile."""
    name = text_of(script).removesuffix(".m")
    path = call.interpreter.programs.file_of(name) if name.isidentifier() else None
    path = path or call.disk.path(f"{name}.m")
    earlier = call.disk.folder
    visited = earlier if name.isidentifier() else path.parent
    call.interpreter.programs.load(path)
    call.disk.folder = visited
    try:
        call.interpreter.call_file(path, [], 0)
    finally:
        if call.disk.folder == visited:
            call.disk.folder = earlier


@function("exit", "quit")
def _exit(*arguments: Value) -> None:
    if arguments and arguments[0].dtype.kind == "f" and number_of(arguments[0]):
        raise Unsupported(f"the script ends with the status {number_of(arguments[0]):g}.")
    raise ScriptExit


@function("mfilename")
def _mfilename(kind: Value | None = None, *, call: Call) -> Value:
    path = call.interpreter.workspace.program.path
    return (
        str(path.with_suffix("")) if kind is not None and text_of(kind).startswith("fullpath") else path.stem
    )


@function("which")
def _which(wanted: Value, *, call: Call) -> Value:
    text = text_of(wanted)
    name = text.removesuffix(".m")
    if name in FUNCTIONS:
        return f"{SPM_FOLDER}/{name}.m" if name.startswith(("spm", "cfg_")) else f"built-in ({name})"
    candidates = (folder / file for folder in _search_path(call) for file in (text, f"{name}.m"))
    return str(next((path for path in candidates if call.disk.kind(path) == "file"), ""))


def _search_path(call: Call) -> list[Path]:
    return [call.disk.folder, *call.interpreter.programs.folders]


@function("addpath")
def _addpath(*arguments: Value, call: Call) -> None:
    """Add the folders that are here. One that is not, such as SPM's, matters only if a function is missed."""
    texts = [text for argument in arguments for text in texts_of(argument)]
    at_end = "-end" in texts
    folders = [part for text in texts for part in text.split(os.pathsep) if part and not part.startswith("-")]
    for folder in folders if at_end else reversed(folders):
        spend(20)
        path = path_if_here(folder, call)
        if path is not None:
            call.interpreter.programs.add_folder(path, first=not at_end)


@function("path")
def _path(*arguments: Value, call: Call) -> Any:
    _addpath(*arguments, call=call)
    return os.pathsep.join(map(str, call.interpreter.programs.folders)) if not arguments else None


@function("genpath")
def _genpath(top: Value, *, call: Call) -> Value:
    path = path_if_here(text_of(top), call)
    if path is None or call.disk.kind(path) != "folder":
        return ""
    return os.pathsep.join(map(str, call.disk.folders_under(path)))


_FACTS = {
    "ispc": os.name == "nt",
    "isunix": os.name != "nt",
    "ismac": sys.platform == "darwin",
    "isdeployed": False,
    "computer": {"win32": "PCWIN64", "darwin": "MACI64"}.get(sys.platform, "GLNXA64"),
}


@function(*_FACTS)
def _fact(*, call: Call) -> Value:
    return _FACTS[call.token.word]


@function("usejava")
def _usejava(feature: Value) -> Value:
    return False


@function("getenv")
def _getenv(name: Value) -> Value:
    return os.environ.get(text_of(name), "")


@function("version")
def _version(kind: Value | None = None) -> Value:
    return f"{_VERSION[0]}.{_VERSION[1]}.0 (R{_RELEASE})" if kind is None else _RELEASE


@function("ver")
def _ver(*arguments: Value, call: Call) -> Any:
    product = {"Name": "MATLAB", "Version": f"{_VERSION[0]}.{_VERSION[1]}", "Release": f"(R{_RELEASE})"}
    return struct(product) if call.output_count else None


@function("verLessThan")
def _is_older(product: Value, version: Value) -> Value:
    return tuple(map(int, text_of(version).split(".")))[:2] > _VERSION
