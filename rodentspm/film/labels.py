"""An atlas's labels on a reconstruction and on its pictures, and each region's density."""

import json
from pathlib import Path

import numpy as np
import tifffile

from rodentspm.film import output_files as files
from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.vectors import read_components
from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.sections.alignment.distortion import PlaneShifts
from rodentspm.spaces.atlas import Atlas, parts_of, right_shares
from rodentspm.spaces.label_images import ids_in
from rodentspm.support.files import atomic_write

_LATTICE = 8  # pixels of a picture between the points at which the warp is worked out


def labels_on(grid: Grid, back: PositionField, labels: Volume, atlas: Atlas) -> tuple[np.ndarray, np.ndarray]:
    """The labels on the volume's grid, and where its right side is."""
    own, right = np.empty(grid.shape, labels.data.dtype), np.empty(grid.shape, bool)
    for planes, slab in grid.slabs():
        positions = back.at(slab.positions(), extend=True)
        own[planes] = sample_at(labels, positions, "nearest")
        right[planes] = right_shares(atlas, positions[0], own[planes], 1e-6) > 0.5
    return own, right


def label_pictures(folder: Path, back: PositionField, labels: Volume) -> None:
    """A TIFF of ids for each section, with the pixels of its picture."""
    bends = read_components(folder / files.DISTORTIONS) if (folder / files.DISTORTIONS).exists() else None
    for entry in json.loads((folder / files.TRANSFORMS).read_bytes()):
        top, bottom, left, right = entry["box"]
        (a, b, c), (d, e, f) = entry["matrix"]
        shape = (1, bottom - top, right - left)
        whole = Grid(
            shape,
            np.array([[0, b, a, c], [1, 0, 0, entry["y"]], [0, e, d, f], [0, 0, 0, 1]])
            @ translation(np.array([0, top, left])),
        )
        lattice = Grid(
            (1, *(2 + length // _LATTICE for length in shape[1:])),
            whole.affine @ scaling(np.array([1, _LATTICE, _LATTICE])),
        )
        places = (
            PlaneShifts(bends.data, bends.grid).undone(lattice.positions()) if bends else lattice.positions()
        )
        positions = np.array(
            [resample(Volume(part, lattice), whole, fill=None).data for part in back.at(places, extend=True)]
        )
        with atomic_write(folder / files.ON_PICTURES / f"{entry['section']}.tif") as temporary:
            tifffile.imwrite(
                temporary,
                sample_at(labels, positions, "nearest")[0],
                compression="zlib",
                compressionargs={"level": 1},
            )


def densities(
    values: np.ndarray, labels: np.ndarray, right: np.ndarray, atlas: Atlas, voxel_volume: float, unit: str
) -> list[dict]:
    """A row for each side of each region that has tissue, at every level of the hierarchy."""
    ids, tree = ids_in(labels), parts_of(atlas)[1]
    sums = np.zeros((3, 2 * len(ids)))
    for own, plane, sides in zip(values, labels, right, strict=True):
        known = np.isfinite(own)
        cells = 2 * np.searchsorted(ids, plane[known]) + sides[known]
        sums += [np.bincount(cells, own[known].astype(float) ** power, 2 * len(ids)) for power in range(3)]
    totals: dict = {}
    for index, label in enumerate(ids[1:].tolist(), 1):
        for region in tree.lineage(tree.named(label)):
            totals[region] = totals.get(region, 0) + sums[:, 2 * index : 2 * index + 2]
    return [
        {
            "region": region.name,
            "acronym": region.acronym,
            "region_path": tree.path(region),
            "hemisphere": side,
            "mean": total / count,
            "sd": np.sqrt(max(squares / count - (total / count) ** 2, 0)),
            "unit": unit,
            "voxels": int(count),
            "measured_mm3": count * voxel_volume,
        }
        for region in tree.by_id.values()
        if region in totals
        for side, (count, total, squares) in zip(
            ("left", "right", "both"), [*totals[region].T, totals[region].sum(axis=1)], strict=True
        )
        if count
    ]
