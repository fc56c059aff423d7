"""The files and folders that a script sees. Every function of the library reaches them through a `Disk`.

A disk has no way to delete a file, and it replaces a file that differs only if the run may overwrite.
"""

import filecmp
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeAlias

from rodentspm.batch.matlab.budget import spend
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.support.arguments import argument
from rodentspm.support.files import atomic_write, copy_file, make_folder, write_bytes
from rodentspm.support.limits import MOST_SCRIPT_FILES, MOST_TEXT_BYTES

Kind: TypeAlias = Literal["file", "folder"] | None

# This starts each MAT file that a script saves. Scripts hand values to their jobs in such files, so a later
# run may replace them.
SAVED_BY_A_SCRIPT = b"MATLAB 5.0 MAT-file, saved by a script under rodentspm"
_COST_OF_A_LOOK = 20  # operations: asking the file system takes about as long as this many steps
_COST_OF_A_WRITE = 50


class Disk:
    """The real file system.

    Attributes
    ----------
    folder
        The script's current folder. That of the process never changes.
    missing
        What the script has looked for and not found, for a later error to name.
    written
        The files and folders that the script has made.
    """

    def __init__(self, folder: Path, locate: Callable[[Path, str], Path], *, overwrite: bool) -> None:
        self.folder = folder
        self.missing: dict[str, None] = {}
        self.written: set[Path] = set()
        self._only_copies: set[Path] = set()  # what was moved: the script has written it, but not made it
        self._locate = locate
        self._overwrite = overwrite

    def path(self, text: str) -> Path:
        """Turn a path as the script gives it into an absolute path on this computer."""
        spend(_COST_OF_A_LOOK + len(text) / 20)
        if "\0" in text:
            raise Misuse("a path cannot hold the character 0.")
        return self._locate(self.folder, text)

    def kind(self, path: Path) -> Kind:
        """Tell what lies at a path. A device or a pipe, which could block a reader for ever, is nothing."""
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path's methods, these take any text without raising
            return "folder"
        return "file" if os.path.isfile(path) else None  # noqa: PTH113

    def names(self, folder: Path) -> list[str]:
        """List a folder in the order of the characters' codes, without macOS's ._ files of metadata."""
        try:
            names = os.listdir(folder)  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError):
            names = []
        spend(_COST_OF_A_LOOK + len(names) / 2)
        return sorted(name for name in names if not name.startswith("._"))

    def folders_under(self, top: Path) -> list[Path]:
        """List a folder and all those below it, each before its own. Links are not followed."""
        folders = [top]
        for name in self.names(top):
            spend(3)
            if self.kind(top / name) == "folder" and not (top / name).is_symlink():
                folders += self.folders_under(top / name)
        return folders

    def test(self, path: Path) -> Kind:
        """Tell the script what lies at a path, and remember if it is nothing."""
        kind = self.kind(path)
        if kind is None:
            self.missing[str(path)] = None
        return kind

    def searched(self, folder: Path, pattern: str, *, found: bool) -> bool:
        """Note that the script has searched a folder, and tell whether to give it a stand-in for a name."""
        if not found:
            self.missing[str(folder / pattern)] = None
        return False

    def source(self, path: Path) -> Path:
        """Return the file to open for a path's contents, and refuse a path where there is none."""
        if self.test(path) != "file":
            raise Misuse(f"there is no file {path}.", "MATLAB:load:couldNotReadFile")
        return path

    def require_file(self, path: Path) -> None:
        """Refuse a path where there is no file, without reading it."""
        self.source(path)

    def content(self, path: Path) -> bytes:
        """Read a whole file."""
        with self.source(path).open("rb") as stream:
            content = stream.read(MOST_TEXT_BYTES + 1)
        if len(content) > MOST_TEXT_BYTES:
            raise Unsupported(f"{path} holds more than the limit of {MOST_TEXT_BYTES // 10**6} MB.")
        spend(len(content) / 1000)
        return content

    def change_folder(self, folder: Path) -> None:
        """Make a folder the current one."""
        if self.test(folder) != "folder":
            raise Misuse(f"there is no folder {folder}.", "MATLAB:cd:NonExistentFolder")
        self.folder = folder

    def make_folder(self, folder: Path) -> None:
        """Make a folder, with any above it."""
        if self.kind(folder) == "file":
            raise Misuse(f"{folder} is a file, so no folder can have that name.")
        if self.kind(folder) is None:
            self._note_written(folder)
            self._make_folder(folder)

    def write(self, path: Path, content: bytes) -> None:
        """Write a whole file. One that is there may be extended, or replaced by the same bytes."""
        self.require_writable(path)
        if self._is_protected(path) and not self._only_adds_to(path, content):
            self._refuse_to_replace(path)
        self._note_written(path, len(content))
        self._write(path, content)

    def copy(self, source: Path, target: Path, *, move: bool = False) -> None:
        """Copy or move one file."""
        self.require_writable(target)
        if os.path.realpath(source) == os.path.realpath(target):
            raise Misuse(f"{source} cannot be put in its own place.")
        if self._is_protected(target) and not self._are_same(source, target):
            self._refuse_to_replace(target)
        self._note_written(target)
        self._copy(source, target, move)
        if move:
            self._only_copies.add(target)

    def produce(self, path: Path, make: Callable[[Path], object]) -> None:
        """Write a large file, such as an image, by calling `make` with a temporary path."""
        self.require_writable(path)
        is_protected = self._is_protected(path)
        self._note_written(path)
        with atomic_write(path) as temporary:
            make(temporary)
            if is_protected and not filecmp.cmp(temporary, path, shallow=False):
                self._refuse_to_replace(path)

    def rename_folder(self, source: Path, target: Path) -> None:
        """Move a whole folder to a path where there is nothing yet."""
        self._note_written(target)
        shutil.move(source, target)

    def require_writable(self, path: Path) -> None:
        """Refuse a path at which no file can be written."""
        if self.kind(path) == "folder" or (self.kind(path) is None and os.path.exists(path)):  # noqa: PTH110
            raise Misuse(f"{path} is no ordinary file.")
        if self.test(path.parent) != "folder":
            raise Misuse(f"there is no folder {path.parent} to write {path.name} in.")

    def _is_protected(self, path: Path) -> bool:
        is_the_scripts_own = path in self.written and path not in self._only_copies
        return not self._overwrite and not is_the_scripts_own and self.kind(path) == "file"

    def _only_adds_to(self, path: Path, content: bytes) -> bool:
        with self.source(path).open("rb") as stream:
            old = stream.read(len(content) + 1)
        both_saved = old.startswith(SAVED_BY_A_SCRIPT) and content.startswith(SAVED_BY_A_SCRIPT)
        return both_saved or content.startswith(old)

    def _are_same(self, source: Path, target: Path) -> bool:
        return filecmp.cmp(self.source(source), self.source(target), shallow=False)

    def _refuse_to_replace(self, path: Path) -> None:
        advice = " A log can be opened with 'a', which adds to it." if path.suffix in (".txt", ".log") else ""
        raise Unsupported(
            f"{path} exists, and the script would replace it by other contents. "
            f"Give {argument('overwrite', True)} to allow that, or choose another name.{advice}"
        )

    def _note_written(self, path: Path, size: int = 0) -> None:
        spend(_COST_OF_A_WRITE + size / 10_000)
        if len(self.written) >= MOST_SCRIPT_FILES:
            raise Unsupported(
                f"the script makes more than the limit of {MOST_SCRIPT_FILES:,} files and folders."
            )
        self.written.add(path)
        self.missing.pop(str(path), None)

    def _make_folder(self, folder: Path) -> None:
        make_folder(folder)

    def _write(self, path: Path, content: bytes) -> None:
        write_bytes(path, content)

    def _copy(self, source: Path, target: Path, move: bool) -> None:
        if move:
            shutil.move(self.source(source), target)
        else:
            copy_file(self.source(source), target)
