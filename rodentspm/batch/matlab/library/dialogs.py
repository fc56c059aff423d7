"""Questions that MATLAB would ask in a window. Each is a blank, which the user fills beforehand."""

import os
from pathlib import Path
from typing import Any

from rodentspm.batch.matlab.errors import Misuse
from rodentspm.batch.matlab.host import Answer
from rodentspm.batch.matlab.library.calls import Call, function
from rodentspm.batch.matlab.values import COLUMN, Value, cell, is_text, text_of, texts_of


def ask(call: Call, answer: Answer, *prompts: Value) -> Value:
    """Get the answer to a dialog. The last of `prompts` that is text says what it asks for."""
    texts = [text_of(prompt).strip() for prompt in prompts if is_text(prompt)]
    question = f"{call.token.word} '{texts[-1]}'" if texts else call.token.word
    return call.interpreter.host.ask(question, answer, call.token)


@function("input")
def _input(prompt: Value, as_text: Value | None = None, *, call: Call) -> Value:
    return ask(call, "value" if as_text is None else "text", prompt)


@function("inputdlg")
def _inputdlg(prompts: Value, *arguments: Value, call: Call) -> Value:
    return cell((ask(call, "text", *cell([prompt]).contents()) for prompt in texts_of(prompts)), COLUMN)


@function("questdlg")
def _questdlg(question: Value, *arguments: Value, call: Call) -> Value:
    return ask(call, "text", question)


@function("uigetdir")
def _uigetdir(*arguments: Value, call: Call) -> Value:
    return ask(call, "paths", *arguments[1:])


@function("uigetfile")
def _uigetfile(*arguments: Value, call: Call) -> Any:
    paths = [Path(text) for text in texts_of(ask(call, "paths", *arguments[:2]))]
    if len({path.parent for path in paths}) > 1:
        raise Misuse("the files that it is given must lie in one folder.")
    names = [path.name for path in paths]
    return names[0] if len(names) == 1 else cell(names), f"{paths[0].parent}{os.sep}", 1
