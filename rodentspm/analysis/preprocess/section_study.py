"""Reconstructing a study whose table names a folder of sections for each animal."""

from pathlib import Path
from typing import Any

from rodentspm.analysis.design.study import Study
from rodentspm.analysis.results_folder import SECTIONS, ResultsFolder
from rodentspm.film.reconstruct import Reconstruction, reconstruct
from rodentspm.film.record import is_reconstructed
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.support.errors import InputError
from rodentspm.support.workers import parallel_map

_SERIES_VOXELS = 10_000_000  # a guess at one animal's stack, which bounds how many are in memory at once


def stack_study(study: Study, folder: ResultsFolder, *, overwrite: bool) -> list[ImageFile]:
    """Reconstruct each animal into the results folder, and open the volumes."""
    options: dict[str, Any] = {**(study.settings.sections or {}), "species": study.settings.species}
    if options.get("kind") in ("polarised", "fibres"):
        raise InputError(
            "Fibre directions cannot be compared. Run 'rodentspm sections' on each animal, and analyse the "
            "retardation.nii files."
        )
    jobs = [
        (Path(str(file.path)), folder.path / SECTIONS / name)
        for file, name in zip(study.files, study.names, strict=True)
    ]
    # A new stack makes another analysis, so the old one is protected before its volumes are replaced.
    if not overwrite and not all(is_reconstructed(source, out=out, **options) for source, out in jobs):
        folder.protect(None, {}, overwrite=False)

    def reconstruct_animal(job: tuple[Path, Path]) -> Reconstruction:
        source, out = job
        return reconstruct(source, out=out, overwrite=True, **options)

    stacks = list(parallel_map(reconstruct_animal, jobs, study.names, "Sections", voxels=_SERIES_VOXELS))
    animal_by_unit = {stack.unit: name for stack, name in zip(stacks, study.names, strict=True)}
    if len(animal_by_unit) > 1:
        units = "; ".join(f"{name} is in {unit}" for unit, name in animal_by_unit.items())
        raise InputError(
            f"All animals need one unit, but {units}. Give each its standards, with the same heading."
        )
    return [open_image(stack.filled_path) for stack in stacks]
