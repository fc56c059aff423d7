"""All that is promised, as a flat record. Run this file to add what is new to surface.json."""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import rodentspm
from rodentspm.analysis.settings import Settings
from rodentspm.batch.registry import MODULES, OLD_NAMES
from rodentspm.batch.schema import inner_schema
from rodentspm.cli.main import app

PINNED = Path(__file__).with_name("surface.json")
REQUIRED = "required"
# These took their options as **options when they were released, so only the options' names were pinned.
PINNED_BY_NAME = {
    "results": (
        "inference permutations seed cluster_measure blocks sphere box region side volume atlas scale "
        "replace_paths"
    ),
    "plot_slices": "negative threshold label atlas background scale",
}


def _default(value):
    return " ".join(repr(value).split())


def _function(name, function):
    yield name, "function"
    parameters = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"
    ]
    for place, parameter in enumerate(parameters):
        promise = REQUIRED if parameter.default is parameter.empty else _default(parameter.default)
        if parameter.kind != parameter.KEYWORD_ONLY:
            promise += f", at {place}"
        elif promise == "None" and name == "analyse" and parameter.name in Settings.option_names():
            # None in the signature leaves the default to `Settings`, where it may depend on another option.
            promise = _default(getattr(Settings, parameter.name))
        elif promise != REQUIRED and parameter.name in PINNED_BY_NAME.get(name, "").split():
            promise = "option"
        yield f"{name}({parameter.name})", promise


def _class(name, cls):
    yield name, "name"
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for attribute in [*fields, *vars(cls)]:
        if attribute.startswith("_"):
            continue
        member = getattr(cls, attribute, None)
        if inspect.isroutine(member):
            yield from _function(f"{name}.{attribute}", member)
        else:
            yield f"{name}.{attribute}", "attribute"


def _python():
    for name in rodentspm.__all__:
        thing = getattr(rodentspm, name)
        if inspect.isroutine(thing):
            yield from _function(name, thing)
        elif inspect.isclass(thing):
            yield from _class(name, thing)
        else:
            yield name, "name"


def _commands(command, words):
    yield words, "command"
    arguments = [parameter for parameter in command.params if not parameter.opts[0].startswith("-")]
    for parameter in command.params:
        name = f"argument {arguments.index(parameter)}" if parameter in arguments else parameter.opts[0]
        default = REQUIRED if parameter.required else _default(parameter.default)
        repeats = ", repeats" if parameter.multiple else ""
        yield f"{words}({name})", f"{default}, takes {parameter.nargs}{repeats}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{words} {name}")


def _fields(schema, path, above=()):
    yield path, "batch"
    for name, attribute in schema.names().items():
        field = schema.model_fields[attribute]
        inner = inner_schema(field.annotation)
        if field.is_required():
            promise = REQUIRED
        elif inner:
            promise = "optional"
        else:
            promise = _default(field.get_default(call_default_factory=True))
        yield f"{path}({name})", promise
        if inner and inner not in (*above, schema):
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
