"""All that is promised, as a flat record. Run this file to add what is new to surface.json."""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import rodentspm
from rodentspm.analysis.results import figures, results
from rodentspm.analysis.settings import Settings
from rodentspm.batch.registry import MODULES, OLD_NAMES
from rodentspm.batch.schema import inner_schema
from rodentspm.cli.main import app
from rodentspm.film.options import SectionOptions

PINNED = Path(__file__).with_name("surface.json")
REQUIRED = "required"


def _default(value):
    return " ".join(repr(value).split())


def _function(name, function):
    yield name, "function"
    for place, one in enumerate(
        one for one in inspect.signature(function).parameters.values() if one.name != "self"
    ):
        if one.kind != one.VAR_KEYWORD:
            position = f", at {place}" * (one.kind != one.KEYWORD_ONLY)
            yield (
                f"{name}({one.name})",
                (REQUIRED if one.default is one.empty else _default(one.default)) + position,
            )


def _python():
    for name in rodentspm.__all__:
        thing = getattr(rodentspm, name)
        yield from _function(name, thing) if inspect.isroutine(thing) else [(name, "name")]
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for part in (
            (part for part in [*fields, *vars(thing)] if part[0] != "_") if inspect.isclass(thing) else ()
        ):
            member = getattr(thing, part, None)
            yield from (
                _function(f"{name}.{part}", member)
                if inspect.isroutine(member)
                else [(f"{name}.{part}", "attribute")]
            )
    for name, options in {"analyse": Settings, "reconstruct": SectionOptions}.items():
        yield from (
            (f"{name}({field.name})", _default(field.default))
            for field in dataclasses.fields(options)
            if field.default is not dataclasses.MISSING
        )
    for name, module in {"results": results, "plot_slices": figures}.items():
        yield from ((f"{name}({option})", "option") for option in module._OPTIONS)


def _commands(command, words):
    yield words, "command"
    arguments = [one for one in command.params if not one.opts[0].startswith("-")]
    for one in command.params:
        name = f"argument {arguments.index(one)}" if one in arguments else one.opts[0]
        yield (
            f"{words}({name})",
            f"{REQUIRED if one.required else _default(one.default)}, takes {one.nargs}"
            + ", repeats" * one.multiple,
        )
    for name, own in getattr(command, "commands", {}).items():
        yield from _commands(own, f"{words} {name}")


def _fields(schema, path, above=()):
    yield path, "batch"
    for name, attribute in schema.names().items():
        field = schema.model_fields[attribute]
        yield (
            f"{path}({name})",
            REQUIRED
            if field.is_required()
            else _default(field.get_default(call_default_factory=True))
            if not inner_schema(field.annotation)
            else "optional",
        )
        if (inner := inner_schema(field.annotation)) and inner not in (*above, schema):
            yield from _fields(inner, f"{path}.{name}", (*above, schema))
    yield from ((f"{path}({old})", f"is {new}") for old, new in schema.old_names.items())


def surface():
    found = dict([*_python(), *_commands(typer.main.get_command(app), "rodentspm")])
    for name, module in MODULES.items():
        found |= dict(_fields(module, name))
    return found | {old: f"is {new}" for old, new in OLD_NAMES.items()}


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {}
    PINNED.write_text(json.dumps(surface() | pinned, indent=0, sort_keys=True) + "\n")
