"""Every function that a script may call, by subject, and those that it never may.

To add one, write it in the module of its subject under the decorator `calls.function`, and add lines to
tests/batch/matlab/octave/snippets.txt, whose answers Octave gives. docs/modules.md lists them all.
"""

from rodentspm.batch.matlab.library import (  # noqa: F401 - importing a module registers its functions
    arrays,
    classes,
    containers,
    data_files,
    dates,
    dialogs,
    files,
    language,
    masks,
    maths,
    messages,
    number_text,
    paths,
    patterns,
    sets,
    spm,
    spm_images,
    spm_names,
    spm_steps,
    table_values,
    tables,
    text,
    text_files,
    text_search,
)
from rodentspm.batch.matlab.library.calls import FUNCTIONS, SUBJECTS

__all__ = ["FORBIDDEN", "FUNCTIONS", "SUBJECTS", "may_be_shadowed"]

_REASONS = {
    "a script may not start a program. Run that one yourself, before or after.": (
        "system unix dos perl python pyrun pyrunfile py java javaObject javaMethod mex loadlibrary calllib "
        "winopen popen actxserver"
    ),
    "a script may not evaluate text as code. Write the statement out; for a field, a.(name) will do.": (
        "eval evalc evalin assignin inline builtin"
    ),
    "a script may not use the network. Fetch the files beforehand.": (
        "urlread urlwrite webread websave webwrite web ftp sftp tcpclient tcpip udp udpport sendmail"
    ),
    "a script's own statements may not delete a file. Remove the line, or use the batch step file_move.": (
        "delete rmdir unlink spm_unlink recycle"
    ),
}
# The functions that are refused on purpose, each with the reason.
FORBIDDEN = {name: reason for reason, names in _REASONS.items() for name in names.split()}


def may_be_shadowed(name: str) -> bool:
    """Tell whether a user's file NAME.m comes before the library, as it does in MATLAB."""
    is_of_spm = name in FUNCTIONS and name.startswith(("spm", "cfg_"))
    return name not in FORBIDDEN and not is_of_spm
