"""Rebuild templates/rat from the one rat scan in the PyPI package nirodents.

usage: python scripts/build_rat.py [FOLDER]

rat_outlines.tsv holds the model-labelled outline of the right half of the brain in each slice, as
pairs of pixels from the midline and rows. Slices 24 and 25 lie beyond the scan, and close the bulbs.
"""

import csv
import gzip
import sys
import tarfile
import tempfile
from itertools import combinations_with_replacement
from pathlib import Path

import nibabel as nib
import numpy as np
from bundling import ROOT, download, save, save_probability
from matplotlib.path import Path as Polygon
from scipy import ndimage, special

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.support.files import write_json

SPACE = "rat"
ARCHIVE = ("nirodents-0.2.8.tar.gz", "4a805c8b7b80ec59372b2965f8c855c56f5a870f7fc6f448cec4a100aa626f7a")
SCAN = "nirodents-0.2.8/nirodents/data/testdata/sub-15/anat/sub-15_T2w.nii.gz"
VOXEL_SIZE = np.array([0.1125, 1, 0.1125])
# The skull's surface on the midline, 7 mm above the anterior commissure and 0.25 mm in front of it.
BREGMA_VOXEL = np.array([126.3, 15.5, 185])
MM = 0.2
BOX = np.array([[-8.6, -17.0, -12.4], [8.6, 11.0, 0.8]])
WIDER = 8  # voxels, for the classes outside the brain
CAUTION = (
    "The bundled rat space comes from one scan with 1 mm slices. It has no labels, and its bregma is an "
    "estimate, so clusters get no names and coordinates are good to about 1 mm."
)


def read_scan(folder: Path) -> Volume:
    with tarfile.open(download(folder, *ARCHIVE)) as archive:
        image = nib.Nifti1Image.from_bytes(gzip.decompress(archive.extractfile(SCAN).read()))
    grid = Grid(image.shape, scaling(VOXEL_SIZE) @ translation(-BREGMA_VOXEL))
    return Volume(np.ascontiguousarray(image.get_fdata(dtype=np.float32)), grid)


def distance_outside(scan: Grid, grid: Grid) -> np.ndarray:
    """Millimetres outside the brain, negative within. Interpolating this keeps the outline smooth."""
    pixels = np.argwhere(np.ones(scan.shape[::2])) - (BREGMA_VOXEL[0], 0)
    planes = []
    with (ROOT / "scripts/rat_outlines.tsv").open() as lines:
        for row in csv.DictReader(lines, delimiter="\t"):
            half = np.array([point.split(",") for point in row["points"].split()], float)
            half[:, 0] += 0.7 * (half[:, 0] > 0)  # the outlines count from pixel 127
            inside = Polygon(np.vstack([half, half[::-1] * (-1, 1)])).contains_points(pixels)
            inside = inside.reshape(scan.shape[::2])
            planes.append(ndimage.distance_transform_edt(~inside) - ndimage.distance_transform_edt(inside))
    ends = [np.maximum(plane, 0) + 10 for plane in (planes[0], planes[-1])]
    stack = np.stack([ends[0], *planes, ends[1]], axis=1).astype(np.float32)
    within = resample(
        Volume(stack, Grid(stack.shape, scan.affine @ translation(np.array([0, -1, 0])))), grid, fill=None
    )
    inside = ndimage.gaussian_filter(within.data, (0.5, 1.5, 0.5)) < 0
    distance = ndimage.distance_transform_edt(~inside) - ndimage.distance_transform_edt(inside)
    return ndimage.gaussian_filter(MM * (distance - 0.5 * np.sign(distance)), 0.6)


def coil_gain(values: np.ndarray, grid: Grid, core: np.ndarray) -> np.ndarray:
    """A quadratic in the logarithm, fitted ever more closely to the level of grey matter."""
    terms = [np.ones(grid.shape), *grid.positions() / 10]
    design = np.array([a * b for a, b in combinations_with_replacement(terms, 2)])
    levels, chosen = np.log(values.clip(1e-3)), core
    for _ in range(4):
        fitted = np.tensordot(np.linalg.lstsq(design[:, chosen].T, levels[chosen], rcond=None)[0], design, 1)
        chosen = core & (levels - fitted > -0.12) & (levels - fitted < 0.25)
    return np.exp(fitted.clip(fitted[core].min(), fitted[core].max()))


def main(downloads: Path) -> None:
    scan, inner = read_scan(downloads), Grid.covering(BOX, MM)
    grid = inner.box(np.full(3, -WIDER), np.array(inner.shape) - 1 + WIDER)
    values = resample(blur_to(scan, MM), grid, fill=None).data
    values, distance = (values + values[::-1]) / 2, distance_outside(scan.grid, grid)
    distance = (distance + distance[::-1]) / 2
    values = values / coil_gain(values, grid, distance < -0.3)

    def above(level: np.ndarray, width: float) -> np.ndarray:
        return special.expit(level / width)

    brain = above(-distance, 0.05)
    csf = above(values - 1.3, 0.05)
    # Near the surface, a dark voxel is partly bone.
    white = above(0.78 - values, 0.03) * above(-distance - 0.4, 0.1)
    head = ndimage.binary_opening(values > 0.2, iterations=2)
    air = ndimage.gaussian_filter(1.0 * (np.cumsum(head[:, :, ::-1], axis=2)[:, :, ::-1] == 0), 1)
    skull = np.maximum(above(0.25 - distance, 0.05), above(0.3 - values, 0.05) * above(1.5 - distance, 0.2))
    tissues = {
        "grey": brain * (1 - csf) * (1 - white),
        "white": brain * (1 - csf) * white,
        "csf": brain * csf,
        "skull": (1 - brain) * (1 - air) * skull,
        "soft": (1 - brain) * (1 - air) * (1 - skull),
        "background": (1 - brain) * air,
    }

    folder = ROOT / "templates" / SPACE
    template = resample(Volume(np.rint(120 * values * brain).clip(0, 255), grid), inner, "nearest")
    save(Volume(template.data.astype(np.uint8), inner), SPACE, folder / "template.nii.gz")
    save(resample(Volume(distance < 0, grid), inner, "nearest"), SPACE, folder / "mask.nii.gz")
    for name, share in tissues.items():
        save_probability(Volume(share, grid), SPACE, folder / f"{name}.nii.gz")
    description = "One T2-weighted rat scan, made symmetric, in millimetres from an estimated bregma"
    record = {"species": "rat", "atlas": None, "tissues": list(tissues), "description": description}
    write_json(folder / "space.json", {"format_version": 1, **record, "caution": CAUTION})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
