"""The smoothness of a single scan, anatomy and noise together, which tells how finely it was acquired.

For a Gaussian autocorrelation with the value a between neighbours, the variance of second differences over
that of first differences is 3 - a - a^2 - a^3, and the FWHM is sqrt(-2 ln 2 / ln a) (Forman et al. 1995,
Magnetic Resonance in Medicine 33:636). Unlike the variance of the values, differences hardly see a coil's
gradient or a wide effect.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_SAMPLED_VOXELS = 20_000  # enough to measure the smoothness to about 1%
_FWHMS = np.geomspace(1, 100, 400)  # voxels: a rougher scan cannot be told from white noise, and counts as 1
_CORRELATIONS = 2.0 ** (-2 / _FWHMS**2)
_VARIANCE_RATIOS = 3 - _CORRELATIONS - _CORRELATIONS**2 - _CORRELATIONS**3


def choose_voxels(available: int, most: int) -> np.ndarray:
    """Choose up to `most` of so many voxels, always the same. A regular step could follow the grid's rows."""
    if available <= most:
        return np.arange(available)
    return np.sort(np.random.default_rng(0).choice(available, most, replace=False))


class Neighbours(NamedTuple):
    """Some voxels (V,) of a mask, and those `before` and `after` them along each axis (3, V).

    All are indices into the values (N,) within that mask.
    """

    centre: np.ndarray
    before: np.ndarray
    after: np.ndarray

    @classmethod
    def within(cls, mask: np.ndarray, most: int = _SAMPLED_VOXELS) -> "Neighbours":
        """Sample the voxels of `mask` (X, Y, Z) whose six neighbours lie in it too."""
        inner = np.flatnonzero(ndimage.binary_erosion(mask))
        chosen = inner[choose_voxels(inner.size, most)]
        strides = np.array([[mask[0].size], [mask.shape[2]], [1]])
        voxels = np.flatnonzero(mask)
        return cls(*(np.searchsorted(voxels, chosen + step) for step in (0, -strides, strides)))

    def second_differences(self, row: np.ndarray) -> np.ndarray:
        """Return a scan's second differences (3, V) along each axis, from its values (N,) in the mask."""
        return row[self.before] - 2.0 * row[self.centre].astype(float) + row[self.after]

    def smoothness(self, row: np.ndarray) -> np.ndarray:
        """Return a scan's FWHM (3,) in voxels, or NaN if it is flat. Missing values are passed over."""
        second = self.second_differences(row)
        first = row[self.after] - row[self.centre].astype(float)
        known = np.isfinite(second)
        # Magnitudes, since a few sharp edges would decide a sum of squares.
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.square(
                np.abs(second).sum(axis=1, where=known) / np.abs(first).sum(axis=1, where=known)
            )
        return np.interp(-ratio, -_VARIANCE_RATIOS, _FWHMS)
