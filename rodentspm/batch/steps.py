"""Checking the steps of one batch, and running them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ValidationError

from rodentspm.batch.blanks import Blank, without_blanks
from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.forms import Batch
from rodentspm.batch.registry import MODULES, find_module
from rodentspm.batch.schema import Fault, describe_faults
from rodentspm.support.errors import InputError
from rodentspm.support.notices import collected_warnings, log

_MOST_FAULTS = 12  # lines in one error: enough to mend several faults at once, and few enough for a screen


@dataclass(frozen=True)
class Step:
    """One finished step of a batch, as `run` returns it.

    Attributes
    ----------
    module
        The module's place in `matlabbatch`, such as "spm.stats.results".
    outputs
        The paths that the step made, under the names that dependencies use. A results step has `tables` and
        `report`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rodentspm
    >>> (step,) = rodentspm.run([{"cfg_basicio": {"cfg_mkdir": {"parent": ".", "name": "stats"}}}])
    >>> step
    <Step cfg_basicio.file_dir.dir_ops.cfg_mkdir, outputs: dir>
    >>> Path(step.outputs["dir"][0]).name
    'stats'
    """

    module: str
    outputs: dict[str, list[str]]

    def __repr__(self) -> str:
        return f"<Step {self.module}, outputs: {', '.join(self.outputs) or 'none'}>"


class Plan(NamedTuple):
    """What a batch would do: each step's module and outputs, which are None if they cannot be told."""

    modules: list[str]
    outputs: list[Outputs | None]
    faults: list[Fault]


def plan_steps(steps: Batch, context: Context, blanks: list[Blank]) -> Plan:
    """Check every step without running it. A step with one of the `blanks` is checked around them."""
    context.planning = True
    context.outputs = []
    modules = []
    faults: list[Fault] = []
    for number, step in enumerate(steps, 1):
        open_places = [blank.place for blank in blanks if blank.keys[0] == number - 1]
        name, outputs, step_faults = _plan_step(step, number, context, open_places)
        modules.append(name)
        context.record(outputs)
        faults += step_faults
    return Plan(modules, context.outputs, faults)


def _plan_step(
    step: dict[str, Any], number: int, context: Context, open_places: list[str]
) -> tuple[str, Outputs | None, list[Fault]]:
    place = f"matlabbatch{{{number}}}"
    try:
        request = find_module(step, place)
    except InputError as error:
        return "", None, [Fault("", str(error), is_of_form=True)]
    schema = MODULES[request.name]
    try:
        module = schema.model_validate(
            without_blanks(request.fields) if open_places else request.fields, context=context
        )
        if open_places:
            return request.name, None, []
        with _errors_in_step(number, request.name):
            return request.name, module.plan(context), []
    except ValidationError as error:
        faults = describe_faults(error, schema, f"{place}.{request.written_name}")
        return request.name, None, [fault for fault in faults if not _comes_from_blank(fault, open_places)]
    except InputError as error:
        return request.name, None, [Fault("", str(error))]


def _comes_from_blank(fault: Fault, open_places: list[str]) -> bool:
    """Tell whether a fault may be only that a blank was left out: it is in a struct that holds one."""
    names = _field_names(fault.place)
    if fault.is_missing:
        names = names[:-1]
    return not fault.is_of_form and any(_field_names(place)[: len(names)] == names for place in open_places)


def _field_names(place: str) -> list[str]:
    return [word.partition("(")[0].partition("{")[0] for word in place.split(".")]


def word_faults(faults: Iterable[Fault | str]) -> str:
    """Write faults as the lines of one error."""
    lines = [line for fault in faults for line in str(fault).split("\n")]
    if len(lines) > _MOST_FAULTS:
        lines[_MOST_FAULTS:] = [f"... and {len(lines) - _MOST_FAULTS} more."]
    return "\n".join(lines)


def run_steps(steps: Batch, context: Context, finished: list[Step]) -> None:
    """Run the steps of a batch that has been planned, and add each to `finished` as it ends."""
    context.planning = False
    context.outputs = []
    with collected_warnings() as warnings:
        context.warnings = warnings
        for number, step in enumerate(steps, 1):
            request = find_module(step, f"matlabbatch{{{number}}}")
            schema = MODULES[request.name]
            try:
                # The fields are read again, so that dependencies give the real outputs of the earlier steps.
                module = schema.model_validate(request.fields, context=context)
            except ValidationError as error:
                place = f"matlabbatch{{{number}}}.{request.written_name}"
                raise InputError(word_faults(describe_faults(error, schema, place))) from None
            log.info("Step %d of %d: %s", number, len(steps), request.name)
            with _errors_in_step(number, request.name):
                outputs = module.run(context)
            context.record(outputs)
            finished.append(Step(request.name, outputs))


@contextmanager
def _errors_in_step(number: int, module_name: str) -> Iterator[None]:
    """Lead any InputError of a `with` block with the step's place in `matlabbatch`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"matlabbatch{{{number}}}.{module_name}: {error}") from error
