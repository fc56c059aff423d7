"""The cfg_basicio steps, which list, name, copy and move files."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import (
    Constant,
    Files,
    Flag,
    Folders,
    Menu,
    OptionalFiles,
    OutputFolder,
    Repeated,
    Text,
)
from rodentspm.batch.modules.util.transfers import require_nothing_replaced, whole_files
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.naming import split_ending, split_volume_number
from rodentspm.images.reading import open_volumes
from rodentspm.support.errors import InputError
from rodentspm.support.files import copy_file
from rodentspm.support.notices import log

# An image's other files, its header and its matrices, go where the image goes.
_COMPANIONS = {".img": (".hdr", ".mat"), ".hdr": (".img", ".mat"), ".nii": (".mat",)}


def _python_pattern(pattern: str) -> str:
    """Turn MATLAB's regular expression into Python's, which writes (?<name>...) as (?P<name>...)."""
    pattern = re.sub(r"\(\?<(?=[A-Za-z])", "(?P<", pattern)
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(
            f"It is no regular expression ({error}). For any characters, write .* and not *."
        ) from None
    return pattern


Pattern = Annotated[Text, AfterValidator(_python_pattern)]


class ListFiles(Module):
    """Lists the files whose names match a regular expression, sorted as text. Outputs: `files` and `dirs`."""

    dir: Folders
    filter: Pattern
    rec: Annotated[str, Menu({"FPList": "this folder", "FPListRec": "those below it too"})]

    @classmethod
    def modernise(cls, given: dict[str, Any]) -> dict[str, Any]:
        """List only the folder itself for an early SPM8's batch, which has no `rec`."""
        return {"rec": "FPList"} | given

    def plan(self, context: Context) -> Outputs:
        return {"files": [UNKNOWN], "dirs": [UNKNOWN]}

    def run(self, context: Context) -> Outputs:
        files = []
        folders = []
        for top_folder in self.dir:
            if not Path(top_folder).is_dir():
                raise InputError(f"{top_folder} is not a folder.")
            for folder, subfolders, names in os.walk(top_folder):
                subfolders.sort()  # in place, which also sets the order of the walk
                files += [str(Path(folder, name)) for name in sorted(names) if self._matches(name)]
                folders += [str(Path(folder, name)) for name in subfolders]
                if self.rec == "FPList":
                    break
        report = log.info if files else log.warning
        report("%d files match '%s'.", len(files), self.filter)
        return {"files": files, "dirs": folders}

    def _matches(self, name: str) -> bool:
        """Tell whether a file is to be listed. The ._ files in which macOS keeps metadata never are."""
        return re.search(self.filter, name) is not None and not name.startswith("._")


class Replacement(Fields):
    """A regular expression and its replacement, in which $1 stands for the first group, as in MATLAB."""

    pattern: Pattern
    repl: Text

    def apply(self, stem: str) -> str:
        """Replace every match in the stem of a file's name."""
        return re.sub(self.pattern, self._replacement_for, stem)

    def _replacement_for(self, match: re.Match[str]) -> str:
        """Fill a match's groups into `repl`. A group that does not exist, or did not match, is empty."""
        if not match[0]:  # MATLAB passes over empty matches, so that '.*' replaces a name once
            return ""
        groups = (match[0], *match.groups(""))

        def group_text(reference: re.Match[str]) -> str:
            number = int(reference[1])
            return groups[number] if number < len(groups) else ""

        return re.sub(r"\$(\d)", group_text, self.repl)


class Renaming(Fields):
    """The replacements to make in each file's name. With `unique`, each name also gets the file's number."""

    patrep: Repeated[Replacement] = Field(default_factory=list)
    unique: Flag = 0

    def new_name(self, name: str, number: int, count: int) -> str:
        """Rename the file that is `number` of `count`, counted from 1. Its ending stays."""
        stem, ending = split_ending(name)
        for replacement in self.patrep:
            stem = replacement.apply(stem)
        if self.unique:
            digits = len(str(count))
            stem += f"_{number:0{digits}}"
        return stem + ending


class MoveAndRename(Renaming):
    """The folder to move files to, and how to rename them."""

    moveto: OutputFolder


class CopyAndRename(Renaming):
    """The folder to copy files to, and how to rename them."""

    copyto: OutputFolder


class Action(Choice):
    """What to do with the files."""

    moveto: OutputFolder | None = None
    copyto: OutputFolder | None = None
    moveren: MoveAndRename | None = None
    copyren: CopyAndRename | None = None
    delete: Constant | None = None

    @property
    def folder(self) -> str | None:
        """The folder that the files go to, or None if they are deleted."""
        if self.moveren:
            return self.moveren.moveto
        if self.copyren:
            return self.copyren.copyto
        return self.moveto or self.copyto

    @property
    def renaming(self) -> Renaming:
        """How the files are renamed. A plain move or copy makes no replacements."""
        return self.moveren or self.copyren or Renaming()

    @property
    def is_move(self) -> bool:
        """Whether the sources are removed once they are copied."""
        return bool(self.moveto or self.moveren)


class MoveFiles(Module):
    """Moves, copies or deletes files. An image's header goes with the image. Output: `files`.

    It replaces a file that differs only if the batch is run with the option `overwrite`.
    """

    files: OptionalFiles
    action: Action

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.files):
            return {"files": [UNKNOWN]}
        return {"files": [str(target) for target in self._targets().values()]}

    def run(self, context: Context) -> Outputs:
        if self.action.delete:
            self._delete()
            return {"files": []}
        targets = self._targets()
        transfers = _add_companions(targets)
        if not context.overwrite:
            require_nothing_replaced(transfers)
        for source, target in transfers.items():
            if source.resolve() != target.resolve():
                copy_file(source, target)
                if self.action.is_move:
                    source.unlink()
        return {"files": [str(target) for target in targets.values()]}

    def _delete(self) -> None:
        """Delete the files, each with its companions."""
        _require_whole_files(self.files)
        for source in whole_files(self.files):
            for file in (source, *_companions_of(source)):
                file.unlink(missing_ok=True)

    def _targets(self) -> dict[Path, Path]:
        """Map each source to its new path, and refuse a new path that another file has too."""
        folder = self.action.folder
        if folder is None:
            return {}
        renaming = self.action.renaming
        sources = whole_files(self.files)
        targets: dict[Path, Path] = {}
        for number, source in enumerate(sources, 1):
            target = Path(folder, renaming.new_name(source.name, number, len(sources)))
            is_another_source = target in sources and target != source
            if target in targets.values() or is_another_source:
                raise InputError(f"Two files would have the name {target}. Rename them, or set unique.")
            targets[source] = target
        return targets


def _companions_of(file: Path) -> list[Path]:
    """List the existing files that belong with an image, such as its header. A folder is refused."""
    if file.is_dir():
        raise InputError(f"{file} is a folder. This step takes files.")
    candidates = [file.with_suffix(ending) for ending in _COMPANIONS.get(file.suffix, ())]
    return [candidate for candidate in candidates if candidate.exists()]


def _add_companions(targets: dict[Path, Path]) -> dict[Path, Path]:
    """Extend a map from sources to targets with each source's companions, which keep their endings."""
    transfers = {}
    for source, target in targets.items():
        transfers[source] = target
        for companion in _companions_of(source):
            transfers[companion] = target.with_suffix(companion.suffix)
    return transfers


def _require_whole_files(paths: list[str]) -> None:
    """Refuse to delete a 4D file of which only some volumes are listed."""
    listed = set(map(split_volume_number, paths))
    listed_by_volume = {name for name, number in listed if number and (name, None) not in listed}
    for name in listed_by_volume:
        if any((name, file.volume_number or 1) not in listed for file in open_volumes([name])):
            raise InputError(
                f"Only some volumes of {name} are listed. To delete it all, give it with no number."
            )


class NamedFiles(Module):
    """Names sets of files for later steps. Outputs: `files{1}`, `files{2}` and so on."""

    name: Text
    files: Repeated[Files]

    def plan(self, context: Context) -> Outputs:
        return {f"files{{{number}}}": paths for number, paths in enumerate(self.files, 1)}

    def run(self, context: Context) -> Outputs:
        return self.plan(context)
