"""Keeping a scan's outputs from replacing those that an earlier command wrote for a scan of the same name."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, load_image
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError

_ORIGIN_DIGITS = 16  # hexadecimal digits, or 64 bits: ample to tell a lab's paths apart


def origin_of(file: ImageFile) -> str | None:
    """Digest a scan's path, for its outputs to note where they came from without giving a folder's name away.

    An image in memory has no origin.
    """
    return path_digest(file.path) if file.path else None


def path_digest(path: Path) -> str:
    """Digest a path, so that an output tells where its source lay without giving a folder's name away."""
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:_ORIGIN_DIGITS]


def name_clash_advice() -> str:
    """Say what to do when a folder holds the outputs of another scan with the same name."""
    return (
        "Give all the scans in one command, which names them apart; "
        f"or choose another {argument('out')}; or give {argument('overwrite', True)}."
    )


def require_same_origin(
    outputs: Iterable[tuple[ImageFile, Path]], content: Iterable[str] = (), *, protect_unknown: bool = False
) -> None:
    """Refuse to replace an output that came from a scan at another path.

    Parameters
    ----------
    outputs
        Each scan, with the path of an image that is about to be written for it.
    content
        The digest of each scan. An output that was made from this very content may be replaced, since its
        scan was only moved.
    unnoted
        Also refuse to replace an image whose header does not say where it came from.
    """
    digests = list(content)
    for index, (file, path) in enumerate(outputs):
        try:
            metadata = read_metadata(load_image(path))
        except InputError:  # there is no image to protect
            continue
        if protect_unknown and "origin" not in metadata:
            raise InputError(
                f"{path} exists already. Choose another {argument('out')}, or give "
                f"{argument('overwrite', True)}."
            )
        if metadata.get("origin") in (None, origin_of(file)):
            continue
        # A y_ file's fingerprint starts with the digest of its scan.
        if digests and metadata.get("made_from", [None])[0] == digests[index]:
            continue
        raise InputError(
            f"{path} came from another scan with the name of {file.label}. {name_clash_advice()}"
        )
