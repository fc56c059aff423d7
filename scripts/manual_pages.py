"""MkDocs hooks: the pages that come from the README and from the code, and links to files outside docs/."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files, InclusionLevel

import rodentspm
from rodentspm.cli.main import app

ROOT = Path(__file__).resolve().parent.parent
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def commands(command: Any, words: str) -> Iterator[str]:
    """Yield the lines of a table of arguments for a command, or for each of its subcommands."""
    if hasattr(command, "commands"):
        for name, subcommand in command.commands.items():
            yield from commands(subcommand, f"{words} {name}")
        return
    yield f"## {words}\n\n{command.help}\n\n| argument | meaning |\n|---|---|"
    for parameter in command.params:
        if parameter.opts[0].startswith("-"):
            name = " ".join(filter(None, [parameter.opts[0], parameter.metavar]))
        else:
            name = parameter.name.upper()
        meaning = getattr(parameter, "help", "") or ""
        if parameter.required:
            meaning += " (required)"
        elif parameter.default:
            meaning += f" [default: {parameter.default}]"
        yield f"| <code>{name.replace('|', '&#124;')}</code> | {meaning} |"
    yield ""


def entry(name: str, thing: Any, level: str) -> Iterator[str]:
    """Yield the lines that document a public function, or a class with its public members."""
    yield f"{level} {name}\n"
    if inspect.isroutine(thing):
        parameters = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(thing).parameters.values()
            if parameter.name != "self"
        ]
        yield f"`{name}{inspect.Signature(parameters)}`\n"
    yield f"```text\n{inspect.getdoc(thing)}\n```\n"
    if inspect.isclass(thing):
        for attribute in vars(thing):
            member = getattr(thing, attribute)
            if not attribute.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
                yield from entry(f"{name}.{attribute}", member, "###")


def on_files(files: Files, config: Any) -> Files:
    public = [name for name in rodentspm.__all__ if name[0] != "_"]
    pages = {
        "commands.md": "\n".join(["# Commands\n", *commands(typer.main.get_command(app), "rodentspm")]),
        "api.md": "\n".join(
            ["# API\n", *(line for name in public for line in entry(name, getattr(rodentspm, name), "##"))]
        ),
    }
    for source, page in FROM_ROOT.items():
        pages[page] = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))
    for path in [*ROOT.glob("examples/*.py"), *ROOT.glob("[at]*/*/NOTICE"), ROOT / "CITATION.cff"]:
        files.append(
            File.generated(
                config,
                path.relative_to(ROOT).as_posix(),
                abs_src_path=str(path),
                inclusion=InclusionLevel.INCLUDED,
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\((?:\.\./)?([^)#]+)", lambda link: "](" + FROM_ROOT.get(link[1], link[1]), markdown)
