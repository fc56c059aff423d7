"""The manual's list of modules and fields, made from their schemas."""

import inspect
from collections.abc import Iterator
from typing import Any, get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from rodentspm.batch.fields import Holds, Menu
from rodentspm.batch.registry import MODULES, OLD_NAMES
from rodentspm.batch.schema import Choice, Fields, inner_schema

_HEAD = """\
# Batch modules

Every module and field that [`rodentspm run`](batches.md) takes. Any other is refused by name. A field with no
default must be given. `make docs` writes this page from the schemas, and a test keeps it current.
"""


def modules_page() -> str:
    """The page, in Markdown."""
    parts = [_HEAD]
    for name, module in MODULES.items():
        earlier = "".join(f"\nSPM8 calls it `{old}`.\n" for old, new in OLD_NAMES.items() if new == name)
        fields = "\n".join(_field_lines(module, ()))
        parts.append(f"## {name}\n\n{inspect.getdoc(module)}\n{earlier}\n{fields}\n")
    return "\n".join(parts)


def _field_lines(schema: type[Fields], above: tuple[type[Fields], ...]) -> Iterator[str]:
    margin = "  " * len(above)
    for name, attribute in schema.names().items():
        field = schema.model_fields[attribute]
        inner = inner_schema(field.annotation)
        earlier = "".join(f" (or `{old}`)" for old, new in schema.old_names.items() if new == name)
        again = inner in (*above, schema)
        words = [
            "as above" if again else _holds(field, inner),
            "" if issubclass(schema, Choice) else _default(field),
        ]
        yield f"{margin}- `{name}`{earlier}: {'; '.join(filter(None, words))}".removesuffix(": ")
        if inner and not again:
            yield from _field_lines(inner, (*above, schema))
    yield from (
        f"{margin}- `{name}`: **not supported.** {advice}" for name, advice in schema.unsupported.items()
    )


def _parts(annotation: Any) -> list[Any]:
    return [annotation, *(part for argument in get_args(annotation) for part in _parts(argument))]


def _holds(field: FieldInfo, inner: type[Fields] | None) -> str:
    parts = [*field.metadata, *_parts(field.annotation)]
    several = any(get_origin(part) is list for part in parts)
    if inner:
        return (
            ("a list, each one of" if several else "one of")
            if issubclass(inner, Choice)
            else "a list" * several
        )
    described = next(part for part in parts if isinstance(part, Holds | Menu))
    nested = get_origin(field.annotation) is list and get_args(field.annotation) != (str,)
    return "a list, each " * nested + described.words


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return ""
    value = field.default
    if isinstance(value, Choice):
        return f"default `{value.chosen[0]}`"
    if field.default_factory or value is None:
        return "optional"
    return f"default `{np.asarray(value).tolist()!r}`"
