"""The cfg_basicio steps, which list, name, copy and move files."""

import filecmp
import os
import re
import shutil
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import (
    Constant,
    Files,
    Flag,
    Folders,
    Menu,
    NotEmpty,
    OptionalFiles,
    OutputFolder,
    Repeated,
    Text,
)
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.naming import split_ending, split_volume_number
from rodentspm.images.reading import open_volumes
from rodentspm.support.errors import InputError
from rodentspm.support.files import atomic_write, make_folder
from rodentspm.support.notices import log

# An image's other files go where it goes.
_COMPANIONS = {".img": (".hdr", ".mat"), ".hdr": (".img", ".mat"), ".nii": (".mat",)}


def _python_pattern(pattern: str) -> str:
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

    def plan(self, context: Context) -> Outputs:
        return {"files": [UNKNOWN], "dirs": [UNKNOWN]}

    def run(self, context: Context) -> Outputs:
        outputs: Outputs = {"files": [], "dirs": []}
        for top in self.dir:
            if not Path(top).is_dir():
                raise InputError(f"{top} is not a folder.")
            for folder, below, names in os.walk(top):
                below.sort()
                matching = (name for name in sorted(names) if re.search(self.filter, name))
                outputs["files"] += [
                    str(Path(folder, name)) for name in matching if not name.startswith("._")
                ]
                outputs["dirs"] += [str(Path(folder, name)) for name in below]
                if self.rec == "FPList":
                    break
        report = log.info if outputs["files"] else log.warning
        report("%d files match '%s'.", len(outputs["files"]), self.filter)
        return outputs


class Replacement(Fields):
    pattern: Pattern
    repl: Text

    def apply(self, stem: str) -> str:
        def filled(match: re.Match[str]) -> str:
            groups = (match[0], *match.groups(""))
            return re.sub(r"\$(\d)", lambda ref: "".join(groups[int(ref[1]) :][:1]), self.repl)

        # MATLAB passes over empty matches, so that '.*' replaces a name once.
        return re.sub(self.pattern, lambda match: filled(match) if match[0] else "", stem)


class Renaming(Fields):
    patrep: Repeated[Replacement] = Field(default_factory=list)
    unique: Flag = 0


class MoveAndRename(Renaming):
    moveto: OutputFolder


class CopyAndRename(Renaming):
    copyto: OutputFolder


class Action(Choice):
    moveto: OutputFolder | None = None
    copyto: OutputFolder | None = None
    moveren: MoveAndRename | None = None
    copyren: CopyAndRename | None = None
    delete: Constant | None = None


class MoveFiles(Module):
    """Moves, copies or deletes files, an image with its header. Output: `files`.

    Replacing a file that differs takes `--overwrite`.
    """

    files: OptionalFiles
    action: Action

    def plan(self, context: Context) -> Outputs:
        return {"files": list(map(str, self._targets().values())) if all_known(self.files) else [UNKNOWN]}

    def run(self, context: Context) -> Outputs:
        if self.action.delete:
            _require_whole_files(self.files)
            for source in self._sources():
                for file in _with_companions(source):
                    file.unlink(missing_ok=True)
            return {"files": []}
        targets = self._targets()
        pairs = {
            file: target.with_suffix(file.suffix) if file != source else target
            for source, target in targets.items()
            for file in _with_companions(source)
        }
        for file, target in pairs.items():
            if target.exists() and not context.overwrite and not filecmp.cmp(file, target, shallow=False):
                raise InputError(f"{target} exists and differs from {file}. Give --overwrite to replace it.")
        for file, target in pairs.items():
            if file.resolve() != target.resolve():
                with atomic_write(target) as temporary:
                    shutil.copyfile(file, temporary)
                if self.action.moveto or self.action.moveren:
                    file.unlink()
        return {"files": list(map(str, targets.values()))}

    def _sources(self) -> list[Path]:
        return list(dict.fromkeys(Path(split_volume_number(path)[0]) for path in self.files))

    def _targets(self) -> dict[Path, Path]:
        kind, value = self.action.chosen
        if kind == "delete":
            return {}
        renaming = value if isinstance(value, Renaming) else Renaming()
        folder = value if isinstance(value, str) else getattr(value, f"{kind[:4]}to")
        sources, targets = self._sources(), dict[Path, Path]()
        for number, source in enumerate(sources, 1):
            stem, ending = split_ending(source.name)
            for replacement in renaming.patrep:
                stem = replacement.apply(stem)
            stem += f"_{number:0{len(str(len(sources)))}}" * renaming.unique
            target = Path(folder, stem + ending)
            if target in targets.values() or (target in sources and target != source):
                raise InputError(f"Two files would have the name {target}. Rename them, or set unique.")
            targets[source] = target
        return targets


def _require_whole_files(paths: list[str]) -> None:
    listed = set(map(split_volume_number, paths))
    for name in {name for name, number in listed if number and (name, None) not in listed}:
        if any((name, file.volume_number or 1) not in listed for file in open_volumes([name])):
            raise InputError(
                f"Only some volumes of {name} are listed. To delete it all, give it with no number."
            )


def _with_companions(file: Path) -> list[Path]:
    if file.is_dir():
        raise InputError(f"{file} is a folder. This step takes files.")
    others = (file.with_suffix(ending) for ending in _COMPANIONS.get(file.suffix, ()))
    return [file, *filter(Path.exists, others)]


class MakeFolder(Module):
    """Makes a folder. Output: `dir`."""

    parent: OutputFolder
    name: Annotated[Text, NotEmpty]

    def plan(self, context: Context) -> Outputs:
        return {"dir": [os.path.normpath(Path(self.parent, self.name.replace("\\", "/").lstrip("/")))]}

    def run(self, context: Context) -> Outputs:
        return {"dir": [str(make_folder(self.plan(context)["dir"][0]))]}


class NamedFiles(Module):
    """Names sets of files for later steps. Outputs: `files{1}`, `files{2}` and so on."""

    name: Text
    files: Repeated[Files]

    def plan(self, context: Context) -> Outputs:
        return {f"files{{{number}}}": paths for number, paths in enumerate(self.files, 1)}

    run = plan


class NamedFolders(Module):
    """Names folders for later steps. Outputs: `dirs{1}`, `dirs{2}` and so on."""

    name: Text
    dirs: Repeated[OutputFolder]

    def plan(self, context: Context) -> Outputs:
        return {f"dirs{{{number}}}": [path] for number, path in enumerate(self.dirs, 1)}

    run = plan
