"""The cfg_basicio steps that make, name, enter, copy, move and delete folders."""

import os
import shutil
from pathlib import Path
from typing import Annotated, ClassVar

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import Constant, Folder, Folders, NotEmpty, OutputFolder, Repeated, Text
from rodentspm.batch.modules.util.transfers import require_nothing_replaced
from rodentspm.batch.schema import Choice, Module
from rodentspm.support.errors import InputError, counted, describe_os_error
from rodentspm.support.files import copy_file, make_folder
from rodentspm.support.notices import log


class MakeFolder(Module):
    """Makes a folder. Output: `dir`."""

    old_names: ClassVar[dict[str, str]] = {"basedir": "parent"}

    parent: OutputFolder
    name: Annotated[Text, NotEmpty]

    def plan(self, context: Context) -> Outputs:
        return {"dir": [self._path()]}

    def run(self, context: Context) -> Outputs:
        return {"dir": [str(make_folder(self._path()))]}

    def _path(self) -> str:
        """Join the parent and the name, which may hold slashes of either kind."""
        relative = self.name.replace("\\", "/").lstrip("/")
        return os.path.normpath(Path(self.parent, relative))


class NamedFolders(Module):
    """Names folders for later steps. Outputs: `dirs{1}`, `dirs{2}` and so on."""

    name: Text
    dirs: Repeated[OutputFolder]

    def plan(self, context: Context) -> Outputs:
        return {f"dirs{{{number}}}": [path] for number, path in enumerate(self.dirs, 1)}

    def run(self, context: Context) -> Outputs:
        return self.plan(context)


class ChangeFolder(Module):
    """Makes `dir` the folder in which the relative paths of all later steps start. Output: `dir`.

    A later step that is given no output folder writes there too.
    """

    old_names: ClassVar[dict[str, str]] = {"directory": "dir"}

    dir: Folder

    def plan(self, context: Context) -> Outputs:
        if context.files_needed and Path(self.dir).exists():
            _require_folder(Path(self.dir))
        context.folder = Path(self.dir)
        return {"dir": [self.dir]}

    def run(self, context: Context) -> Outputs:
        outputs = self.plan(context)
        log.info("Relative paths now start at %s.", self.dir)
        return outputs


class FolderAction(Choice):
    """What to do with the folders."""

    moveto: OutputFolder | None = None
    copyto: OutputFolder | None = None
    delete: Constant | None = None

    @property
    def destination(self) -> str | None:
        """The folder that the folders go into, or None if they are deleted."""
        return self.moveto or self.copyto


class MoveFolders(Module):
    """Moves or copies folders into another folder, or deletes them with all that they hold. Output: `dir`.

    A folder of the same name that is there already is added to. A file in it that differs is replaced only if
    the batch is run with the option `overwrite`. The step refuses to move or delete a folder that holds the
    batch's own folder, the working directory or your home folder.
    """

    dir: Folders
    action: FolderAction

    def plan(self, context: Context) -> Outputs:
        destination = self.action.destination
        if destination:
            context.expect_any_file()
        if not all_known(self.dir, [destination or ""]):
            return {"dir": [UNKNOWN] if destination else []}
        if not self.action.copyto:
            for source in self._sources():
                _require_removable(source, context)
        return {"dir": [str(target) for target in self._targets().values()]}

    def run(self, context: Context) -> Outputs:
        outputs = self.plan(context)
        for source in self._sources():
            _require_folder(source)
        targets = self._targets()
        if not context.overwrite:
            for source, target in targets.items():
                require_nothing_replaced(_files_under(source, target))
        for source in self._sources():
            try:
                self._apply(source, targets.get(source))
            except OSError as error:
                raise InputError(f"The step stopped within {source}: {describe_os_error(error)}") from error
        return outputs

    def _apply(self, source: Path, target: Path | None) -> None:
        """Copy or move one folder to the path `target`, or delete it if there is none."""
        if target is None:
            file_count = sum(len(names) for _, _, names in os.walk(source))
            _remove(source)
            log.info("Deleted %s, with %s.", source, counted(file_count, "file"))
        elif source.resolve() == target.resolve():
            log.info("%s is in that folder already.", source)
        elif self.action.moveto and not target.exists():
            make_folder(target.parent)
            shutil.move(source, target)
        else:
            shutil.copytree(source, target, copy_function=copy_file, dirs_exist_ok=True)
            if self.action.moveto:
                _remove(source)

    def _sources(self) -> list[Path]:
        """List the folders, each once."""
        return list(dict.fromkeys(map(Path, self.dir)))

    def _targets(self) -> dict[Path, Path]:
        """Map each folder to its new path. Refuse a path that is given twice, or that lies in a source."""
        destination = self.action.destination
        if destination is None:
            return {}
        targets: dict[Path, Path] = {}
        for source in self._sources():
            target = Path(destination, source.name)
            if Path(destination).resolve().is_relative_to(source.resolve()):
                raise InputError(f"{source} cannot go into {destination}, which lies in it. Choose another.")
            if target in targets.values():
                raise InputError(f"Two folders would have the name {target}. Give each a step of its own.")
            targets[source] = target
        return targets


def _require_folder(path: Path) -> None:
    if not path.is_dir():
        raise InputError(f"{path} is a file. This step takes a folder.")


def _require_removable(folder: Path, context: Context) -> None:
    """Refuse to take away a folder that is in use, which a path that came out too short would name."""
    in_use = {
        "the batch's folder": context.folder,
        "the working directory": Path.cwd(),
        "your home folder": Path.home(),
    }
    for description, path in in_use.items():
        if path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{folder} is or holds {description}, so it is not removed. Check the path.")


def _files_under(source: Path, target: Path) -> dict[Path, Path]:
    """Map each file under the folder `source` to its path under `target`."""
    transfers = {}
    for folder, _, names in os.walk(source, followlinks=True):
        for name in names:
            file = Path(folder, name)
            transfers[file] = target / file.relative_to(source)
    return transfers


def _remove(folder: Path) -> None:
    """Delete a folder with all that it holds. Of a link to a folder, only the link goes."""
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():  # it may have gone with an earlier folder of the list
        shutil.rmtree(folder)
