"""The text files that a script has opened. Each is held in memory, and written whole."""

from dataclasses import dataclass, field
from pathlib import Path

from rodentspm.batch.matlab.budget import require_size
from rodentspm.batch.matlab.disk import Disk
from rodentspm.batch.matlab.errors import Misuse, Unsupported
from rodentspm.batch.matlab.expressions import errors_at
from rodentspm.batch.matlab.tokens import Token
from rodentspm.support.text import decode_text

_FIRST_NUMBER = 3  # 0 to 2 are the standard streams
_MOST_OPEN = 1000  # about what an operating system allows MATLAB


@dataclass
class Reader:
    """A file that is open for reading. `position` counts characters."""

    text: str
    position: int = 0


@dataclass
class Writer:
    """A file that is open for writing. `token` is its `fopen`."""

    path: Path
    token: Token
    content: bytearray = field(default_factory=bytearray)

    def add(self, text: str) -> None:
        self.content += text.encode(errors="replace")
        require_size(len(self.content))


class OpenFiles:
    """The open files by number."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._files: dict[int, Reader | Writer] = {}

    def open(self, path: Path, mode: str, token: Token) -> int:
        """Open a file to read ("r"), to write ("w") or to add to ("a"), and return its number."""
        if len(self._files) >= _MOST_OPEN:
            raise Unsupported(f"the script has {_MOST_OPEN:,} files open. Close each with fclose.")
        file: Reader | Writer
        if mode == "r":
            file = Reader(decode_text(self._disk.content(path), path, "file"))
        else:
            self._disk.require_writable(path)
            file = Writer(path, token)
            self._close_writers_of(path)
            if mode == "a" and self._disk.kind(path) == "file":
                file.content += self._disk.content(path)
        number = min(set(range(_FIRST_NUMBER, _FIRST_NUMBER + len(self._files) + 1)) - set(self._files))
        self._files[number] = file
        return number

    def reader(self, number: int) -> Reader:
        file = self._files.get(number)
        if not isinstance(file, Reader):
            raise Misuse(f"{number} is the number of no file that is open for reading.")
        return file

    def writer(self, number: int) -> Writer:
        file = self._files.get(number)
        if not isinstance(file, Writer):
            raise Misuse(f"{number} is the number of no file that is open for writing.")
        return file

    def close(self, number: int) -> None:
        if number not in self._files:
            raise Misuse(f"{number} is the number of no open file.")
        file = self._files.pop(number)
        if isinstance(file, Writer):
            self._write(file)

    def close_all(self) -> None:
        for number in list(self._files):
            self.close(number)

    def flush(self) -> None:
        """Write the new files as they stand, for a step to read. An old one is replaced only when closed."""
        for file in self._files.values():
            if isinstance(file, Writer) and (
                file.path in self._disk.written or not self._disk.kind(file.path)
            ):
                self._write(file)

    def _close_writers_of(self, path: Path) -> None:
        """Write out a file that is opened again before it was closed, so that its earlier lines are kept."""
        for number, file in list(self._files.items()):
            if isinstance(file, Writer) and file.path == path:
                self.close(number)

    def _write(self, file: Writer) -> None:
        with errors_at(file.token):
            self._disk.write(file.path, bytes(file.content))
