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
    if hasattr(command, "commands"):
        for name, own in command.commands.items():
            yield from commands(own, f"{words} {name}")
        return
    yield f"## {words}\n\n{command.help}\n\n| argument | meaning |\n|---|---|"
    for one in command.params:
        name = (
            " ".join(filter(None, [one.opts[0], one.metavar]))
            if one.opts[0].startswith("-")
            else one.name.upper()
        )
        default = " (required)" if one.required else f" [default: {one.default}]" * bool(one.default)
        yield f"| <code>{name.replace('|', '&#124;')}</code> | {getattr(one, 'help', '') or ''}{default} |"
    yield ""


def entry(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} {name}\n"
    if inspect.isroutine(thing):
        own = [
            one.replace(annotation=one.empty)
            for one in inspect.signature(thing).parameters.values()
            if one.name != "self"
        ]
        yield f"`{name}{inspect.Signature(own)}`\n"
    yield f"```text\n{inspect.getdoc(thing)}\n```\n"
    for part in vars(thing) if inspect.isclass(thing) else ():
        member = getattr(thing, part)
        if part[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
            yield from entry(f"{name}.{part}", member, "###")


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
