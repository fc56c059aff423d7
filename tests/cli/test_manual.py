"""The manual's examples.

Most need the user's files, and are checked against the code. The first study is run with the demo.
"""

import ast
import inspect
import re
import shlex
from contextlib import nullcontext
from pathlib import Path

import pytest
import typer

import rodentspm
from rodentspm.cli.main import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(examples(page, "sh")).replace("\\\n", " ").splitlines()
    return [
        shlex.split(re.sub(r"\.\.\.|[][]", "", line), comments=True)[1:]
        for line in lines
        if line.startswith("rodentspm ")
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_uses_real_commands_options_and_arguments(page, monkeypatch):
    monkeypatch.setattr("rodentspm.support.workers.workers", lambda **_: nullcontext())
    for words in commands(page):
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        with command.make_context("rodentspm", words) as context:
            assert not context.args
    for code in examples(page, "python"):
        for call in (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)):
            if re.fullmatch(r"rodentspm\.\w+", ast.unparse(call.func)):
                assert inspect.signature(getattr(rodentspm, call.func.attr)).bind(
                    *call.args, **{one.arg: one for one in call.keywords}
                )
