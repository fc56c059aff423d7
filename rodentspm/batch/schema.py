"""The base classes of the batch modules' schemas, and the wording of their faults.

A new batch module subclasses `Module`, and defines `plan` and `run`. Its attributes are SPM's fields, with
the types in `batch.fields`; a nested struct subclasses `Fields`, or `Choice` if it takes one field of
several. `batch.modules` says which folder the module goes in, and how to register, document and pin it.
"""

from typing import Any, ClassVar, NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import PydanticCustomError

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import BLANK, Holds, Menu
from rodentspm.support.errors import closest_names, quoted
from rodentspm.support.notices import log


class Fields(BaseModel):
    """A struct of a batch, with an attribute for each of its fields.

    Attributes
    ----------
    old_names
        The names that fields had in an earlier SPM, each with today's name.
    unsupported
        SPM's fields that are refused, each with advice on what to do instead.
    unused
        Fields of a sister module, which nipype and scripts give to this one too, each with why it has no
        effect here. They are passed over with a note. A subclass that has such a field does use it.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    old_names: ClassVar[dict[str, str]] = {}
    unsupported: ClassVar[dict[str, str]] = {}
    unused: ClassVar[dict[str, str]] = {}

    @classmethod
    def names(cls) -> dict[str, str]:
        """Map each field's name in a batch to its attribute. They differ for Python's words, like `def`."""
        return {field.alias or attribute: attribute for attribute, field in cls.model_fields.items()}

    @classmethod
    def passed_over(cls) -> dict[str, str]:
        """Return the `unused` fields that this struct does not have itself, each with its reason."""
        return {name: reason for name, reason in cls.unused.items() if name not in cls.names()}

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Bring the fields of an earlier SPM, and any that are left out, into today's form."""
        for old, new in cls.old_names.items():
            if old in given and new in given:
                raise _field_fault(old, f"It is the old name of '{new}', which is given too. Remove one.")
        return {cls.old_names.get(name, name): value for name, value in given.items()}

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, given: Any, info: ValidationInfo) -> Any:
        """Return the struct as a dict of known fields in today's form, for pydantic to check their values."""
        if isinstance(given, list) and len(given) == 1:
            given = given[0]
        if not isinstance(given, dict):
            raise ValueError(f"It takes the fields {quoted(cls.names())}, not {given!r:.60}.")
        # MATLAB fills a field that only other elements of a struct array have with []. But a choice's only
        # field is chosen even when it is empty.
        is_only_choice = issubclass(cls, Choice) and len(given) == 1
        if not is_only_choice:
            given = {name: value for name, value in given.items() if not _is_empty_list(value)}
        given = cls._without_unused(cls.modernise(given), info.context)
        for name, value in given.items():
            cls._check_field(name, value)
        return given

    @classmethod
    def _without_unused(cls, given: dict[str, Any], context: Context | None) -> dict[str, Any]:
        """Leave out the fields that have no effect here, and say so once, while the batch is planned."""
        reasons = cls.passed_over()
        for name in given:
            if name in reasons and context and context.planning:
                log.info("The field %s is passed over. %s", name, reasons[name])
        return {name: value for name, value in given.items() if name not in reasons}

    @classmethod
    def _check_field(cls, name: str, value: Any) -> None:
        """Refuse a field that is unsupported, unknown or left blank."""
        if name in cls.unsupported:
            raise _field_fault(name, f"It is not supported. {cls.unsupported[name]}")
        if name not in cls.names():
            similar = closest_names(str(name), cls.names(), 1)
            hint = f"Did you mean {quoted(similar)}? " if similar else ""
            raise _field_fault(
                name, f"There is no such field. {hint}The fields here are {quoted(cls.names())}."
            )
        if isinstance(value, str) and value == BLANK:
            raise _field_fault(name, "It was left blank. Fill it in.")


class Choice(Fields):
    """A struct that has exactly one of its fields. Each field defaults to None."""

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Refuse anything but one field with a value, and give that field today's name."""
        if len(given) != 1:
            raise ValueError(f"It takes one of {quoted(cls.names())}, and has {quoted(given) or 'none'}.")
        ((name, value),) = given.items()
        if value is None:
            raise _field_fault(name, "It needs a value.")
        return super().modernise(given)

    @property
    def chosen(self) -> tuple[str, Any]:
        """The name and the value of the field that is given."""
        name = next(iter(self.model_fields_set))
        return name, getattr(self, name)


class Module(Fields):
    """One step of a batch. A subclass's docstring is its entry in the manual, docs/modules.md."""

    def plan(self, context: Context) -> Outputs:
        """Check what can be checked before any step runs, and return the paths that `run` will make.

        It writes nothing. Where only running will tell the paths, `batch.context.UNKNOWN` stands for them.
        """
        raise NotImplementedError

    def run(self, context: Context) -> Outputs:
        """Do the work, and return the paths that were made under the names that SPM's dependencies use."""
        raise NotImplementedError


def inner_schema(annotation: Any) -> type[Fields] | None:
    """Find the struct that a field of this type holds, alone or in a list. Return None if it holds none."""
    if isinstance(annotation, type) and issubclass(annotation, Fields):
        return annotation
    for type_argument in get_args(annotation):
        schema = inner_schema(type_argument)
        if schema is not None:
            return schema
    return None


def nested_annotations(annotation: Any) -> list[Any]:
    """List a type, then every type and marker that is nested in it."""
    annotations = [annotation]
    for type_argument in get_args(annotation):
        annotations += nested_annotations(type_argument)
    return annotations


def marker_of(field: FieldInfo) -> Holds | Menu | None:
    """Find what says which values a field takes. A field that holds structs has nothing of the kind."""
    annotations = [*field.metadata, *nested_annotations(field.annotation)]
    return next((marker for marker in annotations if isinstance(marker, Holds | Menu)), None)


class Fault(NamedTuple):
    """What is wrong with a step, and where. It `is_of_form` if no data could mend it, as an unknown name."""

    place: str
    reason: str
    is_of_form: bool = False
    is_missing: bool = False

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}" if self.place else self.reason


def describe_faults(error: ValidationError, schema: type[Fields], module_path: str) -> list[Fault]:
    """Word each fault that pydantic found, with the field's path in MATLAB's notation.

    `module_path` starts each path, as in "matlabbatch{2}.spm.stats.con".
    """
    faults = []
    for fault in error.errors():
        details = fault.get("ctx", {})
        location = list(fault["loc"])
        if "field" in details:
            location.append(str(details["field"]))
        if fault["type"] == "missing":
            reason = "It is missing."
        else:
            reason = details.get("reason") or details.get("error") or fault["msg"]
        place = f"{module_path}{matlab_path(schema, location)}"
        faults.append(Fault(place, str(reason), "field" in details, is_missing=fault["type"] == "missing"))
    return faults


def matlab_path(schema: type[Fields] | None, location: list[Any]) -> str:
    """Write pydantic's location of a fault, such as ["consess", 1, "tcon"], as ".consess{2}.tcon"."""
    path = ""
    for key in location:
        if not isinstance(key, int):
            path += f".{key}"
            schema = _schema_of_field(schema, key)
        elif schema is None or issubclass(schema, Choice):
            path += f"{{{key + 1}}}"  # SPM keeps plain values and choices in cell arrays
        else:
            path += f"({key + 1})"
    return path


def _schema_of_field(schema: type[Fields] | None, name: str) -> type[Fields] | None:
    """Return the struct that the field `name` holds, or None if it is unknown or holds plain values."""
    if schema is None or name not in schema.names():
        return None
    attribute = schema.names()[name]
    return inner_schema(schema.model_fields[attribute].annotation)


def _field_fault(name: str, reason: str) -> PydanticCustomError:
    """Make the error with which a struct's validator blames one field, for `describe_faults` to word."""
    return PydanticCustomError("field", "A field is at fault", {"field": name, "reason": reason})


def _is_empty_list(value: Any) -> bool:
    return isinstance(value, list) and not value
