"""Putting aside the files of animals that an earlier analysis in the same folder had, and this one lacks."""

from collections.abc import Collection, Iterable
from pathlib import Path

from rodentspm.reporting.animals import check_path
from rodentspm.support.errors import quoted
from rodentspm.support.files import make_folder
from rodentspm.support.notices import log

DROPPED = "dropped"
_PREFIXES = ("w", "y_", "sw", "brainmask_", "m", "c1", "c2", "c3", "smwc1", "sjac_")


def set_aside(
    folder: Path, earlier: Collection[str], present: Collection[str], inputs: Iterable[Path]
) -> None:
    """Move them to `dropped` within `folder`, or a search for sw*.nii would bring the animals back.

    If one of the `inputs` lies in the folder, its files are in use, and all stay.
    """
    if any(path.resolve().is_relative_to(folder.resolve()) for path in inputs):
        return
    kept = set(map(str.casefold, present))  # some disks do not tell the cases apart
    gone = [name for name in earlier if name.casefold() not in kept]
    paths = [path for path in _files(folder, gone) - _files(folder, present) if path.exists()]
    for path in paths:
        path.replace(make_folder(folder / DROPPED) / path.name)
    if paths:
        log.info("The files of %s, no longer in the study, are now in %s.", quoted(gone), folder / DROPPED)


def _files(folder: Path, names: Collection[str]) -> set[Path]:
    images = {folder / f"{prefix}{name}.nii" for name in names for prefix in _PREFIXES}
    return images | {check_path(folder, name) for name in names}
