"""A lab's own template set, as a versioned folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import digest, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.spaces.template_set import FORMAT_VERSION, Route, TemplateSet, load_template_set
from rodentspm.support.errors import InputError
from rodentspm.support.files import read_versioned_json, write_json

RECORD, TO_ATLAS = "space.json", "y_atlas.nii.gz"


def read_set_record(folder: Path) -> dict[str, Any]:
    """The record of the set in a folder, or nothing if it holds none."""
    return read_versioned_json(folder / RECORD, FORMAT_VERSION) if (folder / RECORD).exists() else {}


def save_set_folder(folder: Path, tied: TemplateSet, notes: dict[str, Any]) -> None:
    """Save the set on the route of `tied`. The record comes last, and marks the set as whole."""
    assert tied.route and tied.species
    own = tied.route.own
    key = own.frame.key or f"study#{digest(own.image.data)[:8]}"
    (folder / RECORD).unlink(missing_ok=True)
    for name, volume in {"template": own.image, "mask": own.mask, **own.tissues}.items():
        save_image(make_image(volume.data, volume.grid, key, name), folder / f"{name}.nii.gz")
    field = make_image(
        np.moveaxis(tied.route.positions, 0, -1)[:, :, :, None], tied.image.grid, description="Deformation"
    )
    field.header.set_intent("vector", name="Mapping")
    attach_metadata(field, source=vars(Frame(key, folder.resolve().name)), target=vars(tied.frame))
    save_image(field, folder / TO_ATLAS)
    record = {"species": tied.species.name, "key": key, "space": tied.frame.key, "tissues": list(own.tissues)}
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **record, **notes})


def load_set_folder(folder: Path) -> TemplateSet:
    """The species' space, reached by way of the set in a folder."""
    record = read_set_record(folder)
    if not {"key", "space", "tissues"} <= record.keys():
        raise InputError(
            f"{folder} holds no finished template set. Give an image, or a folder from 'rodentspm template'."
        )
    space, stored = load_template_set(record["space"]), read_components(folder / TO_ATLAS)
    image, *maps = (
        open_image(folder / f"{name}.nii.gz").volume() for name in ["template", *record["tissues"]]
    )
    mask = open_image(folder / "mask.nii.gz").volume(dtype=bool)
    tissues = dict(zip(record["tissues"], maps, strict=True))
    own = TemplateSet(
        Frame(record["key"], folder.resolve().name),
        image,
        mask,
        space.species,
        True,
        tissues,
        own_average=True,
    )
    positions = [
        resample(Volume(part, stored.grid), space.image.grid, fill=None).data for part in stored.data
    ]
    return replace(space, route=Route(own, np.array(positions)))
