"""A study whose table names a folder of sections for each animal."""

from pathlib import Path

from rodentspm.analysis.results_folder import SECTIONS, ResultsFolder
from rodentspm.analysis.settings import Settings
from rodentspm.film.reconstruct import reconstruct
from rodentspm.film.record import is_reconstructed
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.support.errors import InputError
from rodentspm.support.workers import parallel_map

_LARGE_SERIES = 10_000_000  # voxels


def stack_study(
    files: list[ImageFile], names: list[str], settings: Settings, folder: ResultsFolder, overwrite: bool
) -> list[ImageFile]:
    """Reconstruct each animal into the results folder, and open the volumes."""
    options = {**dict(settings.sections or {}), "species": settings.species}
    if options.get("kind") in ("polarised", "fibres"):
        raise InputError(
            "Fibre directions cannot be compared. Run 'rodentspm sections' on each animal, and analyse the "
            "retardation.nii files."
        )
    jobs = [
        (Path(str(file.path)), folder.path / SECTIONS / name) for file, name in zip(files, names, strict=True)
    ]
    if not overwrite and not all(is_reconstructed(source, out=out, **options) for source, out in jobs):
        folder.require_free("")
    built = list(
        parallel_map(
            lambda job: reconstruct(job[0], out=job[1], overwrite=True, **options),
            jobs,
            names,
            "Sections",
            voxels=_LARGE_SERIES,
        )
    )
    units = {one.unit: name for one, name in zip(built, names, strict=True)}
    if len(units) > 1:
        found = "; ".join(f"{name} is in {unit}" for unit, name in units.items())
        raise InputError(
            f"All animals need one unit, but {found}. Give each its standards, with the same heading."
        )
    return [open_image(one.filled_path) for one in built]
