"""An atlas's labels on a reconstruction and on its pictures, and each region's density."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from rodentspm.film import output_files as files
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.sections.alignment.distortion import PlaneShifts
from rodentspm.spaces.atlas import Atlas, labels_and_tree, right_shares
from rodentspm.spaces.label_images import distinct_ids
from rodentspm.support.files import atomic_write

_LATTICE_STEP = 8  # pixels of a picture between the points at which the warp is worked out; fewer are slower
_POINT_WIDTH = 1e-6  # mm: a voxel counts as a point, so that it lies wholly on one side of the midline


class VolumeLabels(NamedTuple):
    """The atlas's `ids` on a volume's grid, and a mask of the voxels that are `on_the_right`."""

    ids: np.ndarray
    on_the_right: np.ndarray


def label_volume(grid: Grid, to_atlas: PositionField, labels: Volume, atlas: Atlas) -> VolumeLabels:
    """Carry the atlas's `labels` onto a volume's grid, through the field from that volume to the atlas."""
    ids = np.empty(grid.shape, labels.data.dtype)
    on_the_right = np.empty(grid.shape, bool)
    for planes, slab in grid.slabs():
        positions = to_atlas.at(slab.positions(), extend=True)
        ids[planes] = sample_at(labels, positions, "nearest")
        on_the_right[planes] = right_shares(atlas, positions[0], ids[planes], _POINT_WIDTH) > 0.5
    return VolumeLabels(ids, on_the_right)


def label_pictures(folder: Path, to_atlas: PositionField, labels: Volume) -> None:
    """Write a TIFF of the atlas's ids for each section of a reconstruction, on the pixels of its picture."""
    distortions = None
    if (folder / files.DISTORTIONS).exists():
        stored = read_components(folder / files.DISTORTIONS)
        distortions = PlaneShifts(stored.data, stored.grid)
    for transform in json.loads((folder / files.TRANSFORMS).read_bytes()):
        positions = _positions_in_atlas(_picture_grid(transform), distortions, to_atlas)
        ids = sample_at(labels, positions, "nearest")[0]
        with atomic_write(folder / files.PICTURE_LABELS / f"{transform['section']}.tif") as temporary:
            tifffile.imwrite(temporary, ids, compression="zlib", compressionargs={"level": 1})


def _picture_grid(transform: dict[str, Any]) -> Grid:
    """Return a picture's grid (1, rows, columns) in the volume's world, from its entry in transforms.json."""
    top, bottom, left, right = transform["box"]
    (x_by_column, x_by_row, x), (z_by_column, z_by_row, z) = transform["matrix"]
    of_the_file = np.array(
        [
            [0, x_by_row, x_by_column, x],
            [1, 0, 0, transform["y"]],
            [0, z_by_row, z_by_column, z],
            [0, 0, 0, 1],
        ]
    )
    return Grid((1, bottom - top, right - left), of_the_file @ translation(np.array([0, top, left])))


def _positions_in_atlas(
    picture: Grid, distortions: PlaneShifts | None, to_atlas: PositionField
) -> np.ndarray:
    """Return where each pixel of a picture lies in the atlas, in mm, as (3, 1, rows, columns).

    The warp is smooth, so it is worked out on a lattice and interpolated.
    """
    rows, columns = (2 + length // _LATTICE_STEP for length in picture.shape[1:])
    lattice = Grid((1, rows, columns), picture.affine @ scaling(np.array([1, _LATTICE_STEP, _LATTICE_STEP])))
    in_volume = lattice.positions()
    if distortions:
        in_volume = distortions.undo(in_volume)
    in_atlas = to_atlas.at(in_volume, extend=True)
    return np.array([resample(Volume(axis, lattice), picture, fill=None).data for axis in in_atlas])


def region_densities(
    values: np.ndarray, labels: VolumeLabels, atlas: Atlas, voxel_volume: float, unit: str
) -> list[dict[str, Any]]:
    """Return the rows of densities.tsv: each side of each region with tissue, at every level of the atlas.

    `values` are NaN beyond the tissue, and `voxel_volume` is in cubic mm.
    """
    tree = labels_and_tree(atlas)[1]
    ids = distinct_ids(labels.ids)
    moments = _moments_by_label(values, labels, ids)
    by_region: dict = {}
    for index, label in enumerate(ids[1:].tolist(), 1):  # the first id is the background
        for region in tree.lineage(tree.named(label)):
            by_region[region] = by_region.get(region, 0) + moments[:, index]

    rows = []
    for region in tree.by_id.values():
        if region not in by_region:
            continue
        left, right = by_region[region].T
        for side, (count, total, squares) in {"left": left, "right": right, "both": left + right}.items():
            if not count:
                continue
            mean = total / count
            rows.append(
                {
                    "region": region.name,
                    "acronym": region.acronym,
                    "region_path": tree.path(region),
                    "hemisphere": side,
                    "mean": mean,
                    "sd": np.sqrt(max(squares / count - mean**2, 0)),
                    "unit": unit,
                    "voxels": int(count),
                    "measured_mm3": count * voxel_volume,
                }
            )
    return rows


def _moments_by_label(values: np.ndarray, labels: VolumeLabels, ids: np.ndarray) -> np.ndarray:
    """Return the count, the sum and the sum of squares of the finite values, as (3, ids, 2: left, right)."""
    bin_count = 2 * len(ids)
    moments = np.zeros((3, bin_count))
    # Plane by plane, which bounds the memory.
    for plane, plane_ids, on_the_right in zip(values, labels.ids, labels.on_the_right, strict=True):
        measured = np.isfinite(plane)
        bins = 2 * np.searchsorted(ids, plane_ids[measured]) + on_the_right[measured]
        moments += [
            np.bincount(bins, plane[measured].astype(float) ** power, bin_count) for power in range(3)
        ]
    return moments.reshape(3, len(ids), 2)
