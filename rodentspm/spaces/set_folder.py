"""A lab's own template set, as a versioned folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import key_by_content, open_image
from rodentspm.images.resampling import resample
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.spaces.template_set import FORMAT_VERSION, Route, TemplateSet, load_template_set
from rodentspm.support.errors import InputError
from rodentspm.support.files import read_versioned_json, write_json

RECORD = "space.json"
TO_ATLAS = "y_atlas.nii.gz"


def read_set_record(folder: Path) -> dict[str, Any]:
    """Read the record of the template set in a folder. A folder with no record gives an empty dict."""
    return read_versioned_json(folder / RECORD, FORMAT_VERSION) if (folder / RECORD).exists() else {}


def save_set_folder(folder: Path, tied: TemplateSet, notes: dict[str, Any]) -> None:
    """Save a lab's template set, with its deformation to the species' space.

    `tied` is that space, and has the lab's set on its route. `notes` are added to the record. The record is
    written last, and marks the set as whole.
    """
    assert tied.route and tied.species
    lab_set = tied.route.lab_set
    key = lab_set.frame.key or key_by_content("study", lab_set.image.data)
    (folder / RECORD).unlink(missing_ok=True)
    for name, volume in {"template": lab_set.image, "mask": lab_set.mask, **lab_set.tissues}.items():
        save_image(make_image(volume.data, volume.grid, key, name), folder / f"{name}.nii.gz")

    vectors = np.moveaxis(tied.route.positions, 0, -1)[:, :, :, None]  # (X, Y, Z, 1, 3), as NIfTI has them
    field = make_image(vectors, tied.image.grid, description="Deformation")
    field.header.set_intent("vector", name="Mapping")
    attach_metadata(field, source=vars(Frame(key, folder.resolve().name)), target=vars(tied.frame))
    save_image(field, folder / TO_ATLAS)

    record = {
        "format_version": FORMAT_VERSION,
        "species": tied.species.name,
        "key": key,
        "space": tied.frame.key,
        "tissues": list(lab_set.tissues),
    }
    write_json(folder / RECORD, {**record, **notes})


def load_set_folder(folder: Path) -> TemplateSet:
    """Load the species' space, with the lab's template set in `folder` as its route."""
    record = read_set_record(folder)
    if not {"key", "space", "tissues"} <= record.keys():
        raise InputError(
            f"{folder} holds no finished template set. Give an image, or a folder from 'rodentspm template'."
        )
    space = load_template_set(record["space"])
    field = read_components(folder / TO_ATLAS)
    image = open_image(folder / "template.nii.gz").volume()
    tissues = {name: open_image(folder / f"{name}.nii.gz").volume() for name in record["tissues"]}
    mask = open_image(folder / "mask.nii.gz").volume(dtype=bool)
    frame = Frame(record["key"], folder.resolve().name)
    lab_set = TemplateSet(frame, image, mask, space.species, own_grid=True, tissues=tissues, own_average=True)
    positions = [
        resample(Volume(component, field.grid), space.image.grid, fill=None).data for component in field.data
    ]
    return replace(space, route=Route(lab_set, np.array(positions)))
