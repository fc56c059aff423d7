"""Giving a new template set its six tissue maps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.population.tissue_maps import (
    clustered_tissues,
    refine_tissue_maps,
    white_share,
    with_tissues,
    with_white_share,
)
from rodentspm.registration.deformation import field_of
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.outer_classes import OUTER_CLASSES
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.spatial.inputs.scans import most_voxels
from rodentspm.support.notices import log
from rodentspm.template_tools.set_animals import SetAnimal

PRIORS = ("auto", "species", "clusters")  # what the tissue maps can start from
_BRAIN_CLASSES = range(len(TISSUES))  # grey matter, white matter and CSF
_HEAD_CLASSES = range(len(TISSUES), len(TISSUES) + len(OUTER_CLASSES))  # skull, soft tissue and background
# Sigma in voxels. It softens one segmentation into priors; more would lose thin white matter.
_STARTING_BLUR = 0.5


def add_tissue_maps(
    study_set: TemplateSet,
    space: TemplateSet,
    animals: Sequence[SetAnimal],
    folder: Path,
    *,
    priors: str,
    scale: float,
    symmetric: bool,
) -> tuple[TemplateSet, list[float]]:
    """Start tissue maps from the average itself, and refine them in rounds by segmenting the animals.

    `priors` is one of `PRIORS`, `scale` is the scans' header scale, and `folder` takes temporary files.
    Returns the set with its tissue maps, and how much each round changed the map of grey matter.
    """
    return refine_tissue_maps(
        with_tissues(study_set, _starting_classes(study_set, space, priors)),
        partial(_warped_classes, animals, scale),
        [animal.scan.name for animal in animals],
        folder,
        symmetric,
        most_voxels(animal.scan.file for animal in animals),
    )


def _starting_classes(study_set: TemplateSet, space: TemplateSet, priors: str) -> np.ndarray:
    """Return the grey, white and CSF (3, X, Y, Z) of the average, from which the tissue maps start."""
    if priors != "clusters":
        to_average, quality = register_to_space(study_set, space, pose=np.eye(4))
        if priors == "species" or _choose_priors(quality) == "species":
            return _segment_average(study_set, space, to_average)
    return clustered_tissues(study_set)


def _choose_priors(quality: Quality) -> str:
    """Choose the "species" maps if the average registers well to the species' template, else "clusters"."""
    # A slab of the brain can still take the species' maps.
    problems = replace(quality, coverage=1, absent=0).problems
    if not problems:
        return "species"
    log.warning(
        "The tissue maps start from intensity clusters, since the species' do not fit: %s.", problems[0]
    )
    return "clusters"


def _segment_average(study_set: TemplateSet, space: TemplateSet, to_average: PositionField) -> np.ndarray:
    """Segment the average with the species' maps, and return its grey, white and CSF (3, X, Y, Z)."""
    grid = study_set.image.grid
    brain = Volume(study_set.image.data * study_set.mask.data, grid)  # without the average's blurred rim
    segmenter = Segmenter(space)
    segmentation = segmenter.segment([brain], study_set.frame.label, stripped=True, pose=None)
    classes = segmenter.with_partial_volumes(segmentation, to_average).classes
    probabilities = np.array([classes.volume(index, grid).data for index in _BRAIN_CLASSES])
    species_share = white_share([tissue.data for tissue in space.tissues.values()])
    return with_white_share(gaussian(probabilities, _STARTING_BLUR), species_share)


def _warped_classes(
    animals: Sequence[SetAnimal], scale: float, current_set: TemplateSet, animal_index: int
) -> np.ndarray:
    """Segment one animal with the current maps, and warp its classes to the set's grid.

    A whole head gives six classes (6, X, Y, Z), and an extracted brain only the brain's three.
    """
    animal = animals[animal_index]
    scan = animal.scan
    field = field_of(animal.normalised.deformation)
    volume, _ = scan.fill_lesion(scan.file.volume(scale))
    segmenter = Segmenter(current_set)
    segmentation = segmenter.segment([volume], scan.file.label, stripped=scan.size.stripped, pose=animal.pose)
    classes = segmenter.with_partial_volumes(segmentation, field).classes
    warped = [field.resample_averaged(classes.volume(index, volume.grid)) for index in _BRAIN_CLASSES]
    if scan.head:
        warped += [field.resample_averaged(classes.volume(index)) for index in _HEAD_CLASSES]
    return np.array(warped)
