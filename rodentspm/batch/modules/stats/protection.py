"""Keeping a batch from replacing a finished analysis that it would not make again."""

from pathlib import Path

from rodentspm.analysis.estimate.stored_analysis import StoredAnalysis
from rodentspm.analysis.results.inference import DERIVED_MARK
from rodentspm.analysis.results_folder import SPM_MAT, ResultsFolder
from rodentspm.batch.context import Context
from rodentspm.images.reading import load_image
from rodentspm.stats.model.maps import MASK_DESCRIPTION
from rodentspm.support.errors import InputError


def require_replaceable(folder: Path, context: Context, fingerprint: str | None) -> bool:
    """Whether the batch repeats the folder's analysis: its design, and its contrasts under their numbers.

    Any other is refused, unless it may be overwritten. A `fingerprint` of None passes any batch's analysis.
    """
    stored = _finished(folder)
    planned = context.models.get(str(folder / SPM_MAT))
    if stored is None:
        mask = folder / "mask.nii"
        if not mask.exists() or load_image(mask).header["descrip"] == MASK_DESCRIPTION.encode():
            return False
        what = "a mask.nii that the analysis would replace"
    elif "fingerprint" not in stored.notes:
        what = "a finished analysis that no batch of rodentspm made"
    elif fingerprint not in (None, stored.notes["fingerprint"]):
        what = "a finished analysis of other scans or settings"
    else:
        again = iter(planned.contrasts if planned else ())
        asked_for = (contrast for contrast in stored.contrasts if DERIVED_MARK not in contrast.name)
        lost = [old for old in asked_for if not ((new := next(again, None)) and old.same_as(new))]
        if fingerprint is None or not lost:
            return True
        what = (
            f"a finished analysis with the contrast '{lost[0].name}', which this batch would not make again"
        )
    if context.overwrite:
        return False
    raise InputError(f"{folder} holds {what}. Give --overwrite to replace it, or choose another folder.")


def _finished(folder: Path) -> StoredAnalysis | None:
    if not ResultsFolder(folder).finished:
        return None
    try:
        stored = StoredAnalysis.open(folder / SPM_MAT)
    except InputError:
        return StoredAnalysis(folder, {})  # what cannot be read is still someone's
    return stored if stored.estimated else None
