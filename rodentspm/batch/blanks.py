"""The fields of a batch that were left open, as '<UNDEFINED>'."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from rodentspm.batch.fields import BLANK, Holds, Menu
from rodentspm.batch.forms import Batch
from rodentspm.batch.registry import MODULES, find_module
from rodentspm.batch.schema import Fields, inner_schema, marker_of, matlab_path
from rodentspm.support.errors import InputError

Keys = tuple[str | int, ...]  # the way from a batch to a value within it
# How typed text is read: as it is, as a MATLAB value, as numbers, or as one or more paths.
Kind = Literal["text", "value", "numbers", "paths"]

_WORDS_FOR_PATHS = ("file", "folder")


@dataclass(frozen=True)
class Blank:
    """One open field.

    Attributes
    ----------
    keys
        The way to it, from the step's index on.
    place
        The same as MATLAB writes it: "matlabbatch{1}.spm.spatial.smooth.fwhm".
    kind, holds
        How text is read for it, and what it takes in the manual's words.
    position
        Its place in the schemas, which have their fields for paths in SPM's order.
    """

    keys: Keys
    place: str
    kind: Kind
    holds: str
    position: tuple[int, ...] = ()

    @property
    def names(self) -> list[str]:
        """What a user may call it: each ending of its place, the shortest first."""
        words = self.place.split(".")
        return [".".join(words[-count:]) for count in range(1, len(words) + 1)]

    def own_name(self, others: list["Blank"]) -> str:
        """Return the shortest name, of two words or more, that no other blank has."""
        taken = {name for other in others if other != self for name in other.names}
        return next((name for name in self.names[1:] if name not in taken), self.place)


def find_blanks(steps: Batch) -> list[Blank]:
    """List the blanks in the order in which they stand, which is the order of spm_jobman's inputs."""
    return [_describe(steps, keys) for keys in _keys_of_blanks(steps, ())]


def _keys_of_blanks(value: Any, keys: Keys) -> Iterator[Keys]:
    if isinstance(value, str) and value == BLANK:
        yield keys
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _keys_of_blanks(item, (*keys, key))


def _describe(steps: Batch, keys: Keys) -> Blank:
    """Look a blank up in its module's schema."""
    index = int(keys[0])
    start = f"matlabbatch{{{index + 1}}}"
    try:
        request = find_module(steps[index], start)
    except InputError:  # which the check of the step reports
        return Blank(keys, start + matlab_path(None, list(keys[1:])), "value", "a value")
    schema = MODULES[request.name]
    field_keys = list(keys[1:])
    for word in request.written_name.split("."):
        field_keys = field_keys[field_keys.index(word) + 1 :]
    place = f"{start}.{request.written_name}{matlab_path(schema, field_keys)}"
    marker, position = _look_up(schema, field_keys)
    if marker is None:
        return Blank(keys, place, "value", "a value")
    return Blank(keys, place, _kind_of(marker), marker.words, (index, *position))


def _look_up(schema: type[Fields] | None, keys: list[str | int]) -> tuple[Holds | Menu | None, list[int]]:
    """Find what says which values the field at the end of `keys` takes, and its place in the schema."""
    marker = None
    position = []
    for key in keys:
        if isinstance(key, int):
            position.append(key)
            continue
        attribute = schema.names().get(schema.old_names.get(key, key)) if schema else None
        if schema is None or attribute is None:
            return None, []
        position.append(list(schema.model_fields).index(attribute))
        field = schema.model_fields[attribute]
        marker = marker_of(field)
        schema = inner_schema(field.annotation)
    return marker, position


def out_of_order(blanks: list[Blank]) -> tuple[Blank, Blank] | None:
    """Find two blanks for paths that stand in another order than in SPM's editor, as only a typed job has."""
    of_paths = [blank for blank in blanks if blank.kind == "paths"]
    return next((pair for pair in pairwise(of_paths) if pair[0].position > pair[1].position), None)


def _kind_of(marker: Holds | Menu) -> Kind:
    if isinstance(marker, Menu):
        return "text" if all(isinstance(allowed, str) for allowed in marker.meanings) else "value"
    if any(word in marker.words for word in _WORDS_FOR_PATHS):
        return "paths"
    return "text" if marker.words == "text" else "numbers"


def with_value(container: Any, keys: Keys, value: Any) -> Any:
    """Return a copy of a batch, or of a part of one, with `value` at the end of `keys`."""
    if not keys:
        return value
    copy: Any = dict(container) if isinstance(container, dict) else list(container)
    copy[keys[0]] = with_value(container[keys[0]], keys[1:], value)
    return copy


def without_blanks(value: Any) -> Any:
    """Return a step without the fields that are blank, or hold a list with a blank in it."""
    if isinstance(value, dict):
        return {name: without_blanks(field) for name, field in value.items() if not _is_blank(field)}
    return [without_blanks(item) for item in value] if isinstance(value, list | tuple) else value


def _is_blank(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_blank, value))
    return isinstance(value, str) and value == BLANK
