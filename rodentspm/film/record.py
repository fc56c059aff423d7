"""What a reconstruction notes of its inputs, so that the same one is not made twice."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rodentspm.film.options import OF_THE_ATLAS, SectionOptions, section_options
from rodentspm.film.output_files import (
    RECORD,
)
from rodentspm.images.species import find_species
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.support.files import (
    find_path,
    read_versioned_json,
)
from rodentspm.support.version import __version__

FORMAT_VERSION = 1
_OF_FILES = ("table", "standards", "blockface", "landmarks", "mri", "flat_field")


def is_reconstructed(source: Path, *, out: Path, species: str, **options: Any) -> bool:
    """Whether `out` holds what `reconstruct` would make."""
    record = read_record(out)
    return (record.get("pictures"), record.get("fingerprint")) == inputs_of(
        source, find_species(species).name, settings_for(source, options)
    )


def read_record(folder: Path) -> dict[str, Any]:
    """That of the reconstruction in a folder, or nothing."""
    return read_versioned_json(folder / RECORD, FORMAT_VERSION) if (folder / RECORD).exists() else {}


def settings_for(source: Path, options: Mapping[str, Any]) -> SectionOptions:
    """The options, and the tables and photographs that lie with the pictures."""
    found = {"table": _beside(source, "sections"), "standards": _beside(source, "standards")}
    if not options.get("mri") and (photos := find_path(source, "blockface")).is_dir():
        found["blockface"] = photos
    return section_options(found | {name: value for name, value in options.items() if value is not None})


def inputs_of(source: Path, species: str, settings: SectionOptions) -> tuple[str, list[Any]]:
    """A digest of the pictures, and all else that decides the volume."""
    given = {name: value for name, value in asdict(settings).items() if name not in OF_THE_ATLAS}
    paths = {name: Path(value) for name in _OF_FILES if (value := given.pop(name))}
    others = {part for path in paths.values() for part in (path.iterdir() if path.is_dir() else [path])}
    others |= set(paths["standards"].parent.glob("[Ss]tandard*") if "standards" in paths else ())
    pictures = dict.fromkeys(picture.path for picture in list_pictures(source))
    return _digest(*pictures), [__version__, species, _digest(*sorted(others)), given]


def _beside(source: Path, name: str) -> Path | None:
    """NAME.csv, .tsv or .xlsx in a folder of pictures; beside one file, FILE_NAME.csv and so on."""
    start = source / name if source.is_dir() else source.with_name(f"{source.stem}_{name}")
    paths = (find_path(start.parent, start.name + ending) for ending in (".csv", ".tsv", ".xlsx"))
    return next(filter(Path.is_file, paths), None)


def _digest(*paths: Path) -> str:
    checksum = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        with path.open("rb") as stream:
            checksum.update(bytes(Path(path.name)) + hashlib.file_digest(stream, "sha256").digest())
    return checksum.hexdigest()
