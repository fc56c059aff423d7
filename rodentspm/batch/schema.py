"""What the modules' schemas are made of, and how their faults are worded."""

from typing import Any, ClassVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import BLANK
from rodentspm.support.errors import closest_names, quoted


class Fields(BaseModel):
    """A struct of a batch.

    `old_names` maps a field's name in an earlier SPM to today's. `unsupported` has the fields that are
    refused, each with the way out.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    old_names: ClassVar[dict[str, str]] = {}
    unsupported: ClassVar[dict[str, str]] = {}

    @classmethod
    def names(cls) -> dict[str, str]:
        """The attribute for each name in a batch. They differ where the name is one of Python's own."""
        return {field.alias or name: name for name, field in cls.model_fields.items()}

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Bring the fields of an earlier SPM, and any left out, into today's form."""
        for old, new in cls.old_names.items():
            if old in given and new in given:
                raise _fault(old, f"It is the old name of '{new}', which is given too. Remove one.")
        return {cls.old_names.get(name, name): value for name, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, given: Any) -> Any:
        if isinstance(given, list) and len(given) == 1:
            given = given[0]
        if not isinstance(given, dict):
            raise ValueError(f"It takes the fields {quoted(cls.names())}, not {given!r:.60}.")
        # MATLAB fills a field that only other elements of a struct array have with [].
        filled = {name: value for name, value in given.items() if not _is_empty_list(value)}
        given = cls.modernise(given if issubclass(cls, Choice) and len(given) == 1 else filled)
        for name, value in given.items():
            if name in cls.unsupported:
                raise _fault(name, f"It is not supported. {cls.unsupported[name]}")
            if name not in cls.names():
                close = closest_names(str(name), cls.names(), 1)
                hint = f"Did you mean {quoted(close)}? " if close else ""
                raise _fault(
                    name, f"There is no such field. {hint}The fields here are {quoted(cls.names())}."
                )
            if isinstance(value, str) and value == BLANK:
                raise _fault(name, "It was left blank. Fill it in.")
        return given


class Choice(Fields):
    """A struct with exactly one of its fields. Each defaults to None."""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        if len(given) != 1:
            raise ValueError(f"It takes one of {quoted(cls.names())}, and has {quoted(given) or 'none'}.")
        if next(iter(given.values())) is None:
            raise _fault(next(iter(given)), "It needs a value.")
        return super().modernise(given)

    @property
    def chosen(self) -> tuple[str, Any]:
        """The name and the value of the field that is given."""
        return next((name, getattr(self, name)) for name in self.model_fields_set)


class Module(Fields):
    """One step of a batch. Its docstring is its entry in the manual."""

    def plan(self, context: Context) -> Outputs:
        """Check what can be checked beforehand, and name the outputs, writing nothing."""
        raise NotImplementedError

    def run(self, context: Context) -> Outputs:
        """Do the work. The outputs have the names that SPM's dependencies use."""
        raise NotImplementedError


def inner_schema(annotation: Any) -> type[Fields] | None:
    """The struct that a field holds, alone or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, Fields):
        return annotation
    return next(filter(None, map(inner_schema, get_args(annotation))), None)


def describe_faults(error: ValidationError, schema: type[Fields], start: str) -> list[str]:
    """A line for each fault, led by the field's full path in MATLAB's notation."""
    lines = []
    for fault in error.errors():
        details = fault.get("ctx", {})
        place = [*fault["loc"], *([str(details["field"])] if "field" in details else [])]
        reason = details.get("reason") or details.get("error") or fault["msg"]
        lines.append(
            f"{start}{_path(schema, place)}: {'It is missing.' if fault['type'] == 'missing' else reason}"
        )
    return lines


def _path(schema: type[Fields] | None, place: list[Any]) -> str:
    path = ""
    for step in place:
        if isinstance(step, int):
            path += f"({step + 1})" if schema and not issubclass(schema, Choice) else f"{{{step + 1}}}"
        else:
            path += f".{step}"
            name = schema.names().get(step) if schema else None
            schema = inner_schema(schema.model_fields[name].annotation) if schema and name else None
    return path


def _fault(name: str, reason: str) -> PydanticCustomError:
    return PydanticCustomError("field", "A field is at fault", {"field": name, "reason": reason})


def _is_empty_list(value: Any) -> bool:
    return isinstance(value, list) and not value
