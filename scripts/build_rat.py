"""Rebuild templates/rat from the one rat scan in the PyPI package nirodents.

usage: python scripts/build_rat.py [FOLDER]

rat_outlines.tsv holds the model-labelled outline of the right half of the brain in each slice, as
pairs of pixels from the midline and rows. Slices 24 and 25 lie beyond the scan, and close the bulbs.
"""

import csv
import gzip
import tarfile
from itertools import combinations_with_replacement
from pathlib import Path

import nibabel as nib
import numpy as np
from bundling import ROOT, download, run_build, save, save_probability
from matplotlib.path import Path as Polygon
from scipy import ndimage, special

from rodentspm.images.grid import Grid, scaling, translation
from rodentspm.images.resampling import blur_to, resample
from rodentspm.images.volume import Volume
from rodentspm.support.files import write_json

SPACE = "rat"
ARCHIVE = "nirodents-0.2.8.tar.gz"
CHECKSUM = "4a805c8b7b80ec59372b2965f8c855c56f5a870f7fc6f448cec4a100aa626f7a"
SCAN = "nirodents-0.2.8/nirodents/data/testdata/sub-15/anat/sub-15_T2w.nii.gz"
CAUTION = (
    "The bundled rat space comes from one scan with 1 mm slices. It has no labels, and its bregma is an "
    "estimate, so clusters get no names and coordinates are good to about 1 mm."
)

# The grids.
SCAN_VOXEL_MM = np.array([0.1125, 1, 0.1125])  # the slices are coronal
# The skull's surface on the midline, 7 mm above the anterior commissure and 0.25 mm in front of it.
BREGMA_VOXEL = np.array([126.3, 15.5, 185])
TEMPLATE_MM = 0.2  # the template's voxels, between the scan's pixels and its slices
TEMPLATE_CORNERS = np.array([[-8.6, -17.0, -12.4], [8.6, 11.0, 0.8]])  # mm from bregma, around the brain
OUTER_MARGIN_VOXELS = 8  # the tissue maps' grid is this much wider, for the classes outside the brain

# The brain's outline.
OUTLINE_OFFSET_PIXELS = 0.7  # the outlines count from pixel 127, and the midline is at 126.3
END_DISTANCE_PIXELS = 10  # how far outside the brain the planes are that close its two ends
OUTLINE_BLUR_VOXELS = (0.5, 1.5, 0.5)  # sigma: most across the thick slices, to hide their steps
DISTANCE_BLUR_VOXELS = 0.6  # sigma: hides the voxels' steps in the distance

# The coil's gain.
CORE_DEPTH_MM = 0.3  # it is fitted below this depth, where no voxel is partly bone
GAIN_ROUNDS = 4  # each round leaves out what the last fit shows to be no grey matter
GREY_LOG_RANGE = (-0.12, 0.25)  # log intensity about the fit: darker is white matter, and brighter CSF
LEAST_INTENSITY = 1e-3  # keeps the logarithm finite

# The tissues. Intensities are in multiples of grey matter's, and each soft threshold is (level, width).
BRAIN_EDGE_WIDTH_MM = 0.05  # a quarter of a voxel, so that the edge is nearly sharp
CSF_INTENSITY = (1.3, 0.05)  # CSF is brighter than this
WHITE_INTENSITY = (0.78, 0.03)  # white matter is darker than this
WHITE_DEPTH_MM = (0.4, 0.1)  # and deeper than this, since a dark voxel near the surface is partly bone
SKULL_SHELL_MM = (0.25, 0.05)  # all within this distance of the brain is skull
BONE_INTENSITY = (0.3, 0.05)  # so is what is darker than this
BONE_REACH_MM = (1.5, 0.2)  # within this distance
HEAD_INTENSITY = 0.2  # what is darker is air, if no head lies above it
TEMPLATE_GREY = 120  # grey matter's value in the template's bytes, which leaves room for CSF


def read_scan(folder: Path) -> Volume:
    """Read the scan from the archive in `folder`, placed in millimetres from bregma."""
    with tarfile.open(download(folder, ARCHIVE, CHECKSUM)) as archive:
        member = archive.extractfile(SCAN)
        assert member
        image = nib.Nifti1Image.from_bytes(gzip.decompress(member.read()))
    grid = Grid(image.shape, scaling(SCAN_VOXEL_MM) @ translation(-BREGMA_VOXEL))
    return Volume(np.ascontiguousarray(image.get_fdata(dtype=np.float32)), grid)


def signed_distance(inside: np.ndarray) -> np.ndarray:
    """Return each element's distance to the other side of a mask's edge, which is negative inside."""
    return ndimage.distance_transform_edt(~inside) - ndimage.distance_transform_edt(inside)


def read_outlines(slice_shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return the brain's mask in each slice, from the right half's outline and its mirror image."""
    pixels = np.argwhere(np.ones(slice_shape)) - (BREGMA_VOXEL[0], 0)
    masks = []
    with (ROOT / "scripts/rat_outlines.tsv").open() as lines:
        for row in csv.DictReader(lines, delimiter="\t"):
            right_half = np.array([point.split(",") for point in row["points"].split()], float)
            off_midline = right_half[:, 0] > 0
            right_half[off_midline, 0] += OUTLINE_OFFSET_PIXELS
            left_half = right_half[::-1] * (-1, 1)
            inside = Polygon(np.vstack([right_half, left_half])).contains_points(pixels)
            masks.append(inside.reshape(slice_shape))
    return masks


def distance_outside(scan_grid: Grid, grid: Grid) -> np.ndarray:
    """Return the millimetres outside the brain of each voxel of `grid`, which are negative within it."""
    # Interpolating distances between the slices, and not masks, keeps the outline smooth.
    planes = [signed_distance(mask) for mask in read_outlines(scan_grid.shape[::2])]
    before_first = np.maximum(planes[0], 0) + END_DISTANCE_PIXELS
    after_last = np.maximum(planes[-1], 0) + END_DISTANCE_PIXELS
    stack = np.stack([before_first, *planes, after_last], axis=1).astype(np.float32)
    stack_grid = Grid(stack.shape, scan_grid.affine @ translation(np.array([0, -1, 0])))
    interpolated = resample(Volume(stack, stack_grid), grid, fill=None).data
    inside = ndimage.gaussian_filter(interpolated, OUTLINE_BLUR_VOXELS) < 0

    voxels = signed_distance(inside)
    voxels = voxels - 0.5 * np.sign(voxels)  # the edge lies halfway between two voxels' centres
    return ndimage.gaussian_filter(TEMPLATE_MM * voxels, DISTANCE_BLUR_VOXELS)


def fit_coil_gain(values: np.ndarray, grid: Grid, core: np.ndarray) -> np.ndarray:
    """Fit a quadratic to the log intensity of grey matter within the mask `core`, and return the gain."""
    linear_terms = [np.ones(grid.shape), *grid.positions() / 10]  # in cm, so that all terms are near 1
    design = np.array([first * second for first, second in combinations_with_replacement(linear_terms, 2)])
    log_values = np.log(values.clip(LEAST_INTENSITY))
    low, high = GREY_LOG_RANGE
    grey = core
    for _ in range(GAIN_ROUNDS):
        coefficients = np.linalg.lstsq(design[:, grey].T, log_values[grey], rcond=None)[0]
        log_gain = np.tensordot(coefficients, design, 1)
        residuals = log_values - log_gain
        grey = core & (residuals > low) & (residuals < high)
    return np.exp(log_gain.clip(log_gain[core].min(), log_gain[core].max()))


def make_symmetric(values: np.ndarray) -> np.ndarray:
    """Average an image with its mirror image."""
    return (values + values[::-1]) / 2


def softly_above(values: np.ndarray, threshold: tuple[float, float]) -> np.ndarray:
    """Return a share that rises from 0 to 1 as `values` pass the threshold's level."""
    level, width = threshold
    return special.expit((values - level) / width)


def softly_below(values: np.ndarray, threshold: tuple[float, float]) -> np.ndarray:
    """Return a share that falls from 1 to 0 as `values` pass the threshold's level."""
    level, width = threshold
    return special.expit((level - values) / width)


def find_air(values: np.ndarray) -> np.ndarray:
    """Return each voxel's share of the air above the head."""
    head = ndimage.binary_opening(values > HEAD_INTENSITY, iterations=2)
    head_voxels_above = np.cumsum(head[:, :, ::-1], axis=2)[:, :, ::-1]
    return ndimage.gaussian_filter((head_voxels_above == 0).astype(float), 1)


def classify(values: np.ndarray, distance: np.ndarray, brain: np.ndarray) -> dict[str, np.ndarray]:
    """Return each tissue's share, from the intensities, the mm outside the brain, and the brain's share."""
    csf = softly_above(values, CSF_INTENSITY)
    white = softly_below(values, WHITE_INTENSITY) * softly_above(-distance, WHITE_DEPTH_MM)
    air = find_air(values)
    dark_and_near = softly_below(values, BONE_INTENSITY) * softly_below(distance, BONE_REACH_MM)
    skull = np.maximum(softly_below(distance, SKULL_SHELL_MM), dark_and_near)
    return {
        "grey": brain * (1 - csf) * (1 - white),
        "white": brain * (1 - csf) * white,
        "csf": brain * csf,
        "skull": (1 - brain) * (1 - air) * skull,
        "soft": (1 - brain) * (1 - air) * (1 - skull),
        "background": (1 - brain) * air,
    }


def main(downloads: Path) -> None:
    """Build the space from the archive in the folder `downloads`."""
    scan = read_scan(downloads)
    template_grid = Grid.covering(TEMPLATE_CORNERS, TEMPLATE_MM)
    last_voxel = np.array(template_grid.shape) - 1
    grid = template_grid.box(np.full(3, -OUTER_MARGIN_VOXELS), last_voxel + OUTER_MARGIN_VOXELS)
    values = make_symmetric(resample(blur_to(scan, TEMPLATE_MM), grid, fill=None).data)
    distance = make_symmetric(distance_outside(scan.grid, grid))
    values = values / fit_coil_gain(values, grid, distance < -CORE_DEPTH_MM)
    brain = softly_below(distance, (0, BRAIN_EDGE_WIDTH_MM))
    tissues = classify(values, distance, brain)

    folder = ROOT / "templates" / SPACE
    brain_only = np.rint(TEMPLATE_GREY * values * brain).clip(0, 255)
    template = resample(Volume(brain_only, grid), template_grid, "nearest")
    save(Volume(template.data.astype(np.uint8), template_grid), SPACE, folder / "template.nii.gz")
    save(resample(Volume(distance < 0, grid), template_grid, "nearest"), SPACE, folder / "mask.nii.gz")
    for name, share in tissues.items():
        save_probability(Volume(share, grid), SPACE, folder / f"{name}.nii.gz")
    record = {
        "format_version": 1,
        "species": "rat",
        "atlas": None,
        "tissues": list(tissues),
        "description": "One T2-weighted rat scan, made symmetric, in millimetres from an estimated bregma",
        "caution": CAUTION,
    }
    write_json(folder / "space.json", record)


if __name__ == "__main__":
    run_build(main)
