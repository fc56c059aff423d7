"""Writing an atlas, with its space, into a folder."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.reading import key_by_content
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.population.atlas_space import AtlasRegistration
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.quality import report_quality
from rodentspm.reporting.checks import as_bytes, plane_strip, stacked
from rodentspm.spaces import atlas, template_set
from rodentspm.spaces.hierarchy import main_divisions
from rodentspm.spaces.label_images import cropped_to_labels, distinct_ids, label_indices
from rodentspm.spaces.passage import FROM_SPECIES, TO_SPECIES
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.files import write_bytes, write_json

PICTURE = "atlas.jpg"
_PICTURE_WIDTH = 1400  # pixels: about a screen's width
_MIDLINE_TOLERANCE = 0.02  # brain sizes: a midline this near to x = 0 is off only by the registration's error


def write_space(folder: Path, name: str, registration: AtlasRegistration, caution: str | None = None) -> str:
    """Write an atlas's template, its tissue maps, and its deformations to and from the species' space.

    `caution` is what every result in this space should say. Returns the space's key, which changes whenever
    the template does.
    """
    template = registration.template
    species_frame = registration.species_space.frame
    # An atlas may lie in any pose, so a large rotation is no fault.
    report_quality(
        replace(registration.quality, rotation=0), f"the atlas's template to the {species_frame.label} space"
    )
    key = key_by_content(name, template.image.data, template.image.grid.affine)
    atlas_frame = Frame(key, name)

    species_to_atlas, atlas_to_species = registration.fields_to_store()
    tissues = registration.tissue_maps(atlas_to_species)
    for stem, volume in {"template": template.image, "mask": template.mask, **tissues}.items():
        save_image(make_image(volume.data, volume.grid, key, stem), folder / f"{stem}.nii.gz")
    # A deformation takes images to the space of its grid, which is against the direction of its positions.
    Deformation(species_to_atlas, atlas_frame, species_frame).save(folder / TO_SPECIES)
    Deformation(atlas_to_species, species_frame, atlas_frame).save(folder / FROM_SPECIES)

    record = {
        "format_version": template_set.FORMAT_VERSION,
        "key": key,
        "species": species_frame.key,
        "atlas": name,
        "tissues": list(tissues),
        "midline": _stored_midline(registration),
        "bregma": registration.bregma.round(3).tolist(),
        "caution": caution,
        "to_species": asdict(registration.quality),
    }
    write_json(folder / "space.json", record)
    return key


def write_atlas(
    folder: Path, space: str, labels: Volume, tree: RegionTree, template: Volume, **notes: Any
) -> None:
    """Write an atlas's labels, its regions, its record, and a picture of the labels on the `template`.

    `space` is the key of the atlas's space. The `notes` are added to the record, atlas.json.
    """
    labels = cropped_to_labels(labels)
    save_image(make_image(labels.data, labels.grid, space, "Labels"), folder / "labels.nii.gz")
    tree.save(folder / "regions.tsv")

    region_bytes = np.frombuffer((folder / "regions.tsv").read_bytes(), np.uint8)
    record = {
        "format_version": atlas.FORMAT_VERSION,
        "space": space,
        "outlines": main_divisions(tree, _label_sizes(labels, template)),
        "digest": key_by_content("", labels.data, labels.grid.affine, region_bytes),
    }
    write_json(folder / "atlas.json", record | notes)

    strip = plane_strip(template, labels, width=_PICTURE_WIDTH)
    write_bytes(folder / PICTURE, as_bytes(stacked({"The labels on the template": strip})))


def _stored_midline(registration: AtlasRegistration) -> float:
    """Return the x (mm) of an atlas's midline, which is 0 unless it clearly lies elsewhere."""
    midline = registration.midline
    return round(midline, 3) if abs(midline) > _MIDLINE_TOLERANCE * registration.brain_size else 0.0


def _label_sizes(labels: Volume, template: Volume) -> dict[int, int]:
    """Count each label's voxels on the template's grid, plus one so that the smallest label still counts."""
    ids = distinct_ids(labels.data)
    numbers = label_indices(resample(labels, template.grid, "nearest").data, ids)
    sizes = np.bincount(numbers.ravel(), minlength=len(ids)) + 1
    return dict(zip(ids[1:].tolist(), sizes[1:].tolist(), strict=True))
