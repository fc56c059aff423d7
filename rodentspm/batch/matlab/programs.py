"""Finding and parsing the .m files that a script calls."""

import os
from pathlib import Path

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.disk import Disk
from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.statements import Program, parse_program
from rodentspm.support.text import decode_text


def is_spm_folder(folder: Path) -> bool:
    """Tell whether a folder is, or lies in, an installation of SPM, whose functions are never read."""
    return any(os.path.isfile(parent / "spm_jobman.m") for parent in (folder, *folder.parents))  # noqa: PTH113


class Programs:
    """The files that have been parsed, and the folders in which to look for more.

    Attributes
    ----------
    loaded
        The programs by path, in the order in which they were read.
    folders
        Each folder that has been on the search path. The script's own is always there.
    """

    def __init__(self, disk: Disk, script_folder: Path) -> None:
        self.loaded: dict[Path, Program] = {}
        self.folders = [script_folder]
        self._disk = disk
        self._script_folder = script_folder
        self._found: dict[tuple[str, Path], Path | None] = {}

    def add_folder(self, folder: Path, *, first: bool = True) -> None:
        """Put a folder at the start of the search path, or at its end."""
        if folder in self.folders or self._disk.kind(folder) != "folder" or is_spm_folder(folder):
            return
        self.folders.insert(0 if first else len(self.folders), folder)
        self._found.clear()

    def file_of(self, name: str) -> Path | None:
        """Find NAME.m in the current folder, or else on the search path."""
        key = (name, self._disk.folder)
        if key not in self._found:
            spend(len(self.folders))
            current = [] if is_spm_folder(self._disk.folder) else [self._disk.folder]
            files = (folder / f"{name}.m" for folder in [*current, *self.folders])
            self._found[key] = next((file for file in files if self._disk.kind(file) == "file"), None)
        return self._found[key]

    def load(self, path: Path) -> Program:
        """Read and parse a file, once."""
        if path in self._disk.written:
            raise Unsupported(f"the script has written {path} itself, and may not evaluate text as code.")
        if path not in self.loaded:
            self.add(path, decode_text(self._disk.content(path), path, "script"), self._label(path))
        return self.loaded[path]

    def add(self, path: Path, text: str, label: str) -> Program:
        """Parse the text of a file. Reading each of its words once is free, however long a saved batch is."""
        program = self.loaded[path] = parse_program(text, path, label)
        spend(-2 * program.token_count)
        return program

    def _label(self, path: Path) -> str:
        return path.name if path.parent == self._script_folder else str(path)
