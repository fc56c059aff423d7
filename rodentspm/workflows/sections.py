"""One animal's sections, from their pictures to a volume in a folder."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.images.gaps import filled_along
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.reading import load_image
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain import Brain
from rodentspm.registration.registrar import prepare_template
from rodentspm.reporting.animals import PAGE
from rodentspm.reporting.section_page import write_section_page
from rodentspm.sections.assembly import COUNTS, Assembly, assemble
from rodentspm.sections.calibration import CURVES, calibration_for, read_standards
from rodentspm.sections.distortion import find_distortions
from rodentspm.sections.drift import Placement, straighten
from rodentspm.sections.film import ORDERS, cut_film
from rodentspm.sections.ordering import Correction, read_corrections
from rodentspm.sections.pictures import Picture, list_pictures
from rodentspm.sections.section import Pose
from rodentspm.sections.series import Series, read_series
from rodentspm.sections.stacking import stack_sections, turned_sections
from rodentspm.support.errors import InputError, quoted, require_between, require_choice, unknown
from rodentspm.support.files import (
    PathLike,
    find_path,
    make_folder,
    paths_among,
    protect_inputs,
    read_versioned_json,
    write_json,
)
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_rows
from rodentspm.support.version import __version__
from rodentspm.workflows.heads import bundled

FORMAT_VERSION = 1
RECORD, VOLUME, FILLED, TABLE = "sections.json", "volume.nii", "filled.nii", "sections.tsv"
DIRECTIONS = {"front-to-back": -1, "back-to-front": 1}
_FINEST_VOXEL = 1 / 200  # of the brain's size
_CLEAR_MARGIN, _MANY_BEYOND = 1.03, 0.05


@dataclass(frozen=True)
class SectionOptions:
    """The options of `reconstruct`, which documents them."""

    pixel_size: float
    spacing: float
    standards: PathLike | None = None
    table: PathLike | None = None
    film: str | None = None
    curve: str = "cubic"
    left: str | None = None
    direction: str | None = None
    even_exposure: bool = False
    unwarp: bool = False
    voxel_size: float | None = None

    def __post_init__(self) -> None:
        require_between("--pixel-size, in mm,", self.pixel_size, 1e-4, 0.5)
        require_between("--spacing, in mm,", self.spacing, 1e-3, 2.01)
        require_choice("--curve", self.curve, CURVES)
        for name, value, choices in (
            ("film", self.film, ORDERS),
            ("left", self.left, ("left", "right")),
            ("direction", self.direction, DIRECTIONS),
        ):
            if value is not None:
                require_choice(f"--{name}", value, choices)
        if self.voxel_size is not None:
            require_between("--voxel-size, in mm,", self.voxel_size, max(0.99 * self.pixel_size, 0.004), 1)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A volume that was made from sections.

    Attributes
    ----------
    folder
        It holds volume.nii, transforms.json, sections.tsv and quality.html.
    unit
        Of the values: that of the standards, or "optical density".
    warnings
        Everything that was assumed or doubted on the way.
    """

    folder: Path
    unit: str
    warnings: list[str]

    @property
    def image(self) -> nib.Nifti1Image:
        """The volume, upright and with its origin near bregma. Lost sections and parts are NaN."""
        return load_image(self.folder / VOLUME)

    @property
    def filled_path(self) -> Path:
        """The volume with what was lost interpolated: the one to normalise."""
        return self.folder / (FILLED if (self.folder / FILLED).exists() else VOLUME)

    @property
    def sections(self) -> pd.DataFrame:
        """A row for each picture, as in sections.tsv."""
        return pd.read_csv(self.folder / TABLE, sep="\t", dtype={"file": str, "film": str, "note": str})


def reconstruct(
    source: PathLike,
    *,
    pixel_size: float,
    spacing: float,
    species: str,
    out: PathLike,
    overwrite: bool = False,
    **options: Any,
) -> Reconstruction:
    """Clean, calibrate and stack one animal's coronal sections (Ribes et al. 2010; Nguyen et al. 2004).

    Parameters
    ----------
    source
        A folder of TIFF, PNG or JPEG pictures, a multi-page TIFF or, with `film`, scans of whole films.
    pixel_size, spacing
        Of the pictures, and from one section of the series to the next, in mm.
    species
        "mouse" or "rat".
    out
        The folder to write to. The same call again keeps what is there.
    overwrite
        Replace the reconstruction of other pictures in `out`.

    Other Parameters
    ----------------
    standards : path
        A table of the standards. By default standards.csv beside the pictures; with none, optical density is
        used.
    curve : "cubic" or "line"
        Through the standards.
    table : path
        A table that excludes, flips or reorders sections. By default sections.csv beside the pictures.
    film : "rows" or "columns"
        The pictures are whole films, whose sections lie in this order.
    left : "left" or "right"
        The side of a picture on which the animal's left is, when the dorsal side is up. "left" is assumed.
    direction : "front-to-back" or "back-to-front"
        Found by default.
    even_exposure, unwarp : bool
        Bring each section to its neighbours' level; correct its own distortion.
    voxel_size : float
        In the sections' plane, in mm. By default a two-hundredth of the brain's size, or the pixel size.
    """
    settings, source, folder = (
        section_options({"pixel_size": pixel_size, "spacing": spacing, **options}),
        Path(source),
        Path(out),
    )
    fixed, pictures = _template(find_species(species).name), list_pictures(source)
    (table, standards), (content, fingerprint), record = (
        _tables(source, settings),
        _identity(source, species, settings),
        _record(folder),
    )
    if (record.get("pictures"), record.get("fingerprint")) == (content, fingerprint) and (
        folder / VOLUME
    ).exists():
        log.info("The sections of %s are stacked already.", source)
        for warning in record["warnings"]:
            log.warning("%s", warning)
        return Reconstruction(folder, record["unit"], record["warnings"])
    origin = hashlib.sha256(bytes(source.resolve())).hexdigest()[:16]
    if record and not overwrite and record["pictures"] != content and record["origin"] != origin:
        raise InputError(
            f"{folder} holds the reconstruction of other pictures. Choose another --out, or give --overwrite."
        )
    protect_inputs(paths_among([table, standards]), [folder / TABLE], "Edit a copy of it, and give that.")

    with collected_warnings() as warnings:
        unit = _reconstruct(source, pictures, table, standards, settings, fixed, folder, warnings)
    record = {
        "pictures": content,
        "origin": origin,
        "fingerprint": fingerprint,
        "unit": unit,
        "warnings": warnings,
    }
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **record})
    return Reconstruction(folder, unit, warnings)


def section_options(options: Mapping[str, Any]) -> SectionOptions:
    """Check the options of `reconstruct`."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - SectionOptions.__annotations__.keys():
        raise unknown("option", name, SectionOptions.__annotations__)
    if not {"pixel_size", "spacing"} <= given.keys():
        raise InputError("Sections need both --pixel-size and --spacing, in mm.")
    return SectionOptions(**given)


def is_reconstructed(source: Path, *, out: Path, species: str, **options: Any) -> bool:
    """Whether `out` holds what `reconstruct` would make."""
    record = _record(out)
    return (record.get("pictures"), record.get("fingerprint")) == _identity(
        source, species, section_options(options)
    )


def _record(folder: Path) -> dict[str, Any]:
    return read_versioned_json(folder / RECORD, FORMAT_VERSION) if (folder / RECORD).exists() else {}


def _tables(source: Path, settings: SectionOptions) -> list[Path | None]:
    """Those of the sections and of the standards."""
    return [
        Path(given) if given else _beside(source, name)
        for given, name in ((settings.table, "sections"), (settings.standards, "standards"))
    ]


def _identity(source: Path, species: str, settings: SectionOptions) -> tuple[str, list[Any]]:
    """A digest of the pictures, and all else that decides the volume."""
    tables = paths_among(_tables(source, settings))
    others = sorted(
        {*tables, *(picture for table in tables for picture in table.parent.glob("[Ss]tandard*"))}
    )
    pictures = dict.fromkeys(picture.path for picture in list_pictures(source))
    return _digest(*pictures), [
        __version__,
        species,
        _digest(*others),
        {**asdict(settings), "table": None, "standards": None},
    ]


def _reconstruct(
    source: Path,
    pictures: list[Picture],
    table: Path | None,
    standards: Path | None,
    settings: SectionOptions,
    fixed: Brain,
    folder: Path,
    warnings: list[str],
) -> str:
    films = (
        [cut_film(picture, settings.film, settings.pixel_size / fixed.size) for picture in pictures]
        if settings.film
        else []
    )
    calibrations = read_standards(standards, settings.curve, films) if standards else []
    pictures = [section for film in films for section in film.sections] or pictures
    said = read_corrections(table, [picture.name for picture in pictures]) if table else {}
    said = {picture.name: said.get(picture.name, Correction()) for picture in pictures}
    mirrored = {name: replace(own, flip=own.flip != (settings.left == "right")) for name, own in said.items()}
    series = read_series(pictures, mirrored, settings.pixel_size, fixed.size, str(source))
    sections = series.sections
    length = (sections[-1].position - sections[0].position) * settings.spacing
    if length > 2.6 * fixed.size:
        raise InputError(
            f"The series in {source} would be {length:.0f} mm long, more than any such brain. Check "
            "--spacing."
        )
    own = [
        calibration_for(one.picture.name, said[one.picture.name].film, calibrations) if calibrations else None
        for one in sections
    ]

    log.info("Stacking.")
    stack = stack_sections(sections)
    placement = straighten(
        sections, stack, fixed, series.pixel, settings.spacing, DIRECTIONS.get(settings.direction or "")
    )
    distortions = find_distortions(sections, placement.poses, stack.damage) if settings.unwarp else None
    voxel_size = settings.voxel_size or max(round(_FINEST_VOXEL * fixed.size, 2), settings.pixel_size)
    built = assemble(
        sections, placement, stack.damage, own, voxel_size, distortions, even=settings.even_exposure
    )
    notes = (
        dict.fromkeys(turned_sections(placement.poses), "it was mounted upside down, and is turned")
        | stack.damage
    )
    unit = calibrations[0].unit if calibrations else "optical density"
    lines = _say(source, series, placement, built, notes, settings, unit)

    (make_folder(folder) / RECORD).unlink(missing_ok=True)
    _write(folder, series, built, notes, said, unit)
    views = {
        "Before: only centred": _unstacked(series, placement),
        "After": Volume(filled_along(built.volume.data, 1), built.volume.grid),
    }
    write_section_page(
        folder / PAGE, source.resolve().name, lines, warnings, views, sections, notes, films, calibrations
    )
    return unit


def _say(
    source: Path,
    series: Series,
    placement: Placement,
    built: Assembly,
    notes: dict[int, str],
    settings: SectionOptions,
    unit: str,
) -> list[str]:
    """Give the warnings, and return what was found in words."""
    direction = "back to front" if placement.grid.affine[1, 1] > 0 else "front to back"
    pixels, saturated, below, above = built.counts.sum(axis=0)
    counts = f"Of {pixels:,} pixels of tissue, {saturated:,} are saturated"
    counts += (
        "." if unit == "optical density" else f", {below:,} lie below the standards and {above:,} above."
    )
    lines = [
        f"{len(series.sections)} sections, ordered by {series.rule}, run from {direction}.",
        f"The values are in {unit}. {counts}",
    ]
    log.info("The series runs from %s. %s", direction, lines[1])
    if unit == "optical density":
        log.warning("There are no standards, so the values are optical densities, not activities.")
    if max(saturated, below + above) > _MANY_BEYOND * pixels:
        log.warning(
            "%s: many values are unreliable. %s Are the standards from this film, at this bit depth?",
            source,
            counts,
        )
    if settings.left is None:
        log.warning(
            "With the dorsal side up, the left of each picture is taken to be the animal's left. Say which "
            "it is with --left."
        )
    if placement.margin < _CLEAR_MARGIN:
        log.warning(
            "%s: the direction of the series, or which side is up, is not clear. Look at its %s.",
            source,
            PAGE,
        )
    if notes:
        names = [series.sections[index].picture.name for index in sorted(notes)]
        listed = quoted(names[:4]) + " and more" * (len(names) > 4)
        log.warning("%s has %d flagged sections, which its %s shows: %s.", source, len(names), PAGE, listed)
    return lines


def _write(
    folder: Path,
    series: Series,
    built: Assembly,
    notes: dict[int, str],
    said: dict[str, Correction],
    unit: str,
) -> None:
    volume, sections = built.volume, series.sections
    (folder / FILLED).unlink(missing_ok=True)
    for name, values in {
        VOLUME: volume.data,
        FILLED: filled_along(volume.data, 1) if np.isnan(volume.data).any() else None,
    }.items():
        if values is not None:
            image = make_image(values, volume.grid, description=unit)
            attach_metadata(image, sections=True)
            save_image(image, folder / name)
    along = {
        name: float((volume.grid.affine @ (0, place - sections[0].position, 0, 1))[1])
        for name, place in series.positions.items()
    }
    transforms = [
        {
            "file": one.picture.path.name,
            "matrix": matrix.tolist(),
            "y": along[one.picture.name],
            "section": one.picture.name,
            "page": one.picture.page,
        }
        for one, matrix in zip(sections, built.matrices, strict=True)
    ]
    write_json(folder / "transforms.json", transforms)
    found = {
        one.picture.name: {
            "note": notes.get(index, ""),
            "gain": built.gains[index],
            **dict(zip(COUNTS, built.counts[index], strict=True)),
        }
        for index, one in enumerate(sections)
    }
    rows = [
        {
            "file": name,
            "position": place,
            "exclude": "yes" * said[name].exclude,
            "flip": "yes" * said[name].flip,
            "film": said[name].film,
            "y_mm": round(along[name], 4),
        }
        | found.get(name, {"note": series.lost.get(name)})
        for name, place in sorted(series.positions.items(), key=lambda pair: pair[1])
    ]
    write_rows(folder / TABLE, rows)


def _unstacked(series: Series, placement: Placement) -> Volume:
    sections, usual = series.sections, placement.poses[len(series.sections) // 2]
    values = np.zeros(placement.grid.shape, np.float32)
    for section in sections:
        values[:, section.position - sections[0].position] = Pose(usual.a).pull(
            section.canvas * section.tissue
        )
    return Volume(values, placement.grid)


@cache
def _template(species: str) -> Brain:
    return prepare_template(bundled(species))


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
