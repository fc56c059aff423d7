"""What rodentspm notes in a NIfTI header: JSON in a comment extension, which other tools pass over."""

import json
from typing import Any

import nibabel as nib
from nibabel.spatialimages import SpatialImage

from rodentspm.support.files import require_known_version

FORMAT_VERSION = 1
NOTE_PREFIX = b'{"rodentspm":'


def attach_metadata(image: nib.Nifti1Image, **fields: Any) -> None:
    """Note `fields` in a new image's header, and keep the other fields that are noted there."""
    note = {"format_version": FORMAT_VERSION, **read_metadata(image), **fields}
    text = json.dumps({"rodentspm": note})
    extensions = image.header.extensions
    extensions[:] = [extension for extension in extensions if not extension.content.startswith(NOTE_PREFIX)]
    extensions.append(nib.nifti1.Nifti1Extension("comment", text.encode()))


def read_metadata(image: SpatialImage) -> dict[str, Any]:
    """Read the fields that are noted in an image's header. An image from another tool has none."""
    for extension in getattr(image.header, "extensions", ()):
        if extension.content.startswith(NOTE_PREFIX):
            fields: dict[str, Any] = json.loads(extension.content.rstrip(b"\0"))["rodentspm"]
            require_known_version(fields, FORMAT_VERSION, image.get_filename() or "The image")
            return fields
    return {}
