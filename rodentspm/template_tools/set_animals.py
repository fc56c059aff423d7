"""Normalising the animals of a new template set to their own average, and averaging further contrasts."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.reading import ImageFile
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain import Brain
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.deformation import field_of
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.quality import report_quality
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.check_pictures import save_scan_check
from rodentspm.spatial.inputs.lesions import save_found_lesion
from rodentspm.spatial.inputs.scans import Scan, most_voxels
from rodentspm.spatial.normalise import Normalised
from rodentspm.spatial.prefixes import Prefix
from rodentspm.spatial.scan_registration import warped_scan, with_head_border
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

# Of the animals' median match. Higher would name sound animals, and lower would miss odd ones.
_ODD_MATCH = 0.6


@dataclass(frozen=True, eq=False)
class SetAnimal:
    """One animal of a template set.

    Attributes
    ----------
    scan
        The scan that went into the average.
    pose
        The matrix (4, 4) from the average to the scan, in true mm.
    normalised
        The scan's files in the set's space, and the scores of its registration.
    """

    scan: Scan
    pose: np.ndarray
    normalised: Normalised


def normalise_animals(
    scans: list[Scan],
    brains: DiskList[Brain],
    poses: list[np.ndarray],
    study_set: TemplateSet,
    scale: float,
    folder: Path,
) -> list[SetAnimal]:
    """Register each scan's prepared brain to the average, and write its w and y_ files into `folder`."""
    brain_registration = BrainRegistration(study_set, study_set.image.grid)
    template_mask = study_set.mask.data

    def normalise_animal(job: tuple[int, Scan]) -> Normalised:
        index, scan = job
        brain = brains[index]
        volume = scan.file.volume(scale)
        warp = estimate_warp(brain, brain_registration.fixed, pose=poses[index])
        deformation, quality = brain_registration.accept(brain, warp, scan.file.frame(volume.data, scale))
        quality = with_head_border(quality, scan)

        field = field_of(deformation)
        warped = warped_scan(scan, volume, field, template_mask)
        save_found_lesion(scan, folder)
        image = make_image(warped, brain_registration.grid, study_set.frame.key, "Normalised")
        image_path = save_image(image, Prefix.NORMALISED.path(folder, scan.name))
        save_scan_check(folder, scan.name, quality, field, warped, template_mask)
        deformation_path = deformation.save(Prefix.DEFORMATION.path(folder, scan.name))
        return Normalised(image_path, deformation_path, quality)

    results = parallel_map(
        normalise_animal,
        list(enumerate(scans)),
        [scan.name for scan in scans],
        "Normalising",
        voxels=most_voxels(scan.file for scan in scans),
    )
    with closing(results):
        return [SetAnimal(*parts) for parts in zip(scans, poses, results, strict=True)]


def report_fits(animals: Sequence[SetAnimal]) -> None:
    """Warn of each doubtful registration, and of each animal that fits much worse than the others."""
    usual_match = np.median([animal.normalised.quality.match for animal in animals])
    for animal in animals:
        quality = animal.normalised.quality
        report_quality(quality, animal.scan.name)
        if quality.match < _ODD_MATCH * usual_match:
            log.warning(
                "%s fits the template badly: its match is %.2f, where the usual is %.2f. Look at %s.",
                animal.scan.name,
                quality.match,
                usual_match,
                animal.normalised.image_path,
            )


def average_contrast(
    files: Sequence[ImageFile], animals: Sequence[SetAnimal], study_set: TemplateSet, symmetric: bool
) -> Volume:
    """Average a further contrast, of which `files` has an image in register with each animal's scan.

    Each image follows its animal's deformation, and is divided by its mean in the brain. A voxel is the mean
    of the images that reach it and, if the set is `symmetric`, of their mirror images.
    """
    grid = study_set.image.grid
    total, count = np.zeros((2, *grid.shape), np.float32)
    for file, animal in zip(files, animals, strict=True):
        source = file.label if file.path else file.image  # the label keeps the number of a 4D file's volume
        values = np.asarray(animal.normalised.deformation.resample(source, fill=np.nan).dataobj)
        scanned = np.isfinite(values)
        scanned_brain = scanned & study_set.mask.data
        level = np.abs(values[scanned_brain]).mean() if scanned_brain.any() else 0
        if not level:
            scan_file_name = animal.normalised.image_path.name.removeprefix(Prefix.NORMALISED)
            raise InputError(
                f"{file.label} shows nothing of the brain of {scan_file_name}. Coregister it first."
            )
        total += np.where(scanned, values / level, 0)
        count += scanned
    if symmetric:
        total = total + total[::-1]
        count = count + count[::-1]
    return Volume(total / count.clip(1), grid)
