"""The way from one installed space to another, through their species' own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rodentspm.images.resampling import sample_at
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Volume
from rodentspm.spaces.library import installed
from rodentspm.spaces.template_set import read_space
from rodentspm.support.errors import InputError

# As y_ files are named, by where they carry images. Points go the other way.
TO_SPECIES, FROM_SPECIES = "y_to_species.nii.gz", "y_from_species.nii.gz"


def passage(start: str, end: str, atlas: str) -> list[Path]:
    """The fields that take points of the space `start` to `end`, which is that of `atlas`."""
    here, there = (read_space(key)["species"] for key in (start, end))
    if here != there:
        raise InputError(f"The atlas {atlas} is of a {there}, and the images are in the space of a {here}.")
    steps = () if start == end else ((start, FROM_SPECIES), (end, TO_SPECIES))
    return [installed("templates")[key] / name for key, name in steps if key != here]


def through(fields: Sequence[Path], positions: np.ndarray) -> np.ndarray:
    """Where `positions` (3, X, Y, Z) lie after each field in turn. NaN is beyond one."""
    for path in fields:
        field = read_components(path)
        positions = np.array(
            [sample_at(Volume(part, field.grid), positions, fill=np.nan) for part in field.data]
        )
    return positions
