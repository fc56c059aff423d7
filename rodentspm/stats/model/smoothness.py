"""Smoothness from residuals (Kiebel et al. 1999) and resel counts (Worsley et al. 1996)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rodentspm.stats.model.scan_store import Slab
from rodentspm.support.errors import InputError

ROUGHNESS = 4 * np.log(2)  # the variance of the gradient of a field whose FWHM is 1
_MOST_RESIDUAL_IMAGES = 64


@dataclass(frozen=True, eq=False)
class Smoothness:
    """The FWHM along each axis in voxels, the resel counts R0 to R3, and resels per voxel (X, Y, Z)."""

    fwhm: np.ndarray
    resels: np.ndarray
    resels_per_voxel: np.ndarray


class SmoothnessEstimator:
    """Gathers the gradients of standardised residuals, slab by slab."""

    def __init__(self, mask: np.ndarray, scans: int, error_df: float) -> None:
        self._mask = mask
        self._scans = np.floor(np.linspace(0, scans - 1, min(scans, _MOST_RESIDUAL_IMAGES)) + 0.5).astype(int)
        self._weight = scans / len(self._scans) / error_df / ROUGHNESS
        self._has_cube = np.pad(_cells(mask, (0, 1, 2)), ((0, 1),) * 3).ravel()
        if not self._has_cube.any():
            raise InputError(
                "The analysis mask is too small or too thin to estimate smoothness: it holds no block of "
                "2 x 2 x 2 voxels. Use a larger mask, and check that the scans overlap."
            )
        self._strides = (mask.shape[1] * mask.shape[2], mask.shape[2], 1)
        self._per_voxel = np.full(mask.shape, np.nan)
        self._per_axis = np.zeros(3)

    def add(self, slab: Slab, residuals: np.ndarray, mean_square: np.ndarray) -> None:
        """Take the residuals (scans, N) and their mean square (N,) at a slab's voxels."""
        spread = np.sqrt(np.where(mean_square > 0, mean_square, np.inf))
        standardised = np.ascontiguousarray((residuals[self._scans] / spread).T)
        rows = np.flatnonzero(self._has_cube[slab.voxels[: slab.owned]])
        voxels, here = slab.voxels[rows], standardised[rows]
        ahead = (np.searchsorted(slab.voxels, voxels + stride) for stride in self._strides)
        gradients = np.stack([standardised[neighbours] - here for neighbours in ahead], axis=1)
        roughness = self._weight * gradients @ gradients.transpose(0, 2, 1)
        self._per_voxel.ravel()[voxels] = np.sqrt(np.linalg.det(roughness).clip(0))
        self._per_axis += np.sqrt(np.diagonal(roughness, axis1=1, axis2=2)).sum(axis=0)

    def result(self) -> Smoothness:
        """The estimate, once every slab is in."""
        mean = np.nanmean(self._per_voxel)
        if not (mean > 0 and self._per_axis.all()):
            raise InputError(
                "Smoothness cannot be estimated: the residuals do not vary from voxel to voxel. "
                "Check that the scans differ, and that there are enough of them."
            )
        fwhm = np.cbrt(self._per_axis.prod() / mean) / self._per_axis
        return Smoothness(fwhm, resel_counts(self._mask, fwhm), self._per_voxel)


def resel_counts(mask: np.ndarray, fwhm: np.ndarray) -> np.ndarray:
    """R0 to R3 of a mask, from its points, edges, faces and cubes. `fwhm` (3,) is in voxels."""
    spans = [axes for count in range(4) for axes in combinations(range(3), count)]
    cells = {axes: np.count_nonzero(_cells(mask, axes)) for axes in spans}
    resels = np.zeros(4)
    for axes in spans:
        net = sum(
            (-1) ** (len(wider) - len(axes)) * cells[wider] for wider in spans if set(axes) <= set(wider)
        )
        resels[len(axes)] += net / np.prod(fwhm[list(axes)])
    return resels


def _cells(mask: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Where the edge, face or cube that runs forward along `axes` lies wholly in the mask."""
    for axis in axes:
        mask = np.delete(mask, 0, axis) & np.delete(mask, -1, axis)
    return mask
