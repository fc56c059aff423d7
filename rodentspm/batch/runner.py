"""Checking a whole batch, and running it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rodentspm.batch.context import Context
from rodentspm.batch.reading import Batch, as_steps, read_batch
from rodentspm.batch.registry import MODULES, find_module
from rodentspm.batch.schema import Module, describe_faults
from rodentspm.images.species import find_species
from rodentspm.spaces.atlas import load_atlas
from rodentspm.support.errors import InputError, require_between
from rodentspm.support.files import PathLike
from rodentspm.support.notices import collected_warnings, log

_MOST_FAULTS = 12


@dataclass(frozen=True)
class Step:
    """One finished step of a batch.

    Attributes
    ----------
    module
        Such as "spm.stats.results".
    outputs
        The paths that it made, under the names that dependencies use. A results step has `tables` and
        `report`.
    """

    module: str
    outputs: dict[str, list[str]]


def run(
    batch: PathLike | Batch | dict[str, Any],
    *,
    check: bool = False,
    overwrite: bool = False,
    folder: PathLike | None = None,
    replace_paths: Mapping[str, PathLike] | None = None,
    species: str | None = None,
    scale: float | None = None,
    atlas: str | None = None,
) -> list[Step]:
    """Run an SPM batch. All of it is checked before the first step runs.

    Parameters
    ----------
    batch
        A .m, .mat or .json file, or a list of dicts that mirror `matlabbatch` field for field. A
        dependency is written `{"step": 1, "output": "spmmat"}`, with steps counted from 1. As in SPM,
        lengths are in the header units of the images.
    check
        Check the fields and run nothing. No image has to exist, and the steps have no outputs.
    overwrite
        Replace a finished analysis of other scans or settings.
    folder
        Where relative paths start: by default the file's folder or, for dicts, the working directory.
    replace_paths
        Old beginnings of paths and their new ones, for a batch saved on another computer.
    species, scale
        "mouse" or "rat", and the header units to a true millimetre. Both are inferred by default.
    atlas
        The atlas in whose space the analysed images lie, if they do not say so themselves.

    Returns
    -------
    One `Step` for each of the batch's, in order.
    """
    if isinstance(batch, str | os.PathLike):
        steps, folder = read_batch(batch), Path(batch).parent if folder is None else folder
    else:
        steps = as_steps(batch, "the batch")
    if scale is not None:
        require_between("--scale", scale, 0)
    if atlas is not None:
        load_atlas(atlas)
    replacements = {old: str(Path(new).absolute()) for old, new in (replace_paths or {}).items()}
    kind = None if species is None else find_species(species)
    context = Context(Path(folder or ".").absolute(), replacements, kind, scale, atlas, overwrite, not check)
    names = _plan(steps, context)
    if check:
        return [Step(name, {}) for name in names]

    context.planning, context.outputs = False, []
    with collected_warnings() as context.warnings:
        for number, step in enumerate(steps, 1):
            name, module = _validate(step, number, context)
            log.info("Step %d of %d: %s", number, len(steps), name)
            with _blaming(number, name):
                context.record(module.run(context))
    return [Step(name, outputs or {}) for name, outputs in zip(names, context.outputs, strict=True)]


def _plan(steps: Batch, context: Context) -> list[str]:
    """Go through the batch without running it, and report all its faults together."""
    names, faults = [], []
    for number, step in enumerate(steps, 1):
        try:
            name, module = _validate(step, number, context)
            with _blaming(number, name):
                context.record(module.plan(context))
            names.append(name)
        except InputError as error:
            faults += str(error).split("\n")
            context.record(None)
    if faults:
        more = [f"... and {len(faults) - _MOST_FAULTS} more."] * (len(faults) > _MOST_FAULTS)
        raise InputError("\n".join([*faults[:_MOST_FAULTS], *more]))
    return names


def _validate(step: dict[str, Any], number: int, context: Context) -> tuple[str, Module]:
    place = f"matlabbatch{{{number}}}"
    name, written, fields = find_module(step, place)
    try:
        return name, MODULES[name].model_validate(fields, context=context)
    except ValidationError as error:
        raise InputError("\n".join(describe_faults(error, MODULES[name], f"{place}.{written}"))) from None


@contextmanager
def _blaming(number: int, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"matlabbatch{{{number}}}.{name}: {error}") from error
