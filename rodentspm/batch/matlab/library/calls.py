"""How a Python function becomes one that a script may call."""

import inspect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from rodentspm.batch.matlab.budget import ELEMENTS_PER_OPERATION, spend
from rodentspm.batch.matlab.disk import Disk
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.tokens import Token
from rodentspm.batch.matlab.values import Handle, Value, as_value, is_text, text_of
from rodentspm.support.errors import counted

if TYPE_CHECKING:
    from rodentspm.batch.matlab.interpreter import Interpreter

Implementation = TypeVar("Implementation", bound=Callable[..., Any])

_COST_OF_A_CALL = 3  # operations, beyond those of its arguments


class Call(NamedTuple):
    """One call of a function: who runs it, the function's name in the script, and the outputs wanted."""

    interpreter: "Interpreter"
    token: Token
    output_count: int

    @property
    def disk(self) -> Disk:
        return self.interpreter.host.disk

    def note(self, text: str, *, is_warning: bool = False) -> None:
        """Tell the user something about this line."""
        self.interpreter.host.note(text, self.token, is_warning=is_warning)

    def handle(self, function: Value) -> Handle:
        """Return a function that is given as a handle or by its name."""
        if isinstance(function, Handle):
            return function
        name = text_of(function)
        if not (name.isascii() and name.isidentifier()):
            raise Unsupported("a script may not evaluate text as code. Give a function's name, or use @.")
        return self.interpreter.handle_of(self.token._replace(word=name))


FUNCTIONS: dict[str, Callable[[Call, list[Value]], list[Value]]] = {}
SUBJECTS: dict[str, str] = {}  # the module of each function, by which the manual groups them


def function(*names: str) -> Callable[[Implementation], Implementation]:
    """Offer the decorated function to scripts under these names.

    It takes values as positional arguments and, if it needs it, the `Call` as the keyword `call`. It returns
    None for no output, a tuple for several, or else one. Each is a value, or anything that `as_value` takes.
    """

    def register(implementation: Implementation) -> Implementation:
        parameters = inspect.signature(implementation).parameters
        takes_call = "call" in parameters
        least, most = _argument_counts(list(parameters.values()))

        def run(call: Call, arguments: list[Value]) -> list[Value]:
            spend(_COST_OF_A_CALL + sum(argument.size for argument in arguments) / ELEMENTS_PER_OPERATION)
            if not least <= len(arguments) <= most:
                raise Unsupported(f"it does not take {counted(len(arguments), 'argument')} here.")
            keywords = {"call": call} if takes_call else {}
            result = implementation(*arguments, **keywords)
            outputs = result if isinstance(result, tuple) else (result,)
            if result is None:
                outputs = ()
            if len(outputs) < call.output_count:
                raise Unsupported(f"it does not give {call.output_count} outputs here.")
            return [as_value(output) for output in outputs[: max(call.output_count, 1)]]

        for name in names:
            FUNCTIONS[name] = run
            SUBJECTS[name] = implementation.__module__
        return implementation

    return register


def _argument_counts(parameters: list[inspect.Parameter]) -> tuple[int, float]:
    """Return the fewest and the most arguments that a function with these parameters takes."""
    positional = [parameter for parameter in parameters if parameter.kind == parameter.POSITIONAL_OR_KEYWORD]
    takes_any = any(parameter.kind == parameter.VAR_POSITIONAL for parameter in parameters)
    required = sum(parameter.default is parameter.empty for parameter in positional)
    return required, math.inf if takes_any else len(positional)


def named_options(arguments: tuple[Value, ...], *known: str) -> dict[str, Value]:
    """Read the arguments name, value, name, value. The names come back in lower case."""
    if len(arguments) % 2:
        raise Misuse("its options come in pairs of a name and a value.")
    options = {
        text_of(name).lower(): value for name, value in zip(arguments[::2], arguments[1::2], strict=True)
    }
    require_known(options, known)
    return options


def split_flags(arguments: tuple[Value, ...], *known: str) -> tuple[list[Value], set[str]]:
    """Part the arguments that are words, such as 'descend', from the rest. The words are in lower case."""
    is_flag = [is_text(argument) and argument.size > 0 for argument in arguments]
    flags = {text_of(argument).lower() for argument, flag in zip(arguments, is_flag, strict=True) if flag}
    require_known(flags, known)
    return [argument for argument, flag in zip(arguments, is_flag, strict=True) if not flag], flags


def require_known(options: Any, known: tuple[str, ...]) -> None:
    """Refuse an option that would otherwise be passed over."""
    for option in sorted(options):
        if option not in known:
            raise Unsupported(f"its option '{option}' is not supported.")
