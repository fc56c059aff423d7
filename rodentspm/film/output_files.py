"""The files of a reconstruction from sections."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.gaps import filled_along
from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.sections.assembly import COUNTS, Assembly
from rodentspm.sections.blockface.volume import Blockface
from rodentspm.sections.pictures.ordering import Correction
from rodentspm.sections.quantities.fibres import direction_colours
from rodentspm.sections.series import Series
from rodentspm.support.files import write_json
from rodentspm.support.text_table import write_rows

RECORD = "sections.json"
VOLUME = "volume.nii"
FILLED = "filled.nii"
TABLE = "sections.tsv"
TRANSFORMS = "transforms.json"
BLOCKFACE, BLOCK_MASK, DISTORTIONS = "blockface.nii", "blockface_mask.nii", "distortions.nii"
RETARDATION, FIBRES, COLOURS = "retardation.nii", "fibres.nii", "directions.nii"
LABELS, ON_PICTURES, DENSITIES, TO_ATLAS = "labels.nii.gz", "labels", "densities.tsv", "y_volume.nii"
CARRIED = (VOLUME, BLOCKFACE, RETARDATION, FIBRES, COLOURS)


def clear(folder: Path, *, atlas_only: bool = False) -> None:
    """Remove what an earlier run left, so that none of it can pass for this one's."""
    names = [
        LABELS,
        DENSITIES,
        TO_ATLAS,
        *(f"w{name}" for name in CARRIED),
        *(path.name for path in folder.glob("structure_*.png")),
    ]
    if (folder / TO_ATLAS).exists():
        shutil.rmtree(folder / ON_PICTURES, ignore_errors=True)
    for name in names if atlas_only else [RECORD, FILLED, BLOCK_MASK, DISTORTIONS, *CARRIED, *names]:
        (folder / name).unlink(missing_ok=True)


def write_stack(values: np.ndarray, grid: Grid, path: Path, description: str) -> None:
    """An image that says that it is upright and near bregma."""
    image = make_image(values, grid, description=description)
    attach_metadata(image, sections=True)
    save_image(image, path)


def write_vectors(vectors: np.ndarray, grid: Grid, path: Path, space: str | None = None) -> None:
    """Components (N, X, Y, Z) as a 4D image."""
    save_image(make_image(np.moveaxis(vectors, 0, -1), grid, space, "Vectors along the world's axes"), path)


def write_fibres(
    retardation: Volume, vectors: np.ndarray, folder: Path, prefix: str = "", space: str | None = None
) -> np.ndarray:
    """Write the retardation, the vectors and their colour map, and return that."""
    grid, colours = retardation.grid, direction_colours(vectors, retardation.data)
    save_image(make_image(retardation.data, grid, space, "Retardation"), folder / (prefix + RETARDATION))
    write_vectors(vectors, grid, folder / (prefix + FIBRES), space)
    save_image(
        make_image(colours.view(nib.nifti1.data_type_codes.dtype["RGB"])[..., 0], grid, space),
        folder / (prefix + COLOURS),
    )
    return colours


def write_blockface(block: Blockface, folder: Path) -> None:
    """The photographs' volume, and the brain's mask in it."""
    write_stack(block.photographs.data, block.mask.grid, folder / BLOCKFACE, "Blockface photographs")
    write_stack(block.mask.data, block.mask.grid, folder / BLOCK_MASK, "Brain")


def write_series(
    folder: Path,
    series: Series,
    built: Assembly,
    notes: dict[int, str],
    said: dict[str, Correction],
    unit: str,
) -> None:
    """The volume, the transforms and the table of sections."""
    volume, sections = built.volume, series.sections
    write_stack(volume.data, volume.grid, folder / VOLUME, unit)
    if np.isnan(volume.data).any():
        write_stack(filled_along(volume.data, 1), volume.grid, folder / FILLED, unit)
    if built.distortions:
        write_vectors(built.distortions.shifts, built.distortions.grid, folder / DISTORTIONS)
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
            "box": one.picture.box or (0, one.reduced.shape[0], 0, one.reduced.shape[1]),
        }
        for one, matrix in zip(sections, built.matrices, strict=True)
    ]
    write_json(folder / TRANSFORMS, transforms)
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
