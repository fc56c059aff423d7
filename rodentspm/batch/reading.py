"""Reading a batch, or the batches of a script, into plain lists and dicts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rodentspm.batch.context import Context
from rodentspm.batch.fillings import Filling
from rodentspm.batch.forms import Batch, join_batches
from rodentspm.batch.scripts.job import Job, open_job
from rodentspm.batch.scripts.trial import Trial
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.notices import silenced


class NotOneBatch(InputError):
    """A script does more than a list of steps can."""


class Listing(NamedTuple):
    """All the steps of a job as one batch, and the defaults of SPM that its script chooses, if any."""

    steps: Batch
    spm_defaults: str | None


def read_batch(path: PathLike) -> Batch:
    """Read a saved SPM batch as a list of dicts, one for each step.

    Nothing is run or written. The fields are not checked: `run(batch, check=True)` does that.

    Parameters
    ----------
    path
        A .m or .mat file that holds the variable `matlabbatch` or `jobs`, as SPM's batch editor saves it, or
        a .json file. A script gives the steps that it would run on the files as they are now, with a step for
        each `mkdir` and `cd`.

    Returns
    -------
    list of dict
        The steps, which `run` takes. Structs become dicts, and cell arrays, struct arrays and vectors become
        lists. A dependency becomes `{"step": 1, "output": "spmmat"}`. Paths and blanks stay as they were
        written.

    Raises
    ------
    InputError
        If the file is at fault, or is a script that copies or writes files or looks at its steps' outputs.
        Give such a script to `run` itself.

    Examples
    --------
    >>> from pathlib import Path
    >>> import rodentspm
    >>> script = '''
    ... matlabbatch{1}.spm.spatial.smooth.data = {'mouse1.nii'; 'mouse2.nii'};
    ... matlabbatch{1}.spm.spatial.smooth.fwhm = [0.4 0.4 0.4];
    ... '''
    >>> _ = Path("job.m").write_text(script)
    >>> batch = rodentspm.read_batch("job.m")
    >>> batch[0]["spm"]["spatial"]["smooth"]
    {'data': ['mouse1.nii', 'mouse2.nii'], 'fwhm': [0.4, 0.4, 0.4]}
    """
    return list_steps(open_job(path), [Filling()], {}).steps


def list_steps(job: Job, fillings: list[Filling], replace_paths: Mapping[str, PathLike]) -> Listing:
    """Try a job out once for each filling, and gather the steps that it would run."""
    context = Context.for_run(job.folder, replace_paths, files_needed=False)
    trial = Trial(context, only_lists=True)
    with silenced():
        for filling in fillings:
            trial.perform(job, filling)
    reason = _why_not_one_batch(trial)
    if reason:
        raise NotOneBatch(f"{job.label} is more than a list of steps, since {reason}.")
    batches = [[_make_folder_step(folder)] for folder in trial.disk.new_folders]
    folder = job.folder
    for batch in trial.batches:
        if batch.folder != folder:
            batches.append([_folder_step("cfg_cd", {"dir": [str(batch.folder)]})])
        folder = batch.folder_after
        batches.append(batch.steps)
    return Listing(join_batches(batches), trial.batches[0].spm_defaults)


def _why_not_one_batch(trial: Trial) -> str | None:
    """Say why the batches of a trial, one after another, would not do what the script does."""
    if trial.questions:
        return f"it needs {next(iter(trial.questions.values()))}"
    if trial.disk.changes_files:
        return "it writes, copies or moves files itself"
    if trial.lacks_data:
        return f"it looks for {next(iter(trial.disk.absent))}, which is not here"
    if trial.disk.looked_at_outputs:
        return "it looks at what its own steps make"
    if not trial.batches:
        return "it runs no step on the files as they are now"
    if len({batch.spm_defaults for batch in trial.batches}) > 1:
        return "it changes SPM's defaults between its batches"
    return None


def _make_folder_step(folder: Path) -> dict[str, Any]:
    return _folder_step("cfg_mkdir", {"parent": [os.fspath(folder.parent)], "name": folder.name})


def _folder_step(module: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {"cfg_basicio": {"file_dir": {"dir_ops": {module: fields}}}}
