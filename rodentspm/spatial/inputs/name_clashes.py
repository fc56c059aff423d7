"""Keeping a scan's outputs from replacing those of another scan with its name, from an earlier command."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, load_image
from rodentspm.support.errors import InputError


def origin_of(file: ImageFile) -> str | None:
    """What an output notes of its source: a digest of the path, which gives no folder's name away."""
    return hashlib.sha256(os.fsencode(file.path.resolve())).hexdigest()[:16] if file.path else None


def require_same_origin(
    outputs: Iterable[tuple[ImageFile, Path]], content: Iterable[str] = (), *, unnoted: bool = False
) -> None:
    """Refuse where an output came from another path, unless from the same `content` (digests).

    With `unnoted`, also where it does not say what it came from.
    """
    digests = list(content)
    for index, (file, path) in enumerate(outputs):
        try:
            noted = read_metadata(load_image(path))
        except InputError:
            continue
        moved = digests and noted.get("made_from", [None])[0] == digests[index]
        if unnoted and "origin" not in noted:
            raise InputError(f"{path} exists already. Choose another --out, or give --overwrite.")
        if noted.get("origin") not in (None, origin_of(file)) and not moved:
            raise InputError(
                f"{path} came from another scan with the name of {file.label}. Give all the scans in one "
                "command, which names them apart; or choose another --out; or give --overwrite."
            )
