"""The way from one installed space to another, through the bundled space of their species."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rodentspm.images.resampling import sample_at
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Volume
from rodentspm.spaces.library import installed
from rodentspm.spaces.template_set import read_space
from rodentspm.support.errors import InputError

# Like all y_ files, these are named for where they carry images. They carry points the other way.
TO_SPECIES = "y_to_species.nii.gz"
FROM_SPECIES = "y_from_species.nii.gz"


def fields_between(start: str, end: str, atlas: str) -> list[Path]:
    """List the deformation fields that take points from the space `start` to the space `end`, in order.

    `atlas` names the atlas that lies in `end`, for the message if the two spaces are of different species.
    """
    species = read_space(start)["species"]
    atlas_species = read_space(end)["species"]
    if species != atlas_species:
        raise InputError(
            f"The atlas {atlas} is of a {atlas_species}, and the images are in the space of a {species}."
        )
    if start == end:
        return []
    # The bundled space has the species' name, and needs no field to itself.
    folders = installed("templates")
    fields = []
    if start != species:
        fields.append(folders[start] / FROM_SPECIES)
    if end != species:
        fields.append(folders[end] / TO_SPECIES)
    return fields


def follow_fields(fields: Sequence[Path], positions: np.ndarray) -> np.ndarray:
    """Carry `positions` (3, X, Y, Z) through each field in turn. A position beyond a field becomes NaN."""
    for path in fields:
        field = read_components(path)
        positions = np.array(
            [sample_at(Volume(component, field.grid), positions, fill=np.nan) for component in field.data]
        )
    return positions
