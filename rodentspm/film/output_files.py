"""The files of a reconstruction from sections: their names, and how they are written."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from rodentspm.images.gaps import interpolate_missing
from rodentspm.images.grid import Grid
from rodentspm.images.metadata import attach_metadata
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.sections.assembly import Assembly
from rodentspm.sections.blockface.volume import Blockface
from rodentspm.sections.pictures.ordering import Correction
from rodentspm.sections.quantities.fibres import direction_colours
from rodentspm.sections.series import Series
from rodentspm.support.files import write_json
from rodentspm.support.text_table import write_rows

# The volume.
RECORD = "sections.json"
VOLUME = "volume.nii"
FILLED = "filled.nii"
TABLE = "sections.tsv"
TRANSFORMS = "transforms.json"
DISTORTIONS = "distortions.nii"

# With photographs of the block.
BLOCKFACE = "blockface.nii"
BLOCK_MASK = "blockface_mask.nii"

# With fibre directions.
RETARDATION = "retardation.nii"
FIBRES = "fibres.nii"
COLOURS = "directions.nii"

# With an atlas.
LABELS = "labels.nii.gz"
PICTURE_LABELS = "labels"  # a folder
DENSITIES = "densities.tsv"
DEFORMATION = "y_volume.nii"
NORMALISED_PREFIX = "w"
_NORMALISED = (VOLUME, BLOCKFACE, RETARDATION, FIBRES, COLOURS)  # these are written in the atlas's space too

_Y_DECIMALS = 4  # of a mm in the table: a tenth of a micrometre, far below any section's thickness


def remove_atlas_files(folder: Path) -> None:
    """Remove what an earlier registration to an atlas left, so that none of it can pass for a new one's."""
    # A folder of that name is the user's own unless a deformation lies beside it.
    if (folder / DEFORMATION).exists():
        shutil.rmtree(folder / PICTURE_LABELS, ignore_errors=True)
    normalised = [NORMALISED_PREFIX + name for name in _NORMALISED]
    drawings = [path.name for path in folder.glob("structure_*.png")]
    for name in [LABELS, DENSITIES, DEFORMATION, *normalised, *drawings]:
        (folder / name).unlink(missing_ok=True)


def remove_reconstruction(folder: Path) -> None:
    """Remove what an earlier reconstruction left, its record first, so that none of it can pass for new."""
    for name in [RECORD, FILLED, BLOCK_MASK, DISTORTIONS, *_NORMALISED]:
        (folder / name).unlink(missing_ok=True)
    remove_atlas_files(folder)


def write_series(
    folder: Path,
    series: Series,
    assembly: Assembly,
    notes: Mapping[int, str],
    corrections: Mapping[str, Correction],
    unit: str,
) -> None:
    """Write the volume, the transforms and the table of sections. `notes` flag sections by their index."""
    volume = assembly.volume
    _write_stack(volume.data, volume.grid, folder / VOLUME, unit)
    if np.isnan(volume.data).any():
        _write_stack(interpolate_missing(volume.data, 1), volume.grid, folder / FILLED, unit)
    if assembly.distortions:
        _write_vectors(assembly.distortions.shifts, assembly.distortions.grid, folder / DISTORTIONS)

    first_position = series.sections[0].position
    y_by_name = {
        name: float((volume.grid.affine @ (0, position - first_position, 0, 1))[1])
        for name, position in series.positions.items()
    }
    write_json(folder / TRANSFORMS, _transforms(series, assembly, y_by_name))
    write_rows(folder / TABLE, _table_rows(series, assembly, notes, corrections, y_by_name))


def _transforms(series: Series, assembly: Assembly, y_by_name: Mapping[str, float]) -> list[dict[str, Any]]:
    """Return the entries of transforms.json: for each section, its picture and where that lies."""
    entries = []
    for section, matrix in zip(series.sections, assembly.matrices, strict=True):
        picture = section.picture
        rows, columns = section.reduced.shape
        entries.append(
            {
                "file": picture.path.name,
                "matrix": matrix.tolist(),
                "y": y_by_name[picture.name],
                "section": picture.name,
                "page": picture.page,
                "box": picture.box or (0, rows, 0, columns),
            }
        )
    return entries


def _table_rows(
    series: Series,
    assembly: Assembly,
    notes: Mapping[int, str],
    corrections: Mapping[str, Correction],
    y_by_name: Mapping[str, float],
) -> list[dict[str, Any]]:
    """Return the rows of sections.tsv: one for each picture, used or not, in the order of the series."""
    indices = {section.picture.name: index for index, section in enumerate(series.sections)}
    rows = []
    for name in sorted(series.positions, key=lambda name: series.positions[name]):
        correction = corrections[name]
        row: dict[str, Any] = {
            "file": name,
            "position": series.positions[name],
            "exclude": "yes" if correction.exclude else "",
            "flip": "yes" if correction.flip else "",
            "film": correction.film,
            "y_mm": round(y_by_name[name], _Y_DECIMALS),
        }
        if name in indices:
            index = indices[name]
            row["note"] = notes.get(index, "")
            row["gain"] = assembly.gains[index]
            row |= assembly.counts[index]._asdict()
        else:
            row["note"] = series.lost.get(name)
        rows.append(row)
    return rows


def write_blockface(blockface: Blockface, folder: Path) -> None:
    """Write the volume of the photographs, and the brain's mask in it."""
    grid = blockface.mask.grid
    _write_stack(blockface.photographs.data, grid, folder / BLOCKFACE, "Blockface photographs")
    _write_stack(blockface.mask.data, grid, folder / BLOCK_MASK, "Brain")


def write_fibres(
    retardation: Volume, vectors: np.ndarray, folder: Path, prefix: str = "", space: str | None = None
) -> Volume:
    """Write the retardation, the vectors (3, X, Y, Z) and their colour map. Return that map (X, Y, Z, 3)."""
    grid = retardation.grid
    colours = direction_colours(vectors, retardation.data)
    save_image(make_image(retardation.data, grid, space, "Retardation"), folder / (prefix + RETARDATION))
    _write_vectors(vectors, grid, folder / (prefix + FIBRES), space)
    as_rgb = colours.view(nib.nifti1.data_type_codes.dtype["RGB"])[..., 0]
    save_image(make_image(as_rgb, grid, space), folder / (prefix + COLOURS))
    return Volume(colours, grid)


def _write_stack(values: np.ndarray, grid: Grid, path: Path, description: str) -> None:
    """Write an image whose header says that it was made from sections, and so is upright and near bregma."""
    image = make_image(values, grid, description=description)
    attach_metadata(image, sections=True)
    save_image(image, path)


def _write_vectors(vectors: np.ndarray, grid: Grid, path: Path, space: str | None = None) -> None:
    """Write the components (N, X, Y, Z) of vectors as a 4D image."""
    save_image(make_image(np.moveaxis(vectors, 0, -1), grid, space, "Vectors along the world's axes"), path)
