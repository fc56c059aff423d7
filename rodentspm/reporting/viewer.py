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
from rodentspm.spaces.atlas import names_on

_MOST_VOXELS, _MOST_IN_ALL = 2_500_000, 14_000_000  # in one map's box, and in all the maps'
_STEP = 0.01  # of the statistic


def viewer_data(findings: Sequence[Finding], backdrop: Backdrop) -> dict[str, Any]:
    """The anatomy, the atlas and each finding's map, each on an upright grid."""
    statistic = findings[0].result.statistic
    searched = np.any([finding.result.statistic.mask for finding in findings], axis=0)
    grid, exact = _upright(statistic.grid, searched, min(_MOST_VOXELS, _MOST_IN_ALL // len(findings)))
    data = {
        "anatomy": _packed(np.rint(63 * backdrop.shades).astype(np.uint8) * 4, backdrop.grid),
        "divisions": None
        if backdrop.divisions is None
        else _packed((backdrop.divisions % 251).astype(np.uint8), backdrop.grid),
        "colours": (255 * WARM(np.linspace(0, 1, 64))[:, :3]).round().tolist(),
        "exact": exact,
        "bregma": backdrop.from_bregma,
        "maps": [_map(finding, grid) for finding in findings],
        "regions": None,
    }
    if backdrop.atlas:
        wider = _reaching(grid, backdrop.grid)
        numbers, names, sides, midline = names_on(backdrop.atlas, wider)
        data["regions"] = {
            **_packed(numbers.astype(np.uint16), wider),
            "names": names,
            "sides": sides,
            "midline": midline,
        }
    return data


def _map(finding: Finding, grid: Grid) -> dict[str, Any]:
    result, statistic = finding.result, finding.result.statistic
    values, labels, searched = (
        resample(Volume(part, statistic.grid), grid, "nearest").data
        for part in (statistic.values, result.labels, statistic.mask)
    )
    top = float(statistic.values[statistic.mask].max())
    step = max(_STEP, float(np.abs(values).max()) / 32000)
    # 0 marks what was not searched.
    stored = (searched * (np.rint(values / step) + 32768)).astype(np.uint16)
    peaks = finding.leading if len(finding.leading) else finding.table
    return {
        "values": _packed(stored, grid),
        "clusters": _packed(labels.clip(max=65535).astype(np.uint16), grid),
        "step": step,
        "symbol": finding.symbol,
        "height": float(min(result.height, max(top, 0) + 1)),
        "top": top,
        "start": peaks[["x", "y", "z"]].to_numpy()[0].tolist() if len(peaks) else None,
    }


def _upright(grid: Grid, searched: np.ndarray, most: int) -> tuple[Grid, bool]:
    """The searched box with RAS axes, and whether it has the very same voxels."""
    box = grid.box(*bounding_box(searched))
    axes = nib.io_orientation(box.affine)[:, 0].astype(int)
    sizes, corners = box.voxel_size[np.argsort(axes)], box.corners()
    aligned = np.allclose(np.abs(box.affine[axes, range(3)]), box.voxel_size, rtol=1e-6)
    step = max(1, int(np.ceil(np.cbrt(np.prod(np.ptp(corners, axis=0) / sizes + 1) / most))))
    shape = np.rint(np.ptp(corners, axis=0) / sizes / step).astype(int) + 1
    return Grid(
        tuple(shape.tolist()), nib.affines.from_matvec(np.diag(sizes * step), corners.min(axis=0))
    ), aligned and step == 1


def _reaching(grid: Grid, other: Grid) -> Grid:
    """The same lattice, over the box of `other`."""
    ends = nib.affines.apply_affine(grid.to_voxels, other.corners())
    return grid.box(np.floor(ends.min(axis=0)).astype(int), np.ceil(ends.max(axis=0)).astype(int))


def _packed(values: np.ndarray, grid: Grid) -> dict[str, Any]:
    """Differences between neighbours, one byte of them at a time, deflate best."""
    steps = np.diff(values.ravel(), prepend=values.dtype.type(0)).astype(f"<u{values.itemsize}")
    planes = steps.view(np.uint8).reshape(-1, values.itemsize).T
    return {
        "bytes": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
        "shape": list(grid.shape),
        "origin": grid.affine[:3, 3].tolist(),
        "size": grid.voxel_size.tolist(),
    }
