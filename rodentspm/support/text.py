"""Decoding a user's text file, whichever program saved it."""

import codecs
from pathlib import Path

from rodentspm.support.errors import InputError
from rodentspm.support.limits import MOST_TEXT_BYTES
from rodentspm.support.notices import log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_small(size: int, path: Path, kind: str) -> None:
    """Refuse a table or a batch of more bytes than any real one has."""
    if size > MOST_TEXT_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_TEXT_BYTES // 10**6} MB for a {kind}. Check that it "
            "is the right file."
        )


def read_text(path: Path, kind: str, advice: str = "Save it as plain text.") -> str:
    """The text of a file. `kind` names it in errors, and `advice` says what to do if it is not text."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}. Check the path.") from error
    require_small(len(raw), path, kind)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8, and is read as Western European (Windows-1252) text.", path)
    if "\0" in text:
        raise InputError(f"{path} is not a text {kind}. {advice}")
    return text.lstrip("\ufeff").removesuffix("\x1a")
