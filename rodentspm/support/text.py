"""Decoding a user's text file, whichever program saved it."""

import codecs
from pathlib import Path

from rodentspm.support.errors import InputError
from rodentspm.support.limits import MOST_TEXT_BYTES
from rodentspm.support.notices import log

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def require_small(size: int, path: Path, kind: str) -> None:
    """Refuse a table or a batch whose `size` in bytes is more than any real one has."""
    if size > MOST_TEXT_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_TEXT_BYTES // 10**6} MB for a {kind}. Check that it "
            "is the right file."
        )


def read_text(path: Path, kind: str, advice: str = "Save it as plain text.") -> str:
    """Read a text file in UTF-8, UTF-16, UTF-32 or Windows-1252.

    `kind` names the file in errors, as in "table", and `advice` says what to do if it is not text.
    """
    return decode_text(read_small_file(path, kind), path, kind, advice)


def read_small_file(path: Path, kind: str) -> bytes:
    """Read the bytes of a table or a batch, and refuse a file that is larger than any real one."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}. Check the path.") from error
    require_small(len(raw), path, kind)
    return raw


def decode_text(raw: bytes, path: Path, kind: str, advice: str = "Save it as plain text.") -> str:
    """Decode the bytes of a text file, as `read_text` does."""
    try:
        text = raw.decode(_guess_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8, and is read as Western European (Windows-1252) text.", path)
    if "\0" in text:
        raise InputError(f"{path} is not a text {kind}. {advice}")
    return text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)


def _guess_encoding(raw: bytes) -> str:
    """Name the Unicode encoding that a file's first bytes suggest."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16 with no mark, one of the two bytes of a Latin letter is zero.
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
