"""Keeping a batch from replacing a finished analysis that it would not make again."""

from pathlib import Path

from rodentspm.batch.context import Context
from rodentspm.support.errors import InputError
from rodentspm.workflows.inference import DERIVED_MARK
from rodentspm.workflows.results_folder import SPM_MAT, ResultsFolder
from rodentspm.workflows.stored_analysis import StoredAnalysis


def require_replaceable(folder: Path, context: Context, fingerprint: str | None) -> None:
    """Refuse unless the folder's analysis has this design and only contrasts that the batch defines too.

    Without a `fingerprint`, refuse only an analysis that no batch of ours made.
    """
    if context.overwrite or not ResultsFolder(folder).finished:
        return
    path = folder / SPM_MAT
    try:
        stored = StoredAnalysis.open(path)
    except InputError:
        stored = None
    if stored and not stored.estimated:
        return
    what = "of other scans or settings"
    if stored and "fingerprint" in stored.notes and fingerprint in (None, stored.notes["fingerprint"]):
        planned = context.models.get(str(path))
        kept = planned.contrasts if planned else []
        asked_for = (contrast for contrast in stored.contrasts if DERIVED_MARK not in contrast.name)
        lost = [contrast for contrast in asked_for if not any(map(contrast.same_as, kept))]
        if fingerprint is None or not lost:
            return
        what = f"with the contrast '{lost[0].name}', which this batch does not define in the same way"
    raise InputError(
        f"{folder} holds a finished analysis {what}. Give --overwrite to replace it, or choose another "
        "folder."
    )
