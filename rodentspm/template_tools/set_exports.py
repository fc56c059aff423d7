"""Writing the files of a template set that are for other programs, or to be looked at."""

from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.field import PositionField
from rodentspm.reporting.checks import PAGE_WIDTH, as_bytes, plane_strip
from rodentspm.spaces.atlas import atlas_of_space, labels_at, major_divisions
from rodentspm.spaces.outer_classes import OUTER_CLASSES
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.support.files import write_bytes

ON_ATLAS_PICTURE = "on_atlas.jpg"  # the template under the outlines of the atlas
_SET_IMAGES = ("template", "mask", "labels", "y_atlas", *TISSUES, *OUTER_CLASSES)


def set_image_paths(folder: Path, contrast_names: list[str]) -> list[Path]:
    """List the images that a set in `folder` holds besides its animals', so that no input is replaced."""
    return [
        *(folder / f"{name}.nii.gz" for name in _SET_IMAGES),
        *(_contrast_path(folder, name) for name in contrast_names),
        _spm_path(folder, "tpm"),
        _spm_path(folder, "template"),
    ]


def _contrast_path(folder: Path, contrast_name: str) -> Path:
    """Return the path of the template of a further contrast."""
    return folder / f"template_{contrast_name}.nii.gz"


def _spm_path(folder: Path, name: str) -> Path:
    """Return the path of one of the images for SPM."""
    return folder / "spm" / f"{name}.nii"


def export_set(folder: Path, space: TemplateSet, contrasts: dict[str, Volume], spm_scale: float) -> None:
    """Write a set's further contrasts, the atlas's labels, the images for SPM and a picture.

    `space` is the atlas's space, with the new set on its route. The contrasts and the labels are written in
    the new set's space. The images for SPM are written in the atlas's space, with `spm_scale` header units to
    a millimetre.
    """
    assert space.route
    study_set = space.route.lab_set
    study_grid = study_set.image.grid
    atlas_to_set = PositionField(space.route.positions, space.image.grid)
    # Wide enough for the classes beyond the brain.
    atlas_grid = Grid.covering(space.tissues["soft"].grid.corners(), study_grid.spacing)

    for name, volume in contrasts.items():
        image = make_image(volume.data, volume.grid, study_set.frame.key, name)
        save_image(image, _contrast_path(folder, name))

    in_atlas = _sample_set(study_set, contrasts, atlas_to_set.on(atlas_grid, extend=True).positions)
    for name, values in in_atlas.items():
        image = make_image(values, atlas_grid.scaled(spm_scale), space.frame.key, name)
        attach_metadata(image, scale=spm_scale)
        save_image(image, _spm_path(folder, name))

    atlas = atlas_of_space(space.frame.key)
    if atlas:
        labels = labels_at(atlas, atlas_to_set.inverse(study_grid).positions)
        save_image(make_image(labels, study_grid, study_set.frame.key, atlas.name), folder / "labels.nii.gz")
        outlines = major_divisions(atlas, atlas_grid)
    else:
        outlines = space.mask_on(atlas_grid)
    picture = plane_strip(
        Volume(in_atlas["template"], atlas_grid), Volume(outlines, atlas_grid), width=PAGE_WIDTH
    )
    write_bytes(folder / ON_ATLAS_PICTURE, as_bytes(picture))


def _sample_set(
    study_set: TemplateSet, contrasts: dict[str, Volume], positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Sample a set's contrasts, template and 4D tissue maps at `positions`, by the names of their files."""
    images = {f"template_{name}": sample_at(volume, positions) for name, volume in contrasts.items()}
    images["template"] = sample_at(study_set.image, positions)
    if study_set.tissues:
        images["tpm"] = np.stack(
            [sample_at(tissue, positions, fill=None) for tissue in study_set.tissues.values()], axis=-1
        )
    return images
