"""Writing an atlas, with its space, into a folder."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.images.reading import digest
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.population.atlas_space import Tie
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.quality import report_quality
from rodentspm.reporting.checks import as_bytes, plane_strip, stacked
from rodentspm.spaces import atlas, template_set
from rodentspm.spaces.hierarchy import main_divisions
from rodentspm.spaces.label_images import cropped_to_labels, ids_in, numbered
from rodentspm.spaces.passage import FROM_SPECIES, TO_SPECIES
from rodentspm.spaces.regions import RegionTree
from rodentspm.support.files import write_bytes, write_json

PICTURE = "atlas.jpg"
_ON_MIDLINE = 0.02  # of the brain's size


def midline_of(tie: Tie) -> float:
    """Its x: 0 unless it clearly lies elsewhere."""
    return round(tie.midline, 3) if abs(tie.midline) > _ON_MIDLINE * tie.size else 0.0


def write_space(folder: Path, name: str, tie: Tie, caution: str | None = None) -> str:
    """Write the template set and its tie.

    Returns the space's key, which changes whenever the template does.
    """
    template, species = tie.template, tie.space.frame
    report_quality(replace(tie.quality, rotation=0), f"the atlas's template to the {species.label} space")
    own = Frame(f"{name}#{digest(template.image.data, template.image.grid.affine)[:8]}", name)
    there, back = tie.fields()
    tissues = tie.tissues(back)
    for stem, volume in {"template": template.image, "mask": template.mask, **tissues}.items():
        save_image(make_image(volume.data, volume.grid, own.key, stem), folder / f"{stem}.nii.gz")
    Deformation(there, own, species).save(folder / TO_SPECIES)
    Deformation(back, species, own).save(folder / FROM_SPECIES)
    record = {
        "format_version": template_set.FORMAT_VERSION,
        "key": own.key,
        "species": species.key,
        "atlas": name,
        "tissues": list(tissues),
        "midline": midline_of(tie),
        "bregma": tie.bregma.round(3).tolist(),
        "caution": caution,
        "to_species": asdict(tie.quality),
    }
    write_json(folder / "space.json", record)
    return str(own.key)


def write_atlas(
    folder: Path, space: str, labels: Volume, tree: RegionTree, under: Volume, **notes: Any
) -> None:
    """Write the labels, the regions, the record with `notes`, and a picture of the labels on `under`."""
    labels = cropped_to_labels(labels)
    save_image(make_image(labels.data, labels.grid, space, "Labels"), folder / "labels.nii.gz")
    tree.save(folder / "regions.tsv")
    ids = ids_in(labels.data)
    sizes = np.bincount(
        numbered(resample(labels, under.grid, "nearest").data, ids).ravel(), minlength=len(ids)
    )
    record = {
        "format_version": atlas.FORMAT_VERSION,
        "space": space,
        "outlines": main_divisions(tree, dict(zip(ids[1:].tolist(), (sizes[1:] + 1).tolist(), strict=True))),
        "digest": "#"
        + digest(
            labels.data, labels.grid.affine, np.frombuffer((folder / "regions.tsv").read_bytes(), np.uint8)
        )[:8],
    }
    write_json(folder / "atlas.json", record | notes)
    write_bytes(
        folder / PICTURE,
        as_bytes(stacked({"The labels on the template": plane_strip(under, labels, width=1400)})),
    )
