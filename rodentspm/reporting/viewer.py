"""The volumes that the report's viewer shows, packed small. pages/viewer.js unpacks them."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, bounding_box
from rodentspm.images.resampling import resample
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import WARM, Backdrop
from rodentspm.reporting.finding import Finding
from rodentspm.spaces.atlas import Atlas, name_voxels

# Larger maps are shown with coarser voxels, so that the report stays small enough to send.
_MOST_VOXELS_IN_A_MAP = 2_500_000  # in the box around the searched voxels
_MOST_VOXELS_IN_ALL = 14_000_000  # in the boxes of all the maps together

_STATISTIC_STEP = 0.01  # the viewer prints two decimals, and finer steps would compress less well
_STORED_ZERO = 32768  # the 16-bit number that stands for a statistic of 0, as viewer.js knows
_MOST_STEPS = 32000  # to either side of that, which stays within 16 bits
_GREY_LEVELS = 64  # of the anatomy: fewer than a byte's 256 compress better
_COLOUR_COUNT = 64  # steps in the colour scale
_DIVISION_MODULUS = 251  # folds labels into a byte: the viewer only draws where neighbours differ


def viewer_data(findings: Sequence[Finding], backdrop: Backdrop) -> dict[str, Any]:
    """Pack the anatomy, the atlas and each finding's map for viewer.js, each on an upright grid."""
    searched = np.any([finding.result.statistic.mask for finding in findings], axis=0)
    most_voxels = min(_MOST_VOXELS_IN_A_MAP, _MOST_VOXELS_IN_ALL // len(findings))
    grid, is_exact = _upright_grid(findings[0].result.statistic.grid, searched, most_voxels)
    grey = np.rint((_GREY_LEVELS - 1) * backdrop.shades).astype(np.uint8) * (256 // _GREY_LEVELS)
    colours = WARM(np.linspace(0, 1, _COLOUR_COUNT))[:, :3]
    return {
        "anatomy": _pack(grey, backdrop.grid),
        "divisions": _pack_divisions(backdrop),
        "colours": (255 * colours).round().tolist(),
        "exact": is_exact,
        "bregma": backdrop.from_bregma,
        "maps": [_pack_map(finding, grid) for finding in findings],
        "regions": _pack_regions(backdrop.atlas, _extended(grid, backdrop.grid)) if backdrop.atlas else None,
    }


def _pack_divisions(backdrop: Backdrop) -> dict[str, Any] | None:
    """Pack the atlas's main divisions, which the viewer outlines, or return None with no atlas."""
    if backdrop.divisions is None:
        return None
    return _pack((backdrop.divisions % _DIVISION_MODULUS).astype(np.uint8), backdrop.grid)


def _pack_regions(atlas: Atlas, grid: Grid) -> dict[str, Any]:
    """Pack the atlas's regions on `grid` with their names, by which the viewer names a position."""
    numbers, names, sides, midline = name_voxels(atlas, grid)
    return {**_pack(numbers.astype(np.uint16), grid), "names": names, "sides": sides, "midline": midline}


def _pack_map(finding: Finding, grid: Grid) -> dict[str, Any]:
    """Pack a finding's statistic and clusters on `grid`, with its range and where the cursor starts."""
    result = finding.result
    statistic = result.statistic

    def on_grid(volume: np.ndarray) -> np.ndarray:
        return resample(Volume(volume, statistic.grid), grid, "nearest").data

    values = on_grid(statistic.values)
    step = max(_STATISTIC_STEP, float(np.abs(values).max()) / _MOST_STEPS)
    # 0 marks what was not searched.
    stored = (on_grid(statistic.mask) * (np.rint(values / step) + _STORED_ZERO)).astype(np.uint16)
    labels = on_grid(result.labels).clip(max=np.iinfo(np.uint16).max).astype(np.uint16)
    highest = float(statistic.values[statistic.mask].max())
    peaks = finding.leading if len(finding.leading) else finding.table
    return {
        "values": _pack(stored, grid),
        "clusters": _pack(labels, grid),
        "step": step,
        "symbol": finding.symbol,
        "height": float(min(result.height, max(highest, 0) + 1)),  # the table's may be infinite
        "top": highest,
        "significant": not finding.leading.empty,
        "start": peaks[["x", "y", "z"]].to_numpy()[0].tolist() if len(peaks) else None,
    }


def _upright_grid(grid: Grid, searched: np.ndarray, most_voxels: int) -> tuple[Grid, bool]:
    """Return a grid with RAS axes around the `searched` voxels, and whether it has the very same voxels."""
    box = grid.box(*bounding_box(searched))
    world_axes = nib.io_orientation(box.affine)[:, 0].astype(int)  # the nearest one to each voxel axis
    is_aligned = np.allclose(np.abs(box.affine[world_axes, range(3)]), box.voxel_size, rtol=1e-6)
    voxel_size = box.voxel_size[np.argsort(world_axes)]
    corners = box.corners()
    lengths_in_voxels = np.ptp(corners, axis=0) / voxel_size
    coarsening = max(1, int(np.ceil(np.cbrt(np.prod(lengths_in_voxels + 1) / most_voxels))))
    shape = np.rint(lengths_in_voxels / coarsening).astype(int) + 1
    affine = nib.affines.from_matvec(np.diag(voxel_size * coarsening), corners.min(axis=0))
    return Grid(tuple(shape.tolist()), affine), is_aligned and coarsening == 1


def _extended(grid: Grid, to_cover: Grid) -> Grid:
    """Return a grid with the lattice of `grid` that covers the box of another."""
    corners = nib.affines.apply_affine(grid.to_voxels, to_cover.corners())
    first = np.floor(corners.min(axis=0)).astype(int)
    last = np.ceil(corners.max(axis=0)).astype(int)
    return grid.box(first, last)


def _pack(values: np.ndarray, grid: Grid) -> dict[str, Any]:
    """Compress a volume of unsigned integers into text, and add its upright grid.

    What deflates best is the differences between neighbours, with all the low bytes before the high ones.
    """
    differences = np.diff(values.ravel(), prepend=values.dtype.type(0)).astype(f"<u{values.itemsize}")
    byte_planes = differences.view(np.uint8).reshape(-1, values.itemsize).T
    return {
        "bytes": base64.b64encode(zlib.compress(byte_planes.tobytes())).decode(),
        "shape": list(grid.shape),
        "origin": grid.affine[:3, 3].tolist(),
        "size": grid.voxel_size.tolist(),
    }
