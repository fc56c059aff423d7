"""A batch as plain lists and dicts, and the forms in which it may come."""

from collections.abc import Iterator
from typing import Any

from rodentspm.support.errors import InputError
from rodentspm.support.limits import DEEPEST_BATCH, MOST_BATCH_VALUES, MOST_STEPS

Batch = list[dict[str, Any]]

BATCH_VARIABLES = ("matlabbatch", "jobs")  # the second is SPM5's name, and nipype's
# SPM5 has no level "spm". Each of its menus holds a list of steps, and so does each menu within those.
_MENUS = ("temporal", "spatial", "stats", "util", "tools")
_INNER_MENUS = ("realign", "coreg", "normalise", "dartel", "oldnorm", "import")
STEP_ROOTS = ("spm", "cfg_basicio", "spmjobs", *_MENUS)  # the fields that a step may start with


def as_steps(content: Any, label: str) -> Batch:
    """Return a list of steps in today's form, given a list, one step, or a dict that holds `matlabbatch`.

    `label` names the batch in errors.
    """
    if isinstance(content, dict) and len(content) == 1 and next(iter(content)) in BATCH_VARIABLES:
        (content,) = content.values()
    entries = list(content) if isinstance(content, list | tuple) else [content]
    if not entries:
        raise InputError(f"{label} has no steps.")
    _require_within_limits(entries, label)
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, dict):
            fault = "is empty. Is a step's number skipped?" if entry == [] else "is not a struct or a dict."
            raise InputError(f"In {label}, matlabbatch{{{number}}} {fault}")
    return [step for entry in entries for step in _todays_steps(entry)]


def _todays_steps(entry: dict[str, Any]) -> Batch:
    """List the steps in one entry of a batch. In SPM5's form, `jobs{2}.stats{1}` and `{2}` are two."""
    if list(entry) == ["spmjobs"]:  # the first SPM8's name for "spm"
        return [step for inner in _each(entry["spmjobs"]) for step in _todays_steps({"spm": inner})]
    if len(entry) == 1 and next(iter(entry)) in _MENUS:
        entry = {"spm": entry}
    if list(entry) != ["spm"]:
        return [entry]
    return [{"spm": step} for step in _unfolded(entry["spm"])]


def _each(content: Any) -> list[Any]:
    return content if isinstance(content, list) and content else [content]


def _unfolded(content: Any) -> Iterator[Any]:
    """Yield a struct for each module that lies in the lists of the menus within `content`."""
    for item in _each(content):
        is_menu = isinstance(item, dict) and len(item) == 1 and next(iter(item)) in _MENUS + _INNER_MENUS
        if not is_menu:
            yield item
            continue
        ((menu, inner),) = item.items()
        yield from ({menu: step} for step in _unfolded(inner))


def is_dependency(value: Any) -> bool:
    """Tell whether a value stands for an earlier step's output."""
    return isinstance(value, dict) and set(value) == {"step", "output"}


def join_batches(batches: list[Batch]) -> Batch:
    """Put batches one after another. Each one's dependencies still lead to its own steps."""
    steps: Batch = []
    for batch in batches:
        steps += _renumbered(batch, len(steps)) if steps else batch
    return steps


def _renumbered(value: Any, offset: int) -> Any:
    if is_dependency(value) and isinstance(value["step"], int):
        return value | {"step": value["step"] + offset}
    if isinstance(value, dict):
        return {name: _renumbered(field, offset) for name, field in value.items()}
    return [_renumbered(item, offset) for item in value] if isinstance(value, list) else value


def _require_within_limits(steps: list[Any], label: str) -> None:
    """Refuse a batch with too many steps, values or levels of nesting.

    The batch is walked level by level, and each level is counted before it is listed. So even a batch that
    holds itself takes little time and memory.
    """
    if len(steps) > MOST_STEPS:
        raise InputError(f"{label} has {len(steps):,} steps, above the limit of {MOST_STEPS:,}. Split it.")
    level = steps
    value_count = 0
    for _ in range(DEEPEST_BATCH):
        containers = [value for value in level if isinstance(value, dict | list | tuple)]
        value_count += sum(map(len, containers))
        if value_count > MOST_BATCH_VALUES:
            raise InputError(f"{label} has more than the limit of {MOST_BATCH_VALUES:,} values. Split it.")
        level = []
        for container in containers:
            level.extend(container.values() if isinstance(container, dict) else container)
    if level:
        raise InputError(f"{label} is nested deeper than the limit of {DEEPEST_BATCH}. Does it hold itself?")
