"""Putting aside the files of animals that an earlier analysis in the same folder had, and this one lacks."""

from collections.abc import Collection, Iterable
from pathlib import Path

from rodentspm.reporting.animals import check_path
from rodentspm.spatial.prefixes import Prefix
from rodentspm.support.errors import quoted
from rodentspm.support.files import make_folder
from rodentspm.support.notices import log

DROPPED = "dropped"


def set_aside(
    folder: Path, earlier_names: Collection[str], names: Collection[str], inputs: Iterable[Path]
) -> None:
    """Move the files of each dropped animal into a subfolder, where a search for sw*.nii misses them.

    If one of the `inputs` lies in the folder, its files are in use, and all stay.
    """
    if any(path.resolve().is_relative_to(folder.resolve()) for path in inputs):
        return
    folded_names = {name.casefold() for name in names}  # some disks do not tell the cases apart
    dropped = [name for name in earlier_names if name.casefold() not in folded_names]
    stale = [path for path in _outputs_of(dropped, folder) - _outputs_of(names, folder) if path.exists()]
    for path in stale:
        path.replace(make_folder(folder / DROPPED) / path.name)
    if stale:
        log.info("The files of %s, no longer in the study, are now in %s.", quoted(dropped), folder / DROPPED)


def _outputs_of(names: Collection[str], folder: Path) -> set[Path]:
    images = {prefix.path(folder, name) for name in names for prefix in Prefix}
    return images | {check_path(folder, name) for name in names}
