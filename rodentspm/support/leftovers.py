"""Naming unfinished files after their process, so that a later process can clear up after a killed one."""

import os
import re
import shutil
import socket
import zlib
from functools import cache
from pathlib import Path

from rodentspm.support.notices import log

# On a shared disk, only this computer's processes can be asked whether they still run.
_HOST_PREFIX = f".unfinished-{zlib.crc32(socket.gethostname().encode()):08x}-"


def temporary_prefix() -> str:
    """Return the text that starts the names of this process's unfinished files and folders."""
    return f"{_HOST_PREFIX}{os.getpid()}."


@cache
def remove_leftovers(folder: Path) -> None:
    """Remove what a killed process left unfinished in a folder, and warn of it.

    A process searches each folder only once.
    """
    if os.name != "posix":
        return
    for path in folder.glob(f"{_HOST_PREFIX}*"):
        process_id = re.match(r"(\d{1,9})\.", path.name.removeprefix(_HOST_PREFIX))
        if not process_id or _is_running(int(process_id[1])):
            continue
        log.warning("An earlier run in %s was killed. Its unfinished files are removed.", folder)
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def _is_running(process_id: int) -> bool:
    """Tell whether a process of this computer still runs."""
    try:
        os.kill(process_id, 0)  # signal 0 only asks
    except OSError as error:
        return isinstance(error, PermissionError)  # it runs, for another user
    return True
