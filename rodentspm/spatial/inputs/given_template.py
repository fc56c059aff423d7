"""Opening what the user gave as a template: a set's folder, an extracted brain, a head or a tracer."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.species import SPECIES, Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.atlas import load_atlas
from rodentspm.spaces.set_folder import load_set_folder
from rodentspm.spaces.template_set import TemplateSet, choose_template, load_template_set
from rodentspm.spatial.inputs.heads import (
    LEAST_SCORE,
    SURE_SCORE,
    bundled_template,
    likeliest,
    may_be_head,
    no_brain,
)
from rodentspm.spatial.inputs.scans import read_scan
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log


def open_template(
    species: str | None,
    template: ImageLike | None,
    scale: float | None,
    atlas: str | None = None,
    age: float | None = None,
) -> TemplateSet:
    """What to normalise to.

    `template` is an image, which is stripped if it shows a head, or a set's folder. Without one, it is the
    space of the `atlas`, or else the species'. The `age`, in days, sets the size that scans should have.
    """
    if atlas:
        named = load_atlas(atlas)
        if species and find_species(species).name != named.species:
            raise InputError(f"The atlas {atlas} is of a {named.species}, not of a {species}.")
        species = named.species
    # Any other folder may hold a DICOM series or a Bruker scan.
    if isinstance(template, str | os.PathLike) and any(Path(template).glob("template.nii*")):
        choice = load_set_folder(Path(template))
        if species and choice.species and find_species(species).name != choice.species.name:
            raise InputError(
                f"The template set {template} is of a {choice.species.name}, not of a {species}."
            )
    elif atlas:
        if template is not None:
            raise InputError(
                "--atlas and a --template image are two spaces. Leave one out, or import the image as an "
                "atlas's template."
            )
        choice = load_template_set(named.space)
    else:
        head = None if template is None else _as_head(template, species, scale)
        choice = head or choose_template(species, template, scale)
    if age is not None:
        if not (species or choice.species):
            raise InputError("--age needs --species.")
        kind = choice.species or find_species(str(species))
        choice = replace(
            choice, species=replace(kind, brain_volume=find_species(kind.name).at_age(age).brain_volume)
        )
    if choice.caution:
        log.warning("%s", choice.caution)
    return choice


def open_tracer_template(image: ImageLike, species: str | None, scale: float | None) -> TemplateSet:
    """A template of a tracer, with the head left on. Its mask is the brain's outline, where that shows."""
    file = open_image(image)
    values, kinds = file.values(), [find_species(species).name] if species else list(SPECIES)
    foreground = find_foreground(values, file.label)
    kind, sighting, own_scale = likeliest(read_scan(file, file.stem, values), kinds, scale)
    if sighting.score >= SURE_SCORE and not foreground.stripped:
        mask = sample_at(
            bundled_template(kind).mask, file.grid.positions(np.linalg.inv(sighting.matrix)), "nearest"
        )
    else:
        mask = foreground.mask
        own_scale = infer_scale(file, values, SPECIES[kind] if species else None, scale)[1]
        if not foreground.stripped:
            log.warning(
                "No brain's outline shows in %s, so all its signal is analysed. --mask sets a region.",
                file.label,
            )
    grid = file.grid.scaled(1 / own_scale)
    return TemplateSet(
        file.frame(values, own_scale), Volume(values, grid), Volume(mask, grid), SPECIES[kind], own_grid=True
    )


def extracted_if_needed(images: Sequence[tuple[ImageFile, float]], species: Species | None) -> list[Volume]:
    """Images, each with its header scale, in true mm.

    If some are extracted brains, the heads are extracted too.
    """
    volumes = [file.volume(scale) for file, scale in images]
    stripped = [
        find_foreground(volume.data, file.label).stripped
        for volume, (file, _) in zip(volumes, images, strict=True)
    ]
    for index, (file, scale) in enumerate(images):
        if (
            any(stripped)
            and not stripped[index]
            and (brain := _as_head(file, species.name if species else None, scale))
        ):
            volumes[index] = brain.image
    return volumes


def _as_head(image: ImageLike | ImageFile, species: str | None, scale: float | None) -> TemplateSet | None:
    file = open_image(image)
    values = file.values()
    scan, kinds = (
        read_scan(file, file.stem, values),
        [find_species(species).name] if species else list(SPECIES),
    )
    if not all(may_be_head(scan, SPECIES[kind].brain_volume) for kind in kinds):
        return None
    kind, sighting, own_scale = likeliest(scan, kinds, scale)
    if sighting.score < LEAST_SCORE:
        if scan.size.stripped:
            return None
        raise no_brain(scan, kind)
    log.info("%s shows a whole head, so its brain is extracted.", file.label)
    volume, pose = file.volume(own_scale), scaling(1 / own_scale) @ sighting.matrix
    found = Segmenter(bundled_template(kind)).segment([volume], file.label, stripped=False, pose=pose)
    brain = resample(found.extracted(), volume.grid, "nearest")
    return TemplateSet(file.frame(values, own_scale), brain, found.brain_mask(), SPECIES[kind], own_grid=True)
