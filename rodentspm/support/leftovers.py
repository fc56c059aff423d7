"""Naming unfinished files after their process, so that the next one can clear up after a killed one."""

import os
import re
import shutil
import socket
import zlib
from functools import cache
from pathlib import Path

from rodentspm.support.notices import log

# On a shared disk, only this computer's processes can be asked whether they still run.
_HOST = f".unfinished-{zlib.crc32(socket.gethostname().encode()):08x}-"


def temporary_prefix() -> str:
    """How this process's unfinished files and folders begin."""
    return f"{_HOST}{os.getpid()}."


@cache
def remove_leftovers(folder: Path) -> None:
    """Remove what a killed process left unfinished in a folder, and say so. Looks once."""
    for path in folder.glob(f"{_HOST}*") if os.name == "posix" else ():
        match = re.match(r"(\d{1,9})\.", path.name.removeprefix(_HOST))
        if match and not _is_running(int(match[1])):
            log.warning("An earlier run in %s was killed. Its unfinished files are removed.", folder)
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
