"""A reconstruction into an atlas: labels back onto it and its pictures, and its volumes out (Schubert et
al. 2016, 2.3).
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from rodentspm.film import output_files as files
from rodentspm.film.labels import densities, label_pictures, labels_on
from rodentspm.film.options import SectionOptions
from rodentspm.images.gaps import filled_along
from rodentspm.images.grid import translation
from rodentspm.images.naming import as_name
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import coarsened, resample, sample_at
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.contrast import imitate_contrast
from rodentspm.registration.deformation import field_of
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.affine import AffineLevel, refine_affine
from rodentspm.registration.quality import report_quality
from rodentspm.registration.warp import Warp
from rodentspm.reporting.backdrop import Backdrop
from rodentspm.reporting.section_page import add_atlas_part
from rodentspm.sections.quantities.fibres import resample_vectors
from rodentspm.spaces.atlas import Atlas, chosen_regions, divisions_of, load_atlas, parts_of
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.template_set import load_template_set
from rodentspm.support.errors import InputError
from rodentspm.support.files import write_bytes
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.text_table import write_rows


def check_atlas(settings: SectionOptions, species: str) -> None:
    """Refuse an atlas or a region that will not do, before the long work."""
    atlas = load_atlas(str(settings.atlas))
    if atlas.species != species:
        raise InputError(f"The atlas {atlas.name} is of a {atlas.species}, not of a {species}.")
    chosen_regions(atlas, [*settings.leave_out, *settings.structures])


def into_atlas(folder: Path, settings: SectionOptions, unit: str) -> list[str]:
    """Register the reconstruction in `folder`. Returns the warnings."""
    atlas, volume = load_atlas(str(settings.atlas)), open_image(folder / files.VOLUME).volume()
    template = load_template_set(atlas.space)
    brain_registration = BrainRegistration(template, template.output_grid([volume.grid.spacing]))
    files.clear(folder, atlas_only=True)
    with collected_warnings() as warnings:
        log.info("Registering the atlas.")
        labels, (anatomy, tissue) = parts_of(atlas)[0], _anatomy(folder, volume)
        moving, fixed = prepare_brain(anatomy, "The reconstruction", stack=True), brain_registration.fixed
        if settings.leave_out:
            left_out = _among(labels, atlas, settings.leave_out)
            labels = Volume(labels.data * ~left_out.data, labels.grid)
            # Its surroundings go too, since the structure may lie elsewhere in the reconstruction.
            fixed = replace(fixed, lesion=_nearer_to(resample(left_out, fixed.grid, "nearest").data, fixed))
        rigid = AffineLevel(moving, fixed, fixed.size / 14).improve(
            translation(-template.bregma), "rigid", 25
        )
        warp = estimate_warp(moving, fixed, pose=rigid, regularisation=settings.stiffness or 1)
        deformation, quality = brain_registration.accept(moving, warp, Frame(None, folder.resolve().name))
        report_quality(quality, "the reconstruction")

        field = field_of(deformation)
        coarse = volume.grid.box(np.full(3, -8), np.add(volume.grid.shape, 7)).with_voxel_size(
            fixed.size / 50
        )
        back = field.inverse(coarse, extend=True)
        deformation.save(folder / files.TO_ATLAS)
        _carry_out(folder, field, template.frame.key)
        own, right = labels_on(volume.grid, back, labels, atlas)
        save_image(make_image(own, volume.grid, description=atlas.name), folder / files.LABELS)
        label_pictures(folder, back, labels)
        measured = open_image(folder / files.RETARDATION).volume() if settings.of_fibres else volume
        unit = "retardation" if settings.of_fibres else unit
        values = np.where(tissue, measured.data, np.float32(np.nan))
        write_rows(
            folder / files.DENSITIES, densities(values, own, right, atlas, volume.grid.voxel_volume, unit)
        )

        views = {}
        for name in settings.structures:
            from rodentspm.reporting.rendering import structure_figure
            from rodentspm.reporting.saving import encode

            data = Volume(field.resample_averaged(Volume(values, volume.grid)), field.grid)
            structure = _among(labels, atlas, [name])
            if not np.isfinite(data.data[resample(structure, data.grid, "nearest").data]).any():
                log.warning("No section reaches %s, so it is not drawn.", name)
                continue
            figure = structure_figure(
                data,
                Volume(structure.data.astype(np.float32), structure.grid),
                Backdrop(template.image, template.mask),
                name,
                unit,
            )
            views[name] = write_bytes(
                folder / f"structure_{as_name(name)}.png", encode(figure, "png")
            ).read_bytes()
    stages = {"rigid": rigid, "affine": refine_affine(moving, fixed, rigid)}
    warps = {name: Warp.from_affine(matrix, warp.grid) for name, matrix in stages.items()} | {
        "non-rigid": warp
    }
    boards = {
        f"After the {name} step": Volume(sample_at(moving.volume, one.positions(fixed.grid)), fixed.grid)
        for name, one in warps.items()
    }
    shown = Volume(filled_along(measured.data, 1), volume.grid)
    add_atlas_part(
        folder,
        f"{atlas.name}: {quality}.",
        warnings,
        imitate_contrast(moving, fixed, warp).volume,
        boards,
        shown,
        Volume(divisions_of(atlas, own), volume.grid),
        views,
    )
    return warnings


def _anatomy(folder: Path, volume: Volume) -> tuple[Volume, np.ndarray]:
    """What is registered, the blockface brain if there is one; and the tissue on the volume's grid."""
    if not (folder / files.BLOCKFACE).exists():
        return coarsened(Volume(filled_along(volume.data, 1), volume.grid), 4e6), volume.data != 0
    photos = open_image(folder / files.BLOCKFACE).volume()
    mask = open_image(folder / files.BLOCK_MASK).volume(dtype=bool)
    values = filled_along(photos.data, 1)
    sample = values[mask.data][::16]
    values = mask.data * (1 + 0.22 * (values - np.median(sample)) / (sample.std() or 1)).clip(0.3, 2)
    return coarsened(Volume(values, photos.grid), 4e6), resample(mask, volume.grid, "nearest").data


def _among(labels: Volume, atlas: Atlas, names: Sequence[str]) -> Volume:
    ids = ids_in(labels.data)
    chosen = [label for own in chosen_regions(atlas, list(names)).values() for label in own]
    return Volume(np.isin(ids, chosen)[numbered(labels.data, ids)], labels.grid)


def _nearer_to(structure: np.ndarray, fixed: Brain) -> np.ndarray:
    return ndimage.distance_transform_edt(~structure) < ndimage.distance_transform_edt(
        ~(fixed.mask & ~structure)
    )


def _carry_out(folder: Path, field: PositionField, space: str | None) -> None:
    for name in (files.VOLUME, files.BLOCKFACE):
        if (folder / name).exists():
            own = open_image(folder / name).volume()
            save_image(
                make_image(field.resample_averaged(own), field.grid, space, "Normalised"), folder / f"w{name}"
            )
    if (folder / files.FIBRES).exists():
        retardation = Volume(
            field.resample_averaged(open_image(folder / files.RETARDATION).volume()), field.grid
        )
        files.write_fibres(
            retardation, resample_vectors(read_components(folder / files.FIBRES), field), folder, "w", space
        )
