"""What a template set holds for other programs, and to be looked at."""

from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.field import PositionField
from rodentspm.reporting.checks import as_bytes, plane_strip
from rodentspm.spaces.atlas import atlas_of_space, labels_at, major_divisions
from rodentspm.spaces.outer_classes import OUTER_CLASSES
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.support.files import write_bytes

ON_ATLAS = "on_atlas.jpg"
_IMAGES = ("template", "mask", "labels", "y_atlas", *TISSUES, *OUTER_CLASSES)
EXPORTED = (*(f"{name}.nii.gz" for name in _IMAGES), "spm/tpm.nii", "spm/template.nii")


def export_set(folder: Path, tied: TemplateSet, contrasts: dict[str, Volume], spm_scale: float) -> None:
    """Write the further contrasts and the atlas's labels in the set's own space, and all in the
    atlas's for SPM.
    """
    assert tied.route
    own, field = tied.route.own, PositionField(tied.route.positions, tied.image.grid)
    # Wide enough for the classes beyond the brain.
    grid = Grid.covering(tied.tissues["soft"].grid.corners(), own.image.grid.spacing)
    positions = field.on(grid, extend=True).positions
    for name, volume in contrasts.items():
        save_image(
            make_image(volume.data, volume.grid, own.frame.key, name), folder / f"template_{name}.nii.gz"
        )
    moved = {f"template_{name}": sample_at(volume, positions) for name, volume in contrasts.items()}
    moved["template"] = sample_at(own.image, positions)
    if own.tissues:
        moved["tpm"] = np.stack(
            [sample_at(tissue, positions, fill=None) for tissue in own.tissues.values()], axis=-1
        )
    for name, values in moved.items():
        image = make_image(values, grid.scaled(spm_scale), tied.frame.key, name)
        attach_metadata(image, scale=spm_scale)
        save_image(image, folder / f"spm/{name}.nii")

    atlas, outlines = atlas_of_space(tied.frame.key), tied.mask_on(grid)
    if atlas:
        labels = labels_at(atlas, field.inverse(own.image.grid).positions)
        save_image(make_image(labels, own.image.grid, own.frame.key, atlas.name), folder / "labels.nii.gz")
        outlines = major_divisions(atlas, grid)
    write_bytes(
        folder / ON_ATLAS,
        as_bytes(plane_strip(Volume(moved["template"], grid), Volume(outlines, grid), width=1240)),
    )
