"""One animal's sections, from their pictures to a volume in a folder."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from rodentspm.film.into_atlas import check_atlas, into_atlas
from rodentspm.film.options import SectionOptions
from rodentspm.film.output_files import (
    FILLED,
    RECORD,
    TABLE,
    VOLUME,
    clear,
    write_blockface,
    write_fibres,
    write_series,
)
from rodentspm.film.placing import place_series
from rodentspm.film.record import (
    FORMAT_VERSION,
    inputs_of,
    read_record,
    settings_for,
)
from rodentspm.images.gaps import filled_along
from rodentspm.images.reading import load_image
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import Brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.reporting.animals import PAGE
from rodentspm.reporting.section_page import write_section_page
from rodentspm.sections.alignment.drift import Placement
from rodentspm.sections.alignment.stacking import turned_sections
from rodentspm.sections.assembly import Assembly, assemble
from rodentspm.sections.pictures.files import list_pictures
from rodentspm.sections.pictures.film import cut_film
from rodentspm.sections.pictures.ordering import Correction, read_corrections
from rodentspm.sections.quantities.calibration import calibration_for, read_standards
from rodentspm.sections.quantities.fibres import FibreStack
from rodentspm.sections.quantities.ligand import as_density
from rodentspm.sections.quantities.polarised import Optics, fibre_pictures
from rodentspm.sections.section import Pose
from rodentspm.sections.series import Series
from rodentspm.spatial.inputs.heads import bundled_template
from rodentspm.support.errors import InputError, counted, quoted
from rodentspm.support.files import (
    PathLike,
    make_folder,
    paths_among,
    protect_inputs,
    write_json,
)
from rodentspm.support.notices import collected_warnings, log

_FINEST_VOXEL = 1 / 200  # of the brain's size
_CLEAR_MARGIN, _MANY_BEYOND = 1.03, 0.05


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
    kind : "stain", "receptor", "polarised" or "fibres"
        A receptor's pictures may have empty regions. A polarised section is a TIFF with a page for each
        angle, and one of fibres a TIFF with the pages x, y and z.
    blockface : path, blockface_pixel_size : float
        Photographs of the block, onto which the sections go (Schubert et al. 2016). By default a folder
        `blockface` among the pictures. `spacing` is then from one photograph to the next.
    landmarks : path
        A table of points in some sections and in their photographs.
    mri : path, scale : float
        A scan that guides the sections where there are no photographs (Lee et al. 2005), and its header
        scale.
    specific_activity, kd, concentration, protein : float
        The ligand's Ci/mmol, its dissociation constant and concentration, and the mg of protein in a mg of
        tissue. Values become fmol/mg protein.
    flat_field : path, ica : bool, flat_retardation : float
        For polarised light: the series with no tissue; whether to denoise; the retardation of flat fibres.
    atlas : str
        Register this atlas, and write labels, densities and volumes in its space.
    stiffness : float
        Of that warp. 1 is the default.
    leave_out, structures : list of str
        Regions that are neither fitted nor labelled; regions whose data is drawn in 3D.
    """
    source, folder, species = Path(source), Path(out), find_species(species).name
    settings = settings_for(source, {"pixel_size": pixel_size, "spacing": spacing, **options})
    if settings.atlas:
        check_atlas(settings, species)
    (content, fingerprint), record = inputs_of(source, species, settings), read_record(folder)
    if (record.get("pictures"), record.get("fingerprint")) == (content, fingerprint) and (
        folder / VOLUME
    ).exists():
        log.info("The sections of %s are stacked already.", source)
        for warning in record["warnings"]:
            log.warning("%s", warning)
    else:
        origin = hashlib.sha256(bytes(source.resolve())).hexdigest()[:16]
        if record and not overwrite and record["pictures"] != content and record["origin"] != origin:
            raise InputError(
                f"{folder} holds the reconstruction of other pictures. Choose another --out, or give "
                "--overwrite."
            )
        protect_inputs(
            paths_among([settings.table, settings.standards]),
            [folder / TABLE],
            "Edit a copy of it, and give that.",
        )
        with collected_warnings() as warnings:
            unit = _reconstruct(source, settings, species, folder, warnings)
        record = {
            "pictures": content,
            "origin": origin,
            "fingerprint": fingerprint,
            "unit": unit,
            "warnings": warnings,
        }
        write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **record})
    further = into_atlas(folder, settings, record["unit"]) if settings.atlas else []
    return Reconstruction(folder, record["unit"], record["warnings"] + further)


def _reconstruct(
    source: Path, settings: SectionOptions, species: str, folder: Path, warnings: list[str]
) -> str:
    fixed, pictures = _template(species), list_pictures(source)
    if settings.of_fibres:
        optics = Optics(
            Path(settings.flat_field) if settings.flat_field else None,
            settings.ica,
            given=settings.kind == "fibres",
        )
        pictures = fibre_pictures(pictures, optics, settings.flat_retardation)
    films = (
        [cut_film(picture, settings.film, settings.pixel_size / fixed.size) for picture in pictures]
        if settings.film
        else []
    )
    calibrations = (
        read_standards(Path(settings.standards), settings.curve, films) if settings.standards else []
    )
    if settings.specific_activity and settings.kd and settings.concentration:
        if not calibrations:
            raise InputError(
                "The ligand's constants turn activities into densities. Give the --standards too."
            )
        calibrations = [
            as_density(one, settings.specific_activity, settings.kd, settings.concentration, settings.protein)
            for one in calibrations
        ]
    pictures = [section for film in films for section in film.sections] or pictures
    said = (
        read_corrections(Path(settings.table), [picture.name for picture in pictures])
        if settings.table
        else {}
    )
    said = {picture.name: said.get(picture.name, Correction()) for picture in pictures}
    own = {
        name: calibration_for(name, one.film, calibrations)
        for name, one in said.items()
        if calibrations and not one.exclude
    }

    placed = place_series(source, pictures, said, settings, fixed, species)
    series = placed.series
    placement = placed.placement
    block = placed.block
    fibres = FibreStack() if settings.of_fibres else None
    if calibrations:
        _require_one_depth(series)
    built = assemble(
        series.sections,
        placement,
        placed.damage,
        [own.get(section.picture.name) for section in series.sections],
        settings.voxel_size or max(round(_FINEST_VOXEL * fixed.size, 2), settings.pixel_size),
        placed.distortions,
        even=settings.even_exposure,
        view=block.mask.grid if block else None,
        fibres=fibres,
    )
    notes = (
        dict.fromkeys(turned_sections(placement.poses), "it was mounted upside down, and is turned")
        | placed.notes
        | placed.damage
    )
    unit = calibrations[0].unit if calibrations else "optical density"
    lines = _say(source, series, placement, built, notes, settings, unit)

    clear(make_folder(folder))
    write_series(folder, series, built, notes, said, unit)
    views = {
        "Before: only centred": _unstacked(series, placement),
        "After": Volume(filled_along(built.volume.data, 1), built.volume.grid),
    }
    if block:
        write_blockface(block, folder)
        lines.append(
            f"{len(block.matrices)} photographs were aligned "
            + (f"on {block.markers} markers." if block.markers else "with no markers.")
        )
    colours = (
        Volume(
            write_fibres(Volume(fibres.retardation, built.volume.grid), fibres.vectors, folder),
            built.volume.grid,
        )
        if fibres
        else None
    )
    write_section_page(
        folder / PAGE,
        source.resolve().name,
        lines,
        warnings,
        views,
        series.sections,
        notes,
        films,
        calibrations,
        block,
        colours,
    )
    return unit


def _require_one_depth(series: Series) -> None:
    depths = {section.reduced.white: section.picture.name for section in series.sections}
    if {255, 65535} <= depths.keys():
        raise InputError(
            f"{depths[255]} has 8 bits and {depths[65535]} has 16, so one curve cannot calibrate both. Save "
            "all as the standards are."
        )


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
    if unit == "optical density" and not settings.of_fibres:
        log.warning("There are no standards, so the values are optical densities, not activities.")
    if max(saturated, below + above) > _MANY_BEYOND * pixels:
        log.warning(
            "%s: many values are unreliable. %s Are the standards from this film, at this bit depth?",
            source,
            counts,
        )
    elif (
        lost := np.maximum(built.counts[:, 1], built.counts[:, 2:].sum(axis=1)) > 0.5 * built.counts[:, 0]
    ).any():
        log.warning(
            "In these sections most values are saturated or beyond the standards: %s.",
            quoted(series.sections[n].picture.name for n in np.flatnonzero(lost)),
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
        log.warning(
            "%s has %s, which its %s shows: %s.", source, counted(len(names), "flagged section"), PAGE, listed
        )
    return lines


def _unstacked(series: Series, placement: Placement) -> Volume:
    sections, usual = series.sections, placement.poses[len(series.sections) // 2]
    values = np.zeros(placement.grid.shape, np.float32)
    for section in sections:
        values[:, section.position - sections[0].position] = Pose(usual.a).resample(
            section.canvas * section.tissue
        )
    return Volume(values, placement.grid)


@cache
def _template(species: str) -> Brain:
    return prepare_template(bundled_template(species))
