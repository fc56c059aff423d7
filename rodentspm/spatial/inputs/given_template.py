"""Opening what the user gave as a template: a set's folder, an extracted brain, a head or a tracer."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard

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
from rodentspm.spaces.template_set import TemplateSet, bundled_template, choose_template, load_template_set
from rodentspm.spatial.inputs.heads import (
    LEAST_SCORE,
    SURE_SCORE,
    likeliest_species,
    may_be_head,
    no_brain_error,
)
from rodentspm.spatial.inputs.scans import read_scan
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike
from rodentspm.support.notices import log


def open_template(
    species: str | None,
    template: ImageLike | None,
    scale: float | None,
    atlas: str | None = None,
    age: float | None = None,
) -> TemplateSet:
    """Open the template set that a job's arguments ask to normalise to.

    `template` is a set's folder, or an image, whose brain is extracted if it shows a head. Without a
    template, the set is that of the `atlas`'s space, or else the species' bundled set. The `age`, in days,
    sets the size that scans should have.
    """
    atlas_space = None
    if atlas:
        installed_atlas = load_atlas(atlas)
        if species and find_species(species).name != installed_atlas.species:
            raise InputError(f"The atlas {atlas} is of a {installed_atlas.species}, not of a {species}.")
        species = installed_atlas.species
        atlas_space = installed_atlas.space

    if _is_set_folder(template):
        template_set = _open_set_folder(template, species)
    elif atlas_space is not None:
        if template is not None:
            raise InputError(
                f"{argument('atlas')} and a {argument('template')} image are two spaces. Leave one out, or "
                "import the image as an atlas's template."
            )
        template_set = load_template_set(atlas_space)
    else:
        extracted = None if template is None else _template_from_head(template, species, scale)
        template_set = extracted or choose_template(species, template, scale)

    if age is not None:
        template_set = _sized_for_age(template_set, species, age)
    if template_set.caution:
        log.warning("%s", template_set.caution)
    return template_set


def _is_set_folder(template: ImageLike | None) -> TypeGuard[PathLike]:
    """Tell whether `template` is a set's folder. Any other folder may hold DICOM files or a Bruker scan."""
    return isinstance(template, str | os.PathLike) and any(Path(template).glob("template.nii*"))


def _open_set_folder(folder: PathLike, species: str | None) -> TemplateSet:
    """Load the template set in a folder, and refuse it if it is not of the given `species`."""
    template_set = load_set_folder(Path(folder))
    if species and template_set.species and find_species(species).name != template_set.species.name:
        raise InputError(
            f"The template set {folder} is of a {template_set.species.name}, not of a {species}."
        )
    return template_set


def _sized_for_age(template_set: TemplateSet, species_name: str | None, age: float) -> TemplateSet:
    """Return the set, expecting brains of the size that its species has at `age` days."""
    if template_set.species:
        species = template_set.species
    elif species_name:
        species = find_species(species_name)
    else:
        raise InputError(f"{argument('age')} needs {argument('species')}.")
    brain_volume = find_species(species.name).at_age(age).brain_volume
    return replace(template_set, species=replace(species, brain_volume=brain_volume))


def open_tracer_template(image: ImageLike, species: str | None, scale: float | None) -> TemplateSet:
    """Open an image of a tracer as a template, with the head left on.

    The mask is the species' brain, placed by its outline where that shows. Otherwise it is all the signal.
    """
    file = open_image(image)
    values = file.values()
    species_names = _species_to_try(species)
    foreground = find_foreground(values, file.label)
    fit = likeliest_species(read_scan(file, file.stem, values), species_names, scale)
    if fit.candidate.score >= SURE_SCORE and not foreground.stripped:
        positions_in_template = file.grid.positions(np.linalg.inv(fit.candidate.matrix))
        mask = sample_at(bundled_template(fit.species).mask, positions_in_template, "nearest")
        header_scale = fit.scale
    else:
        mask = foreground.mask
        known_species = SPECIES[fit.species] if species else None
        _, header_scale, _ = infer_scale(file, values, known_species, scale)
        if not foreground.stripped:
            log.warning(
                "No brain's outline shows in %s, so all its signal is analysed. %s sets a region.",
                file.label,
                argument("mask"),
            )
    grid = file.grid.scaled(1 / header_scale)
    frame = file.frame(values, header_scale)
    return TemplateSet(frame, Volume(values, grid), Volume(mask, grid), SPECIES[fit.species], own_grid=True)


def extracted_if_needed(images: Sequence[tuple[ImageFile, float]], species: Species | None) -> list[Volume]:
    """Read images, each given with its header scale, as volumes in true mm that can be registered.

    If some of the images are extracted brains, the brain is extracted from each whole head too.
    """
    volumes = [file.volume(scale) for file, scale in images]
    is_extracted = [
        find_foreground(volume.data, file.label).stripped
        for volume, (file, _) in zip(volumes, images, strict=True)
    ]
    if not any(is_extracted):
        return volumes
    species_name = species.name if species else None
    for index, (file, scale) in enumerate(images):
        if is_extracted[index]:
            continue
        extracted = _template_from_head(file, species_name, scale)
        if extracted:
            volumes[index] = extracted.image
    return volumes


def _species_to_try(species: str | None) -> list[str]:
    """List the name of the given species or, if none is given, of every species."""
    return [find_species(species).name] if species else list(SPECIES)


def _template_from_head(
    image: ImageLike | ImageFile, species: str | None, scale: float | None
) -> TemplateSet | None:
    """Extract the brain from an image of a whole head, as a template. Return None for an extracted brain."""
    file = open_image(image)
    values = file.values()
    scan = read_scan(file, file.stem, values)
    file = scan.file  # with any repairs
    species_names = _species_to_try(species)
    if not all(may_be_head(scan, SPECIES[name].brain_volume) for name in species_names):
        return None
    fit = likeliest_species(scan, species_names, scale)
    if fit.candidate.score < LEAST_SCORE:
        if scan.size.stripped:
            return None
        raise no_brain_error(scan, fit.species)

    log.info("%s shows a whole head, so its brain is extracted.", file.label)
    volume = file.volume(fit.scale)
    pose = scaling(1 / fit.scale) @ fit.candidate.matrix
    segmenter = Segmenter(bundled_template(fit.species))
    segmentation = segmenter.segment([volume], file.label, stripped=False, pose=pose)
    brain = resample(segmentation.extracted(), volume.grid, "nearest")
    frame = file.frame(volume.data, fit.scale)
    return TemplateSet(frame, brain, segmentation.brain_mask(), SPECIES[fit.species], own_grid=True)
