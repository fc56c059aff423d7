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
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike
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
    spm_defaults: str | None = None,
) -> list[Step]:
    """Run an SPM batch. The whole batch is checked before its first step runs.

    Parameters
    ----------
    batch
        A .m, .mat or .json file, or a list of dicts that mirror `matlabbatch` field for field. A
        dependency is written `{"step": 1, "output": "spmmat"}`, with steps counted from 1. As in SPM,
        lengths are in the header units of the images.
    check
        Check the fields and run nothing. No image has to exist, and the steps have no outputs.
    overwrite
        Replace a finished analysis of other scans or settings, and let a step that moves or copies files
        replace a file that differs.
    folder
        Where relative paths start: by default the file's folder or, for dicts, the working directory.
    replace_paths
        The old beginnings of paths, each with its new beginning, for a batch that was saved on another
        computer.
    species
        "mouse" or "rat". By default it is inferred from the images.
    scale
        The header units to a true millimetre, such as 10 for images whose voxel sizes were multiplied by
        ten. By default it is inferred from the images.
    atlas
        The atlas in whose space the analysed images lie, if they do not say so themselves.
    spm_defaults
        "pet" or "fmri": the mode that SPM was started in, which a saved batch does not record. Under its PET
        defaults SPM adds an offset to the residual variance, and under its fMRI defaults it does not. By
        default a script's own `spm('defaults', ...)` decides. Where nothing does, the PET defaults are taken,
        with a warning if the others would change the statistic by more than 1%.

    Returns
    -------
    list of Step
        One `Step` for each step of the batch, in order, with the paths that the step made.

    Raises
    ------
    InputError
        If the batch is at fault. The message has a line for each fault, led by the field's place in
        `matlabbatch`.

    Examples
    --------
    Double an image with ImCalc, and let a second step add 1 to the first step's output.

    >>> import nibabel as nib
    >>> import numpy as np
    >>> import rodentspm
    >>> nib.save(nib.Nifti1Image(np.full((4, 4, 4), 3, "float32"), np.eye(4)), "scan.nii")
    >>> double = {"input": "scan.nii", "expression": "2 * i1", "output": "doubled"}
    >>> add_one = {"input": {"step": 1, "output": "files"}, "expression": "i1 + 1"}
    >>> batch = [{"spm": {"util": {"imcalc": double}}}, {"spm": {"util": {"imcalc": add_one}}}]
    >>> steps = rodentspm.run(batch)
    >>> steps[-1]
    <Step spm.util.imcalc, outputs: files>
    >>> print(nib.load(steps[-1].outputs["files"][0]).get_fdata().mean().round(2))
    7.0
    """
    if isinstance(batch, str | os.PathLike):
        steps = read_batch(batch)
        if folder is None:
            folder = Path(batch).parent
    else:
        steps = as_steps(batch, "the batch")
    if scale is not None:
        require_between(argument("scale"), scale, 0)
    if spm_defaults is not None:
        require_choice(argument("spm_defaults"), spm_defaults, ("pet", "fmri"))
    if atlas is not None:
        load_atlas(atlas)  # refuses an unknown atlas before any step runs
    context = Context(
        folder=Path(folder or ".").absolute(),
        replacements={old: str(Path(new).absolute()) for old, new in (replace_paths or {}).items()},
        species=None if species is None else find_species(species),
        scale=scale,
        atlas=atlas,
        overwrite=overwrite,
        files_needed=not check,
        spm_defaults=spm_defaults,
    )
    module_names = _plan_steps(steps, context)
    if check:
        return [Step(name, {}) for name in module_names]
    return _run_steps(steps, context)


def _plan_steps(steps: Batch, context: Context) -> list[str]:
    """Check every step without running it, and return the modules' names. Faults are reported together."""
    module_names = []
    faults: list[str] = []
    for number, step in enumerate(steps, 1):
        try:
            name, module = _validate(step, number, context)
            with _errors_in_step(number, name):
                context.record(module.plan(context))
            module_names.append(name)
        except InputError as error:
            faults += str(error).split("\n")
            context.record(None)
    if faults:
        lines = faults[:_MOST_FAULTS]
        if len(faults) > _MOST_FAULTS:
            lines.append(f"... and {len(faults) - _MOST_FAULTS} more.")
        raise InputError("\n".join(lines))
    return module_names


def _run_steps(steps: Batch, context: Context) -> list[Step]:
    """Run the steps of a batch that has been planned, and return what each step made."""
    context.planning = False
    context.outputs = []
    finished = []
    with collected_warnings() as warnings:
        context.warnings = warnings
        for number, step in enumerate(steps, 1):
            # The fields are read again, so that dependencies give the real outputs of the earlier steps.
            name, module = _validate(step, number, context)
            log.info("Step %d of %d: %s", number, len(steps), name)
            with _errors_in_step(number, name):
                outputs = module.run(context)
            context.record(outputs)
            finished.append(Step(name, outputs))
    return finished


def _validate(step: dict[str, Any], number: int, context: Context) -> tuple[str, Module]:
    """Check a step's fields against its module's schema, and return the module's name and the module."""
    place = f"matlabbatch{{{number}}}"
    request = find_module(step, place)
    schema = MODULES[request.name]
    try:
        return request.name, schema.model_validate(request.fields, context=context)
    except ValidationError as error:
        faults = describe_faults(error, schema, f"{place}.{request.written_name}")
        raise InputError("\n".join(faults)) from None


@contextmanager
def _errors_in_step(number: int, module_name: str) -> Iterator[None]:
    """Lead any InputError of a `with` block with the step's place in `matlabbatch`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"matlabbatch{{{number}}}.{module_name}: {error}") from error
