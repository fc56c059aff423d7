"""The manual's list of modules and fields, docs/modules.md, made from the modules' schemas."""

import inspect
import sys
from collections.abc import Iterator
from typing import get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from rodentspm.batch.matlab.library import SUBJECTS
from rodentspm.batch.registry import MODULES, OLD_NAMES
from rodentspm.batch.schema import Choice, Fields, inner_schema, marker_of, nested_annotations

_INTRODUCTION = """\
# Batch modules

Every module and field that [`rodentspm run`](batches.md) takes. Any other is refused by name. A field with no
default must be given. `make docs` writes this page from the schemas, and a test keeps it current.
"""


def modules_page() -> str:
    """Write the page in Markdown, with a section for each module: its docstring, then its fields."""
    sections = [_INTRODUCTION]
    for name, module in MODULES.items():
        old_names = "".join(f"\nSPM8 calls it `{old}`.\n" for old, new in OLD_NAMES.items() if new == name)
        fields = "\n".join(_field_lines(module, ()))
        sections.append(f"## {name}\n\n{inspect.getdoc(module)}\n{old_names}\n{fields}\n")
    return "\n".join([*sections, _functions_section()])


def _functions_section() -> str:
    """List the functions that a script may call, under the first sentence of each one's module."""
    names_by_module: dict[str, list[str]] = {}
    for name in sorted(SUBJECTS, key=lambda name: (name.lower(), name)):
        names_by_module.setdefault(SUBJECTS[name], []).append(f"`{name}`")
    lines = ["## Functions for scripts\n", "[A script](scripts.md) may call these.\n"]
    for module, names in sorted(names_by_module.items()):
        subject = str(sys.modules[module].__doc__).partition(".")[0]
        lines.append(f"- **{subject}.** {', '.join(names)}")
    return "\n".join([*lines, ""])


def _field_lines(schema: type[Fields], parents: tuple[type[Fields], ...]) -> Iterator[str]:
    """Yield a nested Markdown list of a struct's fields. `parents` are the structs that it lies in."""
    margin = "  " * len(parents)
    for name, attribute in schema.names().items():
        field = schema.model_fields[attribute]
        inner = inner_schema(field.annotation)
        is_recursive = inner in (*parents, schema)

        contents = "as above" if is_recursive else _describe_contents(field, inner)
        default = "" if issubclass(schema, Choice) else _describe_default(field)
        description = "; ".join(filter(None, [contents, default]))
        old_names = "".join(f" (or `{old}`)" for old, new in schema.old_names.items() if new == name)
        entry = f"{margin}- `{name}`{old_names}"
        yield f"{entry}: {description}" if description else entry

        if inner and not is_recursive:
            yield from _field_lines(inner, (*parents, schema))
    for name, reason in schema.passed_over().items():
        yield f"{margin}- `{name}`: passed over. {reason}"
    for name, advice in schema.unsupported.items():
        yield f"{margin}- `{name}`: **not supported.** {advice}"


def _describe_contents(field: FieldInfo, inner: type[Fields] | None) -> str:
    """Word what a field holds. A single struct, `inner`, needs no words, since its fields follow."""
    if inner:
        is_list = any(get_origin(annotation) is list for annotation in nested_annotations(field.annotation))
        if issubclass(inner, Choice):
            return "a list, each one of" if is_list else "one of"
        return "a list" if is_list else ""
    marker = marker_of(field)
    assert marker, "a field of plain values needs Holds or Menu"
    words = marker.words
    # The words for a list of paths, such as "files", already say that there are several.
    is_repeated = get_origin(field.annotation) is list and get_args(field.annotation) != (str,)
    return f"a list, each {words}" if is_repeated else words


def _describe_default(field: FieldInfo) -> str:
    """Word a field's default, or return no words if the field must be given."""
    if field.is_required():
        return ""
    if isinstance(field.default, Choice):
        name, _ = field.default.chosen
        return f"default `{name}`"
    if field.default_factory or field.default is None:
        return "optional"
    return f"default `{np.asarray(field.default).tolist()!r}`"
